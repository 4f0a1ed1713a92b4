"""A batch of samples on its way to or from a tile.

A tile is [plane, v, u] complex, held as reals.
"""

from typing import NamedTuple

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.buffers import aligned_empty
from rascil_hankel.compiled.jit import inline
from rascil_hankel.compiled.records import record
from rascil_hankel.compiled.simd import (
    LANES,
    Vector,
    like,
    load,
)
from rascil_hankel.gridding.samples import TILE
from rascil_hankel.kernels.bundle import Kernel
from rascil_hankel.kernels.series import MAX_TERMS

BATCH = 32
SERIES = 2 * MAX_TERMS  # reals for each sample


class Stack(NamedTuple):
    """Where a stack lies in w, and the tiles that its widest kernel needs."""

    centre: int  # in steps. Separable: the last step whose samples reach this plane
    reach: int  # steps on either side. Separable: unused
    halo: int  # cells before the tile proper
    side: int  # cells, halo included
    offsets: Array  # of each quad of the radial kernels' footprints, in a tile of this side


@record
class Batch(NamedTuple):
    """One thread's scratch, for BATCH samples."""

    runs: Array  # [run, (row, first channel or node, length, -1 if it is conjugated else 1)]
    places: Array  # [(u, v, w), sample]: in cells from the tile's edge, and in steps
    shapes: Array  # [sample, (offset in the tile, piece of the kernel)]
    fractions: Array  # [sample, (u, v)] within the cell
    series: Array  # [sample, SERIES]: radial coefficients, or taps along u and v
    values: Array  # [plane, sample, (re, im)]
    sums: Array  # [plane, sample, 2 vectors]: the real and the imaginary part, lane by lane


def make_batch(planes: int, dtype: type) -> Batch:
    return Batch(
        np.empty((BATCH, 4), np.int64),
        np.empty((3, BATCH)),
        np.empty((BATCH, 2), np.int64),
        np.empty((BATCH, 2), dtype),
        aligned_empty((BATCH, SERIES), dtype),
        np.empty((planes, BATCH, 2), dtype),
        aligned_empty((planes, BATCH, 2 * LANES), dtype),
    )


@inline
def horner(kernel: Kernel, piece: int, lane: int, place: float) -> Vector:
    """One vector of the kernel's table, at a place within its piece."""
    _, order, lanes = kernel.table.shape
    at, x = piece * order * lanes + lane, like(kernel.table, place)
    value = load(kernel.table, at)
    for power in 1, 2:  # every table has these; a fixed count is unrolled
        value = value * x + load(kernel.table, at + power * lanes)
    for power in range(3, order):
        value = value * x + load(kernel.table, at + power * lanes)
    return value


@inline
def cell_and_fraction(place: float) -> tuple[int, float]:
    """Rounding may leave a place on the tile's far edge, which is the end of its last cell."""
    cell = min(max(int(place), 0), TILE - 1)
    return cell, place - cell
