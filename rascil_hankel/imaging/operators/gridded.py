"""The measurement operator between a file's samples and a FITS image's pixels.

With (u, v, w) as a file stores them, `forward` gives

    V = sum over pixels of  I[y, x] exp(+2 pi i (u l + v m + w (n - 1)))

where m rises with y and l falls with x. A plan has the opposite sign, and axes [l, m] that both
rise. This file alone converts between the two.
"""

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S, Geometry, n_minus_one
from rascil_hankel.core.pixel_grid import PixelGrid
from rascil_hankel.core.settings import Settings
from rascil_hankel.imaging.operators.protocol import Coordinates
from rascil_hankel.kernels.phase import rotate
from rascil_hankel.methods import make_plan


class GriddedOperator:
    """An `Operator` of one plan, for a sky that every antenna sees alike."""

    def __init__(self, grid: PixelGrid, settings: Settings, coordinates: Coordinates) -> None:
        geometry = _plan_geometry(grid)
        self._grid = grid
        self.image_shape: tuple[int, ...] = grid.shape[::-1]
        self._settings = settings
        self._coordinates = coordinates if any(grid.centre) else None  # which its PSF needs
        self._plan = make_plan(
            _plan_uvw(coordinates.uvw_m),
            coordinates.freq_hz,
            geometry.shape,
            geometry.cell_rad,
            settings,
            centre=geometry.centre,
            mask=coordinates.mask,
            baselines=coordinates.baselines,
            times=coordinates.times,
            windows=coordinates.windows,
        )

    @property
    def nbytes(self) -> int:
        return self._plan.nbytes

    def forward(
        self, model: Array, factors: Array | None = None, out: Array | None = None
    ) -> Array:
        return self._plan.predict(model, factors, out=out)

    def adjoint(self, values: Array, weights: Array | None, out: Array) -> None:
        self._plan.invert(values, weights, out=out)

    def psf(self, weights: Array, out: Array) -> None:
        one = np.result_type(out, np.complex64).type(1)
        values = np.broadcast_to(one, weights.shape)
        if self._coordinates:
            values = self._shifted(values.copy(), self._coordinates)
        self.adjoint(values, weights, out)

    def normal(self, model: Array, weights: Array) -> Array:
        return self._plan.normal(model, weights)

    def _shifted(self, values: Array, coordinates: Coordinates) -> Array:
        """Move the source of these samples from the phase centre to the middle pixel, in place."""
        centre = self._grid.centre
        depth = float(n_minus_one(np.dot(centre, centre))) if self._settings.do_wstacking else 0
        if self._settings.divide_by_n:
            values *= 1 + depth
        direction = np.array([*centre, depth])
        for window, cells in zip(coordinates.by_window(), coordinates.split(values), strict=True):
            per_metre = window.freq_hz / SPEED_OF_LIGHT_M_S
            rotate(cells, window.uvw_m, per_metre, direction, cells, Team())
        return values


def beyond_limits(
    grid: PixelGrid, settings: Settings, uvw_m: Array, most_per_metre: float
) -> Array:
    """The rows that are too long for any plan of this grid."""
    return checks.beyond_limits(
        _plan_uvw(uvw_m), most_per_metre, _plan_geometry(grid), settings.do_wstacking
    )


def uvw_for_sources(uvw_m: Array, settings: Settings) -> Array:
    """The uvw for `predict_sky`, which has a plan's sign, and takes l and m themselves."""
    return uvw_m * [-1, -1, -1 if settings.do_wstacking else 0]


def _plan_geometry(grid: PixelGrid) -> Geometry:
    """The plan's first axis is y, along m. Its second is x, along -l."""
    return Geometry.checked(
        grid.shape[::-1], grid.cell_rad[::-1], (grid.centre[1], -grid.centre[0])
    )


def _plan_uvw(uvw_m: Array) -> Array:
    return uvw_m[:, [1, 0, 2]] * [-1, 1, -1]
