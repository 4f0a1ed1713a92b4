"""Uniform and Briggs weighting, and tapers, as WSClean makes them with its default settings."""

import math
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import AnyReals3, Doubles, Doubles2
from rascil_hankel.compiled.jit import inline, loop
from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.options.definitions import Weighting
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.reading.selection import Samples

_PADDING = 1.2
_RANK_LIMIT = 3.0
_RANK_WINDOW = 16


def taper(weighting: Weighting, samples: Samples) -> None:
    """Taper the weights in place, after any other weighting."""
    start, width = weighting.inner_taper
    lengths_m = np.hypot(samples.uvw_m[:, 0], samples.uvw_m[:, 1])
    lengths = np.outer(np.nan_to_num(lengths_m).clip(max=1e15), samples.per_metre)
    factors = np.exp(-np.square(np.pi * weighting.taper_rad * lengths) / (4 * math.log(2)))
    if width:
        factors *= np.sin(np.pi / 2 * np.clip((lengths - start) / width, 0, 1)) ** 2
    np.multiply(samples.weights, factors[..., None], out=samples.weights)


class _Cells(NamedTuple):
    nx: int
    ny: int
    cell_rad: float


class WeightGrid:
    """Cells of one over the padded field's side, on the half of the uv plane with v >= 0.

    An array [polarisation, cell] has one entry more, for everything beyond the grid.
    """

    def __init__(self, job: Job) -> None:
        nx, ny = (4 * math.ceil(size * _PADDING / 4) for size in job.shape)
        self._cells = _Cells(nx, ny, job.cell_rad)
        self._scheme = job.weighting.scheme
        self._robust = job.weighting.robust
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
            cells = pol_density[:-1].reshape(-1, self._cells.nx)
            if not len(rows := np.flatnonzero(cells.any(1))):
                continue
            columns = np.flatnonzero(cells[: rows[-1] + 1].any(0))
            # An oversampled image leaves most of the grid empty.
            margin = _RANK_WINDOW // 2 + 1
            cells = cells[: rows[-1] + margin, max(columns[0] - margin, 0) : columns[-1] + margin]
            cells *= cells.sum() / np.square(cells).sum()  # in units of the mean density
            divisors = cells
            if self._scheme == "briggs":
                divisors = 1 + cells * (5 * 10.0**-self._robust) ** 2
            # A cell without samples stays zero, and so takes no part in the filter.
            factors = np.divide(1, divisors, out=np.zeros(cells.shape), where=cells > 0)
            cells[...] = _rank_filtered(factors)
        return density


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


def _rank_filtered(factors: Array) -> Array:
    """Caps a lone sample's weight, which would add noise, at a multiple of its neighbours' mean."""
    from scipy.ndimage import uniform_filter

    total, count = (
        uniform_filter(values, _RANK_WINDOW, float, mode="constant")
        for values in (factors, factors > 0)
    )
    mean = np.divide(total, count, out=np.zeros(total.shape), where=factors > 0)
    return np.minimum(factors, _RANK_LIMIT * mean)
