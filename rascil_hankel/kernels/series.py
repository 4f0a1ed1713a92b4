"""The polynomials in which a radial kernel is written.

With y = 4 (1 - (rho / rim)^2), a kernel is

    y (c0 + (y - k0) (c1 + (y - k0) (c2 + (y - k1) (c3 + (y - k1) (c4 + ...))))),

which vanishes at the rim. This is Newton's form. With Leja points for the knots k it is as
stable as a Chebyshev series, yet it keeps one running value where Clenshaw's recurrence keeps
two, so a block of the kernel fits in the 16 registers of AVX2.
"""

import numpy as np

from rascil_hankel.arrays import Array

MAX_TERMS = 48


def _leja_points() -> Array:
    """Each where the product of the factors before it is largest."""
    y = 2 + 2 * np.cos(np.linspace(0, np.pi, 1025))
    product, knots = y.copy(), []
    for _ in range(MAX_TERMS // 2):
        knots.append(y[np.argmax(product)])
        product *= (y - knots[-1]) ** 2
    return np.array(knots, np.float32).astype(np.float64)  # the same in both precisions


KNOTS = _leja_points()


def newton_basis(rho: Array, terms: int) -> Array:
    """[rho, term], with the rim at rho = 1."""
    y = 4 * (1 - rho[:, None] ** 2)
    return np.cumprod(y - np.r_[0, np.repeat(KNOTS, 2)][:terms], axis=1)
