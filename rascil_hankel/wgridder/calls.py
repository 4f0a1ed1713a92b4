"""From ducc0's conventions, and all that it accepts, to a plan's."""

import math
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.checks import scalar
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.machine import available_cores
from rascil_hankel.core.windows import Windows
from rascil_hankel.tuned.plan import Plan
from rascil_hankel.wgridder.kept_plans import kept_plan

_SLICE_SAMPLES = 1 << 20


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
    windows: Any = None

    def invert(self, vis: Any, npix: tuple[Any, Any], dirty: Array | None) -> Array:
        shape = tuple(map(scalar, npix)) if any(npix) or dirty is None else np.shape(dirty)
        if dirty is not None:
            checks.output("dirty", dirty, shape, "f")
        uvw, starts, data_shape = self._samples()
        _check_axes("vis", vis, len(data_shape))
        values = checks.visibilities(vis, data_shape)
        plan = self._plan(
            uvw, self._mask(data_shape, _empty_outliers(uvw, starts, values)), shape, values.dtype
        )
        return self._report(plan, plan.invert(values, self.wgt, out=dirty))

    def predict(self, dirty: Any, vis: Array | None) -> Array:
        _check_axes("dirty", dirty, 2)
        uvw, _, data_shape = self._samples()
        if vis is not None:
            checks.output("vis", vis, data_shape, "c")
        image = checks.pixels(dirty, np.shape(dirty))  # type: ignore[arg-type]
        plan = self._plan(uvw, self._mask(data_shape, None), image.shape, image.dtype)
        return self._report(plan, plan.predict(image, self.wgt, out=vis))

    def _report(self, plan: Plan, result: Array) -> Array:
        if self.verbosity:
            print(plan)
        return result

    def _samples(self) -> tuple[Array, Array | None, tuple[int, ...]]:
        """uvw, the rows' starts if they vary, and the data's shape."""
        uvw = self._private_uvw()
        if self.windows is None:
            return uvw, None, (len(uvw), len(checks.wavenumbers(self.freq)))
        starts = Windows.checked(self.windows, self.freq, len(uvw)).starts()
        return uvw, starts, (int(starts[-1]),)

    def _private_uvw(self) -> Array:
        """In our signs."""
        given = checks.numbers("uvw", self.uvw, "fiu")
        checks.uvw_shape(given.shape)
        uvw, flips = np.empty(given.shape), (self.flips[0], self.flips[1], not self.flips[2])

        def copy(rows: slice) -> None:
            uvw[rows] = given[rows]
            for column in compress(range(3), flips):
                uvw[rows, column] *= -1

        with Team(self._threads() if uvw.size > _SLICE_SAMPLES else 0) as team:
            team.map(copy, team.slices(len(uvw), _SLICE_SAMPLES // 16))
        return uvw

    def _threads(self) -> int:
        threads = scalar(self.nthreads)
        return 1 if threads is True else checks.thread_count(threads or None) or available_cores()

    def _mask(self, shape: tuple[int, ...], unused: Array | None) -> Array | None:
        """A private one, or None for all. As in ducc0, a sample without weight is left out."""
        factors = (
            []
            if self.wgt is None
            else [checks.weights_for(self.wgt, shape, np.float32, len(shape))[..., 0]]
        )
        if self.mask is not None:
            checks.selection(np.broadcast_to(True, np.shape(self.mask)), shape)
            factors.append(checks.numbers("mask", self.mask, "biu"))
        if not factors and unused is None:
            return None
        mask = np.empty(shape, bool)

        def fill(rows: slice) -> bool:
            mask[rows] = True
            for factor in factors:
                mask[rows] &= factor[rows] != 0
            return bool(mask[rows].all())

        with Team(self._threads() if mask.size > _SLICE_SAMPLES else 0) as team:
            longest = _SLICE_SAMPLES // max(math.prod(shape[1:]), 1)
            complete = all(team.map(fill, team.slices(len(mask), longest)))
        if unused is not None:
            mask[unused] = False
        return None if complete and unused is None else mask

    def _plan(self, uvw: Array, mask: Array | None, shape: Any, dtype: Any) -> Plan:
        signs = [-1 if flip else 1 for flip in self.flips]
        given = Geometry.checked(shape, self.pixsize, self.center)
        options: dict[str, Any] = {
            "shape": given.shape,
            "cell_rad": given.cell_rad,
            "centre": (given.centre[0] * signs[0], given.centre[1] * signs[1]),
            "epsilon": checks.nearest_accuracy(scalar(self.epsilon)),
            "w_term": bool(self.do_wgridding),
            "divide_by_n": bool(self.divide_by_n),
            "threads": self._threads(),
            "precision": "double" if np.finfo(dtype).bits == 64 else "auto",
        }
        lists = [self.freq] if self.windows is None else self.freq
        arrays = [uvw, *map(checks.wavenumbers, lists)]
        arrays += [] if self.windows is None else [np.array(self.windows, np.int64)]
        arrays += [] if mask is None else [mask]

        def make() -> Plan:
            return Plan(
                uvw.view(checks.Spare), self.freq, mask=mask, windows=self.windows, **options
            )

        return kept_plan((*options.values(), self.windows is None, mask is None), arrays, make)


def _empty_outliers(uvw: Array, starts: Array | None, vis: Array) -> Array | None:
    """An index of the samples in rows that hold only zeros, and lie beyond all other rows.

    ducc0 never looks at such a row's uvw. Other rows of zeros stay, so that the plan can be kept.
    """
    if not vis.size:
        return None
    if starts is None:
        empty = vis[:, 0] == 0
        for channel in range(1, vis.shape[1]):  # most rows drop out at once
            if not len(rows := np.flatnonzero(empty)):
                break
            empty[rows] = vis[rows, channel] == 0
    else:
        empty = np.diff(np.r_[0, np.cumsum(vis != 0)][starts]) == 0
    if not empty.any():
        return None
    lengths = np.abs(uvw)
    outliers = empty & ~(lengths <= lengths[~empty].max(0, initial=0)).all(1)
    if not outliers.any():
        return None
    return outliers if starts is None else outliers.repeat(np.diff(starts))


def _check_axes(name: str, array: Any, axes: int) -> None:
    if np.ndim(array) != axes:
        wanted = "two axes" if axes == 2 else "one axis"
        raise ValueError(f"{name} must have {wanted}, not shape {np.shape(array)}")
