"""The grid on which uniform and Briggs weights count the samples, as WSClean does."""

import math
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import AnyReals3, Doubles, Doubles2
from rascil_hankel.compiled.jit import inline, loop
from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.options.weighting import Tapers, Weighting
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.reading.selection import Samples
from rascil_hankel.imaging.weighting.neighbours import local_means
from rascil_hankel.imaging.weighting.tapers import taper_factors


class _Cells(NamedTuple):
    nx: int
    ny: int
    cell_rad: float


class WeightGrid:
    """Cells of one over the padded field's side, on the half of the uv plane with v >= 0.

    An array [polarisation, cell] has one entry more, for everything beyond the grid.
    """

    def __init__(self, job: Job) -> None:
        self._weighting = job.weighting
        nx, ny = (cells_along(size, job.weighting) for size in job.shape)
        self._cells = _Cells(nx, ny, job.cell_rad)
        self._polarisations = len(job.selection.polarisations)

    def empty(self) -> Array:
        return np.zeros((self._polarisations, self._cells.nx * self._cells.ny // 2 + 1))

    def add(self, density: Array, samples: Samples) -> None:
        _visit(self._cells, samples.uvw_m, samples.per_metre, samples.weights, density, True)

    def apply(self, factors: Array, samples: Samples) -> None:
        _visit(self._cells, samples.uvw_m, samples.per_metre, samples.weights, factors, False)

    def to_factors(self, density: Array) -> Array:
        """Turn summed weights into each cell's factor, in place. It is zero beyond the grid."""
        density[:, -1] = 0
        for pol_density in density:
            # An oversampled image leaves most of the grid empty, and those cells stay zero.
            if len(filled := np.flatnonzero(pol_density != 0)):
                pol_density[filled] = self._factors(filled, pol_density[filled])
        return density

    def _factors(self, filled: Array, sums: Array) -> Array:
        """The factors of the cells with these rising numbers, which hold these sums of weights."""
        weighting = self._weighting
        nx, ny, cell_rad = self._cells
        rows, columns = np.divmod(filled, nx)
        if weighting.scheme == "natural":
            factors = np.ones(len(sums))
        elif weighting.scheme == "uniform":
            factors = 1 / sums
        else:
            mean = (sums / sums.sum()) @ sums
            factors = 1 / (1 + sums / mean * (5 * 10.0**-weighting.robust) ** 2)
        if weighting.scheme != "natural" and weighting.rank_limit >= 1:
            means = local_means(rows, columns, factors, weighting.rank_window // 2)
            factors = np.minimum(factors, weighting.rank_limit * means)  # a lone sample adds noise
        if weighting.tapers_cells and weighting.tapers != Tapers():
            u = (columns - nx // 2) / (nx * cell_rad)
            factors *= taper_factors(weighting.tapers, u, rows / (ny * cell_rad), cell_rad)
        return factors


def cells_along(pixels: int, weighting: Weighting) -> int:
    """The grid's side, with WSClean's rounding."""
    padded = 4 * math.ceil(math.ceil(pixels * weighting.padding) / 4)
    cells = max(math.floor(padded / weighting.super_weight + 0.5), 1)
    return cells + cells % 2


@inline
def _cell(cells: _Cells, u: float, v: float) -> int:
    x, y = np.floor(u * cells.nx + cells.nx / 2), np.floor(v * cells.ny)
    inside = (x >= 0) & (x < cells.nx) & (y < cells.ny // 2)  # a flagged row may hold anything
    return int(y * cells.nx + x) if inside else cells.nx * cells.ny // 2


@loop
def _visit(
    cells: _Cells,
    uvw_m: Doubles2,
    per_metre: Doubles,
    weights: AnyReals3,
    grid: Doubles2,
    adds: bool,
) -> None:
    for row in range(len(uvw_m)):
        scale = -cells.cell_rad if uvw_m[row, 1] < 0 else cells.cell_rad
        u, v = uvw_m[row, 0] * scale, uvw_m[row, 1] * scale
        for channel in range(len(per_metre)):
            cell = _cell(cells, u * per_metre[channel], v * per_metre[channel])
            for pol in range(len(grid)):
                if adds:
                    grid[pol, cell] += weights[row, channel, pol]
                else:
                    weights[row, channel, pol] = weights[row, channel, pol] * grid[pol, cell]
