"""The measurement operator between a file's samples and a FITS image's pixels.

With (u, v, w) as a file stores them, `forward` gives

    V = sum over pixels of  I[y, x] exp(+2 pi i (u l + v m + w (n - 1)))

where m rises with y and l falls with x. A plan has the opposite sign, and axes [l, m] that both
rise. This file alone converts between the two.
"""

from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import Geometry, n_minus_one
from rascil_hankel.core.settings import Settings
from rascil_hankel.kernels.phase import rotate
from rascil_hankel.methods import make_plan


class PixelGrid(NamedTuple):
    shape: tuple[int, int]  # x, y
    cell_rad: tuple[float, float]  # x, y
    centre: tuple[float, float]  # the l and m of the middle pixel


class Operator:
    """Images are [plane, y, x], and samples [row, channel, plane]. `labels` are those of `Plan`."""

    def __init__(
        self,
        grid: PixelGrid,
        settings: Settings,
        uvw_m: Array,
        freq_hz: Any,
        mask: Array,
        **labels: Any,
    ) -> None:
        geometry = _plan_geometry(grid)
        self.image_shape = geometry.shape
        self._plan = make_plan(
            _plan_uvw(uvw_m),
            freq_hz,
            geometry.shape,
            geometry.cell_rad,
            settings,
            centre=geometry.centre,
            mask=mask,
            **labels,
        )

    @property
    def nbytes(self) -> int:
        return self._plan.nbytes

    def forward(self, model: Array, factors: Array | None = None) -> Array:
        return self._plan.predict(model, factors)

    def adjoint(self, values: Array, weights: Array, out: Array | None = None) -> Array:
        return self._plan.invert(values, weights, out=out)

    def normal(self, model: Array, weights: Array) -> Array:
        """`adjoint(forward(model), weights)`, without storing the samples."""
        return self._plan.normal(model, weights)


def central_source(
    grid: PixelGrid, settings: Settings, uvw_m: Array, per_metre: Array, like: Array
) -> Array:
    """The samples whose adjoint is the PSF: those of a source of 1 Jy on the middle pixel."""
    if not any(grid.centre):
        return np.broadcast_to(like.dtype.type(1), like.shape)
    depth = float(n_minus_one(np.dot(grid.centre, grid.centre))) if settings.do_wstacking else 0
    values = np.full_like(like, 1 + depth if settings.divide_by_n else 1)
    rotate(values, uvw_m, per_metre, np.array([*grid.centre, depth]), values, Team())
    return values


def beyond_limits(
    grid: PixelGrid, settings: Settings, uvw_m: Array, most_per_metre: float
) -> Array:
    """The rows that are too long for any plan of this grid."""
    return checks.beyond_limits(
        _plan_uvw(uvw_m), most_per_metre, _plan_geometry(grid), settings.do_wstacking
    )


def uvw_for_sources(uvw_m: Array, settings: Settings) -> Array:
    """For `predict_sky`, which has a plan's sign, and takes l and m themselves."""
    return uvw_m * [-1, -1, -1 if settings.do_wstacking else 0]


def _plan_geometry(grid: PixelGrid) -> Geometry:
    """The plan's first axis is y, along m. Its second is x, along -l."""
    return Geometry.checked(
        grid.shape[::-1], grid.cell_rad[::-1], (grid.centre[1], -grid.centre[0])
    )


def _plan_uvw(uvw_m: Array) -> Array:
    return uvw_m[:, [1, 0, 2]] * [-1, 1, -1]
