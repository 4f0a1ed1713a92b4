"""Anti-aliasing functions in the image plane."""

from typing import Any

import numpy as np
from scipy import special

from rascil_hankel.compiled.jit import Array


def kaiser_bessel(x: Any, beta: float) -> Array:
    """I0(beta sqrt(1 - x^2)) - 1, scaled to 1 at the centre. Zero from |x| = 1 on."""
    inside = np.sqrt(np.maximum(1 - np.square(x), 0))
    return (special.i0(beta * inside) - 1) / (special.i0(beta) - 1)


def kaiser_bessel_transform(k: Any, beta: float) -> Array:
    """The integral of `kaiser_bessel(x) cos(k x)`."""
    root = np.sqrt(np.square(k) - beta**2 + 0j)
    return 2 * (np.sinc(root / np.pi).real - np.sinc(k / np.pi)) / (special.i0(beta) - 1)
