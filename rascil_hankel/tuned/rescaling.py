"""Keeping sums within the range of single precision, whatever the units of the data."""

import math
from collections.abc import Callable

from rascil_hankel.core import checks

_SAFE_SIZES = (1e-15, 1e25)


def within_range(attempt: Callable[[float], float], not_finite: str) -> float:
    """Run `attempt(gain)`, which returns its values' summed size, with a gain that suits them.

    Returns that gain. Raises NotFiniteError with this message if the size is not finite.
    """
    size = attempt(1.0)
    if not math.isfinite(size):
        raise checks.NotFiniteError(not_finite)
    if size == 0 or _SAFE_SIZES[0] < size < _SAFE_SIZES[1]:
        return 1.0
    attempt(1 / size)
    return 1 / size
