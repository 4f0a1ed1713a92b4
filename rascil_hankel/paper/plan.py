"""The paper's methods for one observation and one image geometry."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from rascil_hankel.compiled.simd import PAIRS, padded_columns
from rascil_hankel.compiled.threads import Team, serial_blas
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.base_plan import BasePlan
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.machine import require_memory
from rascil_hankel.core.settings import Settings
from rascil_hankel.core.stopwatch import Progress
from rascil_hankel.kernels import tables
from rascil_hankel.kernels.correction_image import CorrectionImage
from rascil_hankel.kernels.tapers import ANTI_ALIASING
from rascil_hankel.paper import planes, transform
from rascil_hankel.paper.gridding import Placement, add_to_grid, read_from_grid

_WARNING_ROWS = 256


class SupportWarning(UserWarning):
    """A kernel reached `max_support` before it fell to the truncation level, or a model has
    flux outside the circle that the kernels serve.
    """


class PaperPlan(BasePlan):
    """`Plan`'s transform, by the method "wp-hankel", "wp-fft" or "wp-off" of `settings`.

    The grid is the size of the image, and a sample takes the nearest node of its w-plane's
    oversampled kernel, so the result is good to a few percent. "wp-hankel" is zero outside the
    circle inscribed in the image. Kernels are made anew in each call, one plane at a time.
    """

    def __init__(
        self,
        uvw_m: Any,
        freq_hz: Any,
        shape: int | tuple[int, int],
        cell_rad: float | tuple[float, float],
        settings: Settings,
        *,
        mask: Any = None,
    ) -> None:
        if settings.method == "auto":
            raise ValueError("PaperPlan needs one of the paper's methods; Plan is the tuned path")
        super().__init__(uvw_m, freq_hz, Geometry.checked(shape, cell_rad), mask, settings.threads)
        self._settings = settings
        self._w_term = settings.do_wstacking and settings.method != "wp-off"
        checks.refuse_non_finite(self._uvw_m, self._mask)
        with self._stopwatch("sorting"):
            rows, channels = np.nonzero(self._mask)
            self._refuse_absurd(rows, channels)
            w = self._uvw_m[rows, 2] * self._per_metre[channels] * self._w_term
            order = planes.sort_by_absolute_w(w)
            self._samples, w = (rows[order], channels[order]), w[order]
            self._planes = planes.divide_into_planes(
                len(w), settings.num_wplanes if self._w_term else 1
            )
            self._plane_w = planes.compute_plane_w(w, self._planes, settings.plane_w == "median")
            self._place(w < 0)
        with self._stopwatch("kernels"), serial_blas():
            self._kernels = self._kernel_maker()
        self._correction = CorrectionImage(
            self._geometry,
            ANTI_ALIASING[settings.anti_aliasing],
            settings.method == "wp-hankel",
            self._w_term,
            settings.divide_by_n,
        )

    def _refuse_absurd(self, rows: Array, channels: Array) -> None:
        if len(rows):
            with np.errstate(over="ignore"):
                uvw = np.abs(self._uvw_m[rows]) * self._per_metre[channels, None]
            uv, w = uvw[:, :2], uvw[:, 2]
            checks.refuse_absurd(uv.max(0), w.min(), w.max(), self._geometry, self._w_term)

    def _place(self, negative_w: Array) -> None:
        """Each sample's nearest cell and kernel node, in a box about the occupied cells."""
        shape, (rows, channels) = np.array(self._geometry.shape), self._samples
        nodes, margin = self._settings.oversampling, self._settings.max_support
        position = self._uvw_m[rows, :2] * self._per_metre[channels, None]
        position *= shape * self._geometry.cell_rad
        nearest = np.rint(position)
        offsets = np.clip(np.rint((position - nearest) * nodes), -(nodes // 2), nodes // 2)
        kernel = (offsets.astype(np.int64) + nodes // 2) @ [nodes // 2 * 2 + 1, 1]
        cells = (nearest.astype(np.int64) + shape // 2) % shape - shape // 2
        self._corner = cells.min(0, initial=0) - margin
        self._box_shape = cells.max(0, initial=0) + margin + PAIRS - self._corner
        self._centres = Placement(
            cells[:, 0] - self._corner[0], cells[:, 1] - self._corner[1], kernel, negative_w
        )

    def _kernel_maker(self) -> tables.HankelKernels | tables.FftKernels:
        settings, geometry = self._settings, self._geometry
        support, nodes = settings.max_support, settings.oversampling
        recipe = tables.Recipe(
            np.multiply(geometry.shape, geometry.cell_rad),
            ANTI_ALIASING[settings.anti_aliasing],
            tables.determine_workspace_size(support, max(geometry.shape), settings.undersampling),
            nodes,
            support,
            settings.truncation_percent / 100,
        )
        by_matrix = settings.hankel_transform == "matrix"
        dense = settings.method != "wp-hankel"
        side = recipe.workspace * nodes if dense else recipe.workspace * by_matrix * nodes**0.5
        self._kernel_bytes = int(16 * side**2 + 16 * ((2 * support + 1) * (nodes + 1)) ** 2)
        remedy = "reduce oversampling or max_support, or keep undersampling on"
        require_memory(self._kernel_bytes, "the kernels' workspace", remedy)
        if dense:
            return tables.FftKernels(recipe, self.threads)
        largest_w = self._plane_w.max(initial=0)
        return tables.HankelKernels(recipe, largest_w, by_matrix, settings.interpolation == "cubic")

    @property
    def nbytes(self) -> int:
        """The memory that the plan itself keeps."""
        tables = [value for value in vars(self._kernels).values() if isinstance(value, np.ndarray)]
        return sum(array.nbytes for array in (self._uvw_m, *self._samples, *self._centres, *tables))

    def work_bytes(self, planes: int = 1) -> int:
        half = 3 * self._geometry.shape[0] * int(self._box_shape[1])
        return self._kernel_bytes + 16 * (planes * math.prod(self._box_shape.tolist()) + half)

    def correction(self, rows: slice = slice(None)) -> Array:
        """The factor on the Fourier transform of the grid that makes it the image."""
        return self._correction(rows)

    def grid(self, vis: Any, weights: Any = None) -> Array:
        """The complex grid [plane, u, v] of `vis[row, channel, plane]`, centred at shape // 2."""
        values = np.atleast_3d(checks.visibilities(vis, self._data_shape))
        factors = checks.weights_for(weights, values.shape, np.float64)
        with Team(self.threads) as team:
            boxes = self._grid(values, factors, team, lambda _: None)
        return np.array(
            [transform.box_to_grid(b, self._corner, self._geometry.shape) for b in boxes]
        )

    def degrid(self, grids: Any) -> Array:
        """The adjoint of `grid`."""
        grids = checks.numbers("the grids", grids, "cf")
        if grids.shape[1:] != self._geometry.shape:
            raise ValueError(
                f"each grid must have shape {self._geometry.shape}, not {grids.shape[1:]}"
            )
        boxes = [transform.grid_to_box(grid, self._corner, self._box_shape) for grid in grids]
        vis = np.zeros((*self._data_shape, len(boxes)), complex)
        with Team(self.threads) as team:
            self._degrid(boxes, vis, team, lambda _: None)
        return vis

    def _check_precision(self, dtype: Any) -> None:
        """A few percent fit in any."""

    def _invert(self, vis: Array, weights: Array, image: Array, progress: Progress) -> None:
        with Team(self.threads) as team:
            boxes = self._grid(vis, weights, team, progress)
            with self._stopwatch("FFT and correction"):
                for box, plane in zip(boxes, image, strict=True):
                    transform.box_to_image(box, self._corner, self.correction, plane, team)

    def _predict(
        self, image: Array, weights: Array, vis: Array, stale: bool, progress: Progress
    ) -> None:
        box = self._corner, self._box_shape, self.correction
        self._warn_of_lost_flux(image)
        with Team(self.threads) as team:
            with self._stopwatch("FFT and correction"):
                boxes = [transform.image_to_box(plane, *box, team) for plane in image]
            self._degrid(boxes, vis, team, progress, stale)
        vis[self._samples] *= weights[self._samples]

    def _warn_of_lost_flux(self, image: Array) -> None:
        if self._settings.method != "wp-hankel":
            return
        for start in range(0, image.shape[1], _WARNING_ROWS):
            rows = slice(start, start + _WARNING_ROWS)
            if (lit := np.abs(image[:, rows]) > 0).any() and (
                lit & (self.correction(rows) == 0)
            ).any():
                message = (
                    "the model has flux outside the circle inscribed in the image, which "
                    '"wp-hankel" leaves out: enlarge the image, or use method "auto"'
                )
                warnings.warn(message, SupportWarning, stacklevel=4)
                return

    def _grid(self, vis: Array, weights: Array, team: Team, progress: Progress) -> Array:
        factors = weights[self._samples]
        values = np.where(factors != 0, vis[self._samples], 0).astype(complex) * factors
        if not np.isfinite(values).all():
            raise checks.NotFiniteError(checks.NON_FINITE_VIS)
        boxes = np.zeros((vis.shape[2], *self._box_shape), complex)
        for samples, table, place in self._each_plane(progress):
            with self._stopwatch("gridding"):
                for plane, box in enumerate(boxes):
                    add_to_grid(box, table, place, values[samples, plane], team)
        return boxes

    def _degrid(
        self, boxes: list[Array], vis: Array, team: Team, progress: Progress, stale: bool = False
    ) -> None:
        if not all(np.isfinite(box).all() for box in boxes):
            raise checks.NotFiniteError(checks.NON_FINITE_IMAGE)
        if stale:
            vis.fill(0)
        rows, channels = self._samples
        for samples, table, place in self._each_plane(progress):
            with self._stopwatch("gridding"):
                for plane, box in enumerate(boxes):
                    vis[rows[samples], channels[samples], plane] = read_from_grid(
                        box, table, place, team
                    )

    def _each_plane(self, progress: Progress) -> Iterator[tuple[slice, Array, Placement]]:
        largest, nodes, clipped = self._settings.max_support, self._settings.oversampling, 0
        offsets = nodes // 2 * 2 + 1
        # Single precision is ample for these kernels, and halves the traffic from memory.
        store = np.empty(offsets**2 * padded_columns(2 * largest + 1) ** 2, np.complex64)
        for done, (samples, w) in enumerate(zip(self._planes, self._plane_w, strict=True), 1):
            with self._stopwatch("kernels"), serial_blas():
                quadrant, wanted = self._kernels.quadrant(w)
                support = min(wanted, largest)
                taps = np.arange(-support, support + 1)
                shape = offsets, offsets, len(taps), padded_columns(len(taps))
                cache = store[: math.prod(shape)].reshape(shape)
                tables.extract_kernel_cache(quadrant, taps, nodes, cache)
            clipped += wanted > largest
            rows, columns, *kernels = self._centres.part(samples)
            table = cache.reshape(-1, *shape[2:])
            yield samples, table, Placement(rows - support, columns - support, *kernels)
            progress(done / len(self._planes))
        if clipped:
            warnings.warn(
                f"the kernels of {clipped} w-planes reach max_support = {largest} before they are "
                "truncated, which dims sources far from the centre: raise max_support",
                SupportWarning,
                stacklevel=5,
            )
