"""Kernels are tables of polynomials, so that they are evaluated at each sample's exact position."""

import numpy as np
from numpy.polynomial import chebyshev

from rascil_hankel.compiled.jit import inline
from rascil_hankel.compiled.simd import Vector, like, load
from rascil_hankel.core.arrays import Array


def horner_fit(order: int) -> tuple[Array, Array]:
    """Chebyshev nodes on (-1/2, 1/2), and the Vandermonde matrix there, highest power first."""
    nodes = chebyshev.chebpts1(order) / 2
    return nodes, np.vander(nodes)


@inline
def horner(table: Array, entry: int, lane: int, place: float) -> Vector:
    """One vector of `table[entry, power, lane]`, at a place from -1/2 to 1/2."""
    _, order, lanes = table.shape
    at, x = entry * order * lanes + lane, like(table, place)
    value = load(table, at)
    for power in 1, 2:  # every table has these; a fixed count is unrolled
        value = value * x + load(table, at + power * lanes)
    for power in range(3, order):
        value = value * x + load(table, at + power * lanes)
    return value
