"""Kernels are tables of polynomials, so that they are evaluated at each sample's exact position."""

import numpy as np
from numpy.polynomial import chebyshev

from rascil_hankel.core.arrays import Array


def horner_fit(order: int) -> tuple[Array, Array]:
    """Chebyshev nodes on (-1/2, 1/2), and the Vandermonde matrix there, highest power first."""
    nodes = chebyshev.chebpts1(order) / 2
    return nodes, np.vander(nodes)
