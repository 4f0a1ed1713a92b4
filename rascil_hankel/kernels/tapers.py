"""Anti-aliasing functions in the image plane."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from rascil_hankel.core.arrays import Array

_TINY = 1e-300  # keeps sin(x) / x from 0 / 0


def gaussian(x: Any) -> Array:
    """The transform of exp(-cells^2), with x = 1 at the edge of the field."""
    return np.exp(-np.square(np.pi / 2 * x))


def pswf(x: Any) -> Array:
    """Schwab's prolate spheroidal function for 6 cells and alpha = 1, with x = 1 at the edge."""
    return _pswf_series()(np.square(x)) / _pswf_series()(0.0)


@cache
def _pswf_series() -> np.polynomial.Chebyshev:
    """In x^2. SciPy's own function is slow, and undefined at the edge."""
    return np.polynomial.Chebyshev.interpolate(
        lambda x2: special.pro_ang1(1, 1, 3 * np.pi, np.sqrt(x2))[0] / np.sqrt(1 - x2), 16, [0, 1]
    )


ANTI_ALIASING: dict[str, Callable[[Any], Array]] = {"gaussian": gaussian, "pswf": pswf}


def kaiser_bessel(x: Any, beta: float) -> Array:
    """I0(beta sqrt(1 - x^2)) - 1, scaled to 1 at the centre. Zero from |x| = 1 on."""
    inside = np.sqrt(np.maximum(1 - np.square(x), 0))
    return (special.i0(beta * inside) - 1) / (special.i0(beta) - 1)


def kaiser_bessel_transform(k: Any, beta: float) -> Array:
    """The integral of `kaiser_bessel(x) cos(k x)`."""
    excess = np.square(k) - beta**2
    root = np.sqrt(np.abs(excess)) + _TINY
    lobes = np.where(excess < 0, np.sinh(np.minimum(root, beta)), np.sin(root)) / root
    size = np.abs(k) + _TINY
    return 2 * (lobes - np.sin(size) / size) / (special.i0(beta) - 1)
