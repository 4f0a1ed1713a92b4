"""The Hankel transform F(rho) = 2 pi * integral of f(r) J0(2 pi rho r) r dr, in two ways.

Both are linear maps of f sampled at `disc_nodes`, for an f that vanishes outside the unit
disc. They are exact to rounding once the nodes resolve f and rho.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from rascil_hankel.core.arrays import Array


@lru_cache(maxsize=64)
def disc_nodes(count: int) -> tuple[Array, Array]:
    """Radii, and the areas that integrate a radial function over the unit disc.

    They are Gauss-Legendre in r^2, in which a smooth radial function is smooth too.
    """
    x, weights = special.roots_legendre(count)
    return np.sqrt((x + 1) / 2), np.pi / 2 * weights


def hankel_matrix(rho: Array, count: int) -> Array:
    """The transform as a sum of Bessel functions: [rho, node]."""
    radii, areas = disc_nodes(count)
    return special.j0(2 * np.pi * np.outer(rho, radii)) * areas


@lru_cache(maxsize=64)
def _projector(count: int) -> Array:
    """Takes f at the nodes to the Chebyshev-U coefficients of its projection.

    The projection of P_k(2 r^2 - 1) on a diameter is 2 sqrt(1 - x^2) U_2k(x) / (2k + 1).
    """
    radii, areas = disc_nodes(count)
    return 2 / np.pi * legendre.legvander(2 * radii**2 - 1, count - 1).T * areas


def projection_matrix(x: Array, count: int) -> Array:
    """p(x), the integral of f along y: [x, node]."""
    angle = np.arccos(np.clip(np.abs(x), 0, 1))
    return np.sin(np.outer(angle, 2 * np.arange(count) + 1)) @ _projector(count)


def projection_slice(samples: Array, rho: Array) -> Array:
    """The transform as the 1-D Fourier transform of the projection, at any rho."""
    steps = len(samples) // 2 + int(np.pi / 2 * np.max(rho)) + 32
    angle = (np.arange(steps) + 0.5) * np.pi / (2 * steps)  # x = cos(angle) tames the rim
    fourier = np.cos(2 * np.pi * np.outer(rho, np.cos(angle))) * np.sin(angle) * np.pi / steps
    return fourier @ projection_matrix(np.cos(angle), len(samples)) @ samples
