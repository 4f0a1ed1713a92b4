"""Finding data that are mostly zero, as a solver's or a facet's often are."""

import numpy as np

from rascil_hankel.core.arrays import Array

_PROBES = np.arange(64) * 1.618033988749895 % 1  # the golden ratio's multiples fall evenly


def is_mostly_zero(values: Array) -> bool:
    """Judged by a few of them. There must be some."""
    probes = values.flat[(_PROBES * values.size).astype(int)]
    return bool(np.count_nonzero(probes) <= len(probes) // 2)
