"""From ducc0's conventions, and all that it accepts, to a plan's."""

import logging
import math
import os
import sys
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.base_plan import BasePlan, admit_prediction
from rascil_hankel.core.checks import scalar
from rascil_hankel.core.costs import threads_repaid
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.machine import available_cores, visible_cores
from rascil_hankel.core.windows import Windows
from rascil_hankel.tuned.dense import choice
from rascil_hankel.tuned.dense.plan import DensePlan
from rascil_hankel.tuned.plan import Plan
from rascil_hankel.tuned.planning.field import field_of
from rascil_hankel.wgridder.kept_plans import kept_plan

_SLICE_SAMPLES = 1 << 20
_FEW_ROWS, _SLICE_ROWS = 1 << 11, 1 << 14
_MOST_COUNTED = 1 << 21
_MANY_SAMPLES, _PROBES, _GOLDEN_RATIO = 1 << 16, 64, 1.618033988749895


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
        plan = self._plan(vis.shape, shape, vis.dtype)
        return self._report(plan, plan.invert(vis, self.wgt, out=dirty))

    def _predict(self, image: Array, data_shape: tuple[int, ...], vis: Array | None) -> Array:
        plan = self._plan(data_shape, image.shape, image.dtype)
        return self._report(plan, plan.predict(image, self.wgt, out=vis))

    def _without_zeros(self, vis: Array) -> "Call":
        """If they are most of the data. The mask changes the plan, and so the adjoint by a share of
        epsilon: that is lost in the rounding of so many samples, in single precision alone."""
        if vis.size < _MANY_SAMPLES or vis.dtype != np.complex64:
            return self
        probes = vis.flat[(np.arange(_PROBES) * _GOLDEN_RATIO % 1 * vis.size).astype(int)]
        if np.count_nonzero(probes) > _PROBES // 2:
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

    def _report(self, plan: BasePlan, result: Array) -> Array:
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

    def _plan(self, data_shape: tuple[int, ...], shape: Any, dtype: Any) -> BasePlan:
        uvw, mask, windows = self._private_uvw(), self._mask(data_shape), self.windows
        signs = [-1 if flip else 1 for flip in self.flips]
        given = Geometry.checked(shape, self.pixsize, self.center)
        centre = given.centre[0] * signs[0], given.centre[1] * signs[1]
        epsilon = checks.nearest_accuracy(scalar(self.epsilon))
        w_term, divide_by_n = bool(self.do_wgridding), bool(self.divide_by_n)
        per_metre = windows.per_metre if windows else self._per_metre
        spare_uvw = uvw.view(checks.Spare)

        field = field_of(Geometry(given.shape, given.cell_rad, centre), w_term)
        samples = math.prod(data_shape) if mask is None else _count(mask)
        if choice.is_promising(field, uvw, per_metre, samples, epsilon, self._threads):
            dense = DensePlan(spare_uvw, self.freq, field, epsilon, divide_by_n, mask, windows)
            if dense.is_possible:
                return dense

        options: dict[str, Any] = {
            "shape": given.shape,
            "cell_rad": given.cell_rad,
            "centre": centre,
            "epsilon": epsilon,
            "w_term": w_term,
            "divide_by_n": divide_by_n,
            "threads": self._threads,
            "precision": "double" if np.finfo(dtype).bits == 64 else "auto",
        }
        arrays = [uvw, per_metre]
        arrays += [windows.of_row, windows.edges] if windows else []
        arrays += [] if mask is None else [mask]

        def make() -> Plan:
            return Plan(spare_uvw, self.freq, mask=mask, windows=windows, **options)

        return kept_plan((*options.values(), windows is None, mask is None), arrays, make)


def _count(mask: Array) -> int:
    """A mask that is too large for the dense route is not worth a pass."""
    return int(np.count_nonzero(mask)) if mask.size < _MOST_COUNTED else mask.size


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
