"""From ducc0's conventions, and all that it accepts, to a plan's."""

import logging
import math
import os
import sys
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from rascil_hankel.compiled.threads import Team, kept_threads
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array, is_mostly_zero
from rascil_hankel.core.base_plan import admit_prediction
from rascil_hankel.core.checks import scalar
from rascil_hankel.core.costs import threads_repaid
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.machine import available_cores, visible_cores
from rascil_hankel.core.windows import Windows
from rascil_hankel.tuned.plan import Plan
from rascil_hankel.wgridder.kept_plans import Coordinates, PlanOptions, plan_for

_SLICE_SAMPLES = 1 << 20
_FEW_ROWS, _SLICE_ROWS = 1 << 11, 1 << 14
_MANY_SAMPLES = 1 << 16
_NARROW_PIXELS, _TALL = 128, 4  # along x; and the other side over that


@dataclass(frozen=True)
class Call:
    """What both directions are given."""

    uvw: Any
    freq: Any
    wgt: Any
    mask: Any
    pixsize: tuple[Any, Any]
    center: tuple[Any, Any]
    flips: tuple[Any, Any, Any]
    epsilon: Any
    do_wgridding: Any
    divide_by_n: Any
    nthreads: Any
    verbosity: Any
    windows: Windows | None = None
    gpu: Any = False

    def __post_init__(self) -> None:
        if self.gpu:
            raise ValueError("gpu must be False: this gridder runs on the CPU")

    def invert(self, vis: Any, npix: tuple[Any, Any], dirty: Array | None) -> Array:
        shape = tuple(map(scalar, npix)) if any(npix) or dirty is None else np.shape(dirty)
        if dirty is not None:
            checks.output("dirty", dirty, shape, "f")
        data_shape = self._data_shape()
        _check_axes("vis", vis, len(data_shape))
        values = checks.visibilities(vis, data_shape)
        try:
            return self._without_zeros(values)._invert(values, shape, dirty)
        except (checks.NotFiniteError, checks.CoordinateError):
            # ducc0 passes over zeros and NaN, and so never sees their rows' uvw. Leaving them out
            # of every call would cost a pass over the data, and give the directions two plans.
            call = self._only(_is_number(values) & (values != 0), data_shape)
        try:
            return call._invert(values, shape, dirty)
        except checks.NotFiniteError:
            dirty = np.empty(shape, values.real.dtype) if dirty is None else dirty
            dirty.fill(np.nan)
            return dirty

    def predict(self, dirty: Any, vis: Array | None) -> Array:
        _check_axes("dirty", dirty, 2)
        data_shape = self._data_shape()
        image = checks.pixels(dirty, np.shape(dirty))  # type: ignore[arg-type]
        dtype = np.result_type(image, np.complex64)
        if vis is None:
            admit_prediction(data_shape, dtype)
        else:
            checks.output("vis", vis, data_shape, "c")
        try:
            return self._predict(image, data_shape, vis)
        except (checks.NotFiniteError, checks.CoordinateError):
            call = self._only(np.ones(data_shape, bool), data_shape)
        try:
            vis = replace(call, wgt=None)._predict(image, data_shape, vis)
        except checks.NotFiniteError:
            vis = np.empty(data_shape, dtype) if vis is None else vis
            vis[...] = np.where(call.mask, complex(np.nan, np.nan), 0)
        with np.errstate(invalid="ignore", over="ignore"):
            return np.multiply(vis, 1 if self.wgt is None else self.wgt, out=vis, where=call.mask)

    def _invert(self, vis: Array, shape: Any, dirty: Array | None) -> Array:
        geometry = self._geometry(shape)
        if self._is_tall(geometry):
            wide = self._transposed()._invert(vis, shape[::-1], None if dirty is None else dirty.T)
            return np.ascontiguousarray(wide.T) if dirty is None else dirty
        with self._helpers():
            plan = self._plan(vis.shape, geometry, vis.dtype)
            return self._report(plan, plan.invert(vis, self.wgt, out=dirty))

    def _predict(self, image: Array, data_shape: tuple[int, ...], vis: Array | None) -> Array:
        geometry = self._geometry(image.shape)
        if self._is_tall(geometry):
            return self._transposed()._predict(image.T, data_shape, vis)
        with self._helpers():
            plan = self._plan(data_shape, geometry, image.dtype)
            return self._report(plan, plan.predict(image, self.wgt, out=vis))

    def _helpers(self) -> AbstractContextManager[None]:
        return kept_threads() if self._threads > 1 else nullcontext()

    def _is_tall(self, geometry: Geometry) -> bool:
        """Such an image is made on its side, where the long FFTs are of its own few rows alone."""
        nx, ny = geometry.shape
        return bool(self.do_wgridding) and nx <= _NARROW_PIXELS and ny >= _TALL * nx

    def _geometry(self, shape: Any) -> Geometry:
        """In our signs."""
        given = Geometry.checked(shape, self.pixsize, self.center)
        l, m = (-at if flip else at for at, flip in zip(given.centre, self.flips, strict=False))
        return Geometry(given.shape, given.cell_rad, (l, m))

    def _transposed(self) -> "Call":
        flip_u, flip_v, flip_w = self.flips
        return replace(
            self,
            uvw=checks.numbers("uvw", self.uvw, "fiu")[:, [1, 0, 2]],
            pixsize=self.pixsize[::-1],
            center=self.center[::-1],
            flips=(flip_v, flip_u, flip_w),
        )

    def _without_zeros(self, vis: Array) -> "Call":
        """If they are most of the data. The mask changes the plan, and so the adjoint by a share of
        epsilon: that is lost in the rounding of so many samples, in single precision alone."""
        if vis.size < _MANY_SAMPLES or vis.dtype != np.complex64 or not is_mostly_zero(vis):
            return self
        words = np.ascontiguousarray(vis).view(np.uint64)  # far quicker to compare
        mask = self._mask(vis.shape)
        return replace(self, mask=words != 0 if mask is None else mask & (words != 0))

    def _only(self, usable: Array, shape: tuple[int, ...]) -> "Call":
        """With a mask of those samples that are usable and have a weight."""
        if (mask := self._mask(shape)) is not None:
            usable &= mask
        if self.wgt is not None:
            usable &= _is_number(self.wgt)
        return replace(self, mask=usable)

    def _report(self, plan: Plan, result: Array) -> Array:
        if self.verbosity:
            print(plan)
        return result

    def _data_shape(self) -> tuple[int, ...]:
        checks.uvw_shape(np.shape(self.uvw))
        if self.windows is None:
            return len(self.uvw), len(self._per_metre)
        return (int(self.windows.starts[-1]),)

    def _private_uvw(self) -> Array:
        """In our signs."""
        given = checks.numbers("uvw", self.uvw, "fiu")
        uvw, flips = np.empty(given.shape), (self.flips[0], self.flips[1], not self.flips[2])
        row_signs = [-1.0 if flip else 1.0 for flip in flips]
        if len(given) < _FEW_ROWS:
            return np.multiply(given, row_signs, out=uvw)
        signs = np.tile(row_signs, min(len(uvw), _SLICE_ROWS))

        def copy(rows: slice) -> None:
            flat = uvw[rows].ravel()  # NumPy is slow along an axis of three
            np.multiply(given[rows].ravel(), signs[: len(flat)], out=flat)

        with Team(threads_repaid(2 * uvw.size, self._threads)) as team:
            team.map(copy, team.slices(len(uvw), _SLICE_ROWS))
        return uvw

    @cached_property
    def _per_metre(self) -> Array:
        return checks.wavenumbers(self.freq)

    @cached_property
    def _threads(self) -> int:
        threads = scalar(self.nthreads)
        asked = 1 if threads is True else checks.thread_count(threads or None) or available_cores()
        return asked if asked == 1 else min(asked, _thread_ceiling())

    def _mask(self, shape: tuple[int, ...]) -> Array | None:
        """A private one, or None for all. As in ducc0, a sample without weight is left out."""
        factors = (
            []
            if self.wgt is None
            else [checks.weights_for(self.wgt, shape, np.float32, len(shape))[..., 0]]
        )
        if self.mask is not None:
            checks.selection(np.broadcast_to(True, np.shape(self.mask)), shape)
            factors.append(checks.numbers("mask", self.mask, "biu"))
        if not factors:
            return None
        mask = np.empty(shape, bool)

        def fill(rows: slice) -> bool:
            mask[rows] = True
            for factor in factors:
                mask[rows] &= factor[rows] != 0
            return bool(mask[rows].all())

        with Team(threads_repaid(mask.size * len(factors), self._threads)) as team:
            longest = _SLICE_SAMPLES // max(math.prod(shape[1:]), 1)
            complete = all(team.map(fill, team.slices(len(mask), longest)))
        return None if complete else mask

    def _plan(self, data_shape: tuple[int, ...], geometry: Geometry, dtype: Any) -> Plan:
        coordinates = Coordinates(
            uvw_m=self._private_uvw(),
            freq_hz=self.freq,
            per_metre=self.windows.per_metre if self.windows else self._per_metre,
            windows=self.windows,
            mask=self._mask(data_shape),
        )
        options = PlanOptions(
            epsilon=checks.nearest_accuracy(scalar(self.epsilon)),
            w_term=bool(self.do_wgridding),
            divide_by_n=bool(self.divide_by_n),
            threads=self._threads,
            precision="double" if np.finfo(dtype).bits == 64 else "auto",
        )
        return plan_for(coordinates, geometry, options)


def _thread_ceiling() -> int:
    """What a program has held ducc0 to: by the size of its pool, or before that by a variable."""
    pool_size = getattr(sys.modules.get("ducc0.misc"), "thread_pool_size", None)
    if pool_size:
        return size if (size := pool_size()) < visible_cores() else checks.MOST_THREADS
    text = os.environ.get("DUCC0_NUM_THREADS", "").strip()
    return (text.isdecimal() and int(text)) or checks.MOST_THREADS


def _is_number(values: Any) -> Array:
    if (is_nan := np.isnan(values)).any():
        _warn_of_nan()
    return ~is_nan


@cache
def _warn_of_nan() -> None:
    """By the log: a warning is an exception under `-W error`, where ducc0 would go on."""
    logging.getLogger("rascil_hankel").warning(
        "visibilities or weights that are NaN are left out, as in ducc0"
    )


def _check_axes(name: str, array: Any, axes: int) -> None:
    if np.ndim(array) != axes:
        wanted = "two axes" if axes == 2 else "one axis"
        raise ValueError(f"{name} must have {wanted}, not shape {np.shape(array)}")
