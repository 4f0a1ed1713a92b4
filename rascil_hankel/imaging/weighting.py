"""Uniform and Briggs weighting, as WSClean defines them."""

from dataclasses import dataclass

import numpy as np

from rascil_hankel.arrays import Array

SCHEMES = ("natural", "uniform", "briggs")


@dataclass(frozen=True)
class WeightGrid:
    """Cells of one over the field's side, on the half of the uv plane with v >= 0."""

    shape: tuple[int, int]  # the image's, x and y
    cell_rad: float

    @property
    def size(self) -> int:
        """One more than the cells: the last entry stands for everything beyond the grid."""
        return self.shape[0] * (self.shape[1] // 2) + 1

    def cells(self, uvw: Array) -> Array:
        nx, ny = self.shape
        u, v = (uvw[:, :2] * np.where(uvw[:, 1:2] < 0, -self.cell_rad, self.cell_rad)).T
        x, y = np.floor(u * nx + nx / 2), np.floor(v * ny)
        inside = (x >= 0) & (x < nx) & (y < ny // 2)
        return np.where(inside, y * nx + x, self.size - 1).astype(np.int64)


def weight_factors(density: Array, scheme: str, robust: float) -> Array:
    """From the summed weights [..., cell], the factor on each cell's. It is zero off the grid."""
    cells = density[..., :-1]
    factors = np.zeros(density.shape)
    if scheme == "uniform":
        np.divide(1, cells, out=factors[..., :-1], where=cells > 0)
    else:
        squares = (cells**2).sum(-1, keepdims=True)
        inverse_mean = cells.sum(-1, keepdims=True) / np.where(squares > 0, squares, 1)
        factors[..., :-1] = 1 / (1 + cells * (5 * 10.0**-robust) ** 2 * inverse_mean)
    return factors
