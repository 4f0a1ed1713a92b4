"""The grid on which uniform and Briggs weights count the samples, as WSClean does."""

import math
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import AnyReals3, Doubles, Doubles2
from rascil_hankel.compiled.jit import inline, loop
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.options.weighting import Tapers, Weighting
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.reading.selection import Samples
from rascil_hankel.imaging.weighting.neighbours import local_means
from rascil_hankel.imaging.weighting.tapers import taper_factors

_STRIPE_ROWS = 16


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

    def add(self, density: Array, listed: list[Samples], team: Team) -> None:
        """Add the samples' weights. One thread sums each stripe, so the order is fixed."""

        def add_stripes(thread: int) -> None:
            for samples in listed:
                given = samples.uvw_m, samples.per_metre, samples.weights
                _add(self._cells, *given, density, thread, team.size)

        team.map(add_stripes, range(team.size))

    def apply(self, factors: Array, samples: Samples) -> None:
        _apply(self._cells, samples.uvw_m, samples.per_metre, samples.weights, factors)

    def to_factors(self, density: Array, team: Team) -> Array:
        """Turn summed weights into each cell's factor, in place. It is zero beyond the grid."""

        def convert(pol_density: Array) -> None:
            # An oversampled image leaves most of the grid empty, and those cells stay zero.
            if len(filled := np.flatnonzero(pol_density != 0)):
                pol_density[filled] = self._factors(filled, pol_density[filled])

        team.map(convert, density)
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


@inline
def _turns_per_metre(cells: _Cells, uvw_m: Array, row: int) -> tuple[float, float]:
    scale = -cells.cell_rad if uvw_m[row, 1] < 0 else cells.cell_rad
    return uvw_m[row, 0] * scale, uvw_m[row, 1] * scale


@loop
def _add(
    cells: _Cells,
    uvw_m: Doubles2,
    per_metre: Doubles,
    weights: AnyReals3,
    grid: Doubles2,
    thread: int,
    threads: int,
) -> None:
    """Add the weights that fall in this thread's stripes: thread, thread + threads, and so on."""
    least = most = per_metre[0]
    for each in per_metre:
        least = min(least, each)
        most = max(most, each)
    for row in range(len(uvw_m)):
        u, v = _turns_per_metre(cells, uvw_m, row)
        if not v * least < 0.5:  # a flagged row may hold anything
            continue
        first = int(v * least * cells.ny) // _STRIPE_ROWS
        last = int(min(v * most, 0.5) * cells.ny) // _STRIPE_ROWS
        for stripe in range(first + (thread - first) % threads, last + 1, threads):
            start = stripe * _STRIPE_ROWS * cells.nx
            end = min(start + _STRIPE_ROWS * cells.nx, grid.shape[1] - 1)
            for channel in range(len(per_metre)):
                cell = _cell(cells, u * per_metre[channel], v * per_metre[channel])
                if start <= cell < end:
                    for pol in range(len(grid)):
                        grid[pol, cell] += weights[row, channel, pol]


@loop
def _apply(
    cells: _Cells, uvw_m: Doubles2, per_metre: Doubles, weights: AnyReals3, grid: Doubles2
) -> None:
    for row in range(len(uvw_m)):
        u, v = _turns_per_metre(cells, uvw_m, row)
        for channel in range(len(per_metre)):
            cell = _cell(cells, u * per_metre[channel], v * per_metre[channel])
            for pol in range(len(grid)):
                weights[row, channel, pol] = weights[row, channel, pol] * grid[pol, cell]
