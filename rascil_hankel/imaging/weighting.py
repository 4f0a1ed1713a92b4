"""Uniform and Briggs weighting, as WSClean makes them with its default settings."""

import math

import numpy as np

from rascil_hankel.core.arrays import Array

SCHEMES = ("natural", "uniform", "briggs")
_PADDING = 1.2
_RANK_LIMIT, _RANK_WINDOW = 3.0, 16


class WeightGrid:
    """Cells of one over the padded field's side, on the half of the uv plane with v >= 0."""

    def __init__(self, shape: tuple[int, int], cell_rad: float) -> None:
        self._nx, self._ny = (4 * math.ceil(size * _PADDING / 4) for size in shape)
        self._cell_rad = cell_rad
        #: One more than the cells: the last entry stands for everything beyond the grid.
        self.size = self._nx * self._ny // 2 + 1

    def cells(self, uvw_m: Array, per_metre: Array) -> Array:
        """[row, channel]"""
        with np.errstate(all="ignore"):  # a flagged row may hold anything
            u, v = (uvw_m[:, :2] * np.where(uvw_m[:, 1:2] < 0, -self._cell_rad, self._cell_rad)).T
            x = np.floor(np.outer(u, per_metre) * self._nx + self._nx / 2)
            y = np.floor(np.outer(v, per_metre) * self._ny)
            index = y * self._nx + x
        inside = (x >= 0) & (x < self._nx) & (y < self._ny // 2)
        return np.where(inside, index, self.size - 1).astype(np.int64)

    def factors(self, density: Array, scheme: str, robust: float) -> Array:
        """From the summed weights [..., cell], the factor on each cell's; zero beyond the grid."""
        factors = np.zeros(density.shape, np.float32)
        for index in np.ndindex(density.shape[:-1]):
            cells = density[index][:-1].reshape(-1, self._nx)
            if not cells.any():
                continue
            cells = cells * (cells.sum() / np.square(cells).sum())  # in units of the mean density
            if scheme == "uniform":
                found = np.divide(1, cells, out=np.zeros(cells.shape), where=cells > 0)
            else:
                found = 1 / (1 + cells * (5 * 10.0**-robust) ** 2)
            factors[index][:-1] = _rank_filtered(found).ravel()
        return factors


def _rank_filtered(factors: Array) -> Array:
    """Caps a lone sample's weight, which would add noise, at a multiple of its neighbours' mean."""
    from scipy.ndimage import uniform_filter

    total, count = (
        uniform_filter(values, _RANK_WINDOW, float, mode="constant")
        for values in (factors, factors > 0)
    )
    mean = np.divide(total, count, out=np.zeros(total.shape), where=factors > 0)
    return np.minimum(factors, _RANK_LIMIT * mean)
