"""The tuned path's stages, set up for some samples and run in either direction."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rascil_hankel.compiled.buffers import aligned_empty
from rascil_hankel.compiled.jit import any_layout
from rascil_hankel.compiled.threads import Team, serial_blas
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.base_plan import SMALLER_IMAGE
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.machine import require_memory
from rascil_hankel.core.stopwatch import Progress, Stopwatch
from rascil_hankel.tuned.interpolation import Interpolation
from rascil_hankel.tuned.kernels.interface import Kernel
from rascil_hankel.tuned.layout import fill_stacks, place_samples
from rascil_hankel.tuned.merging.skeleton import Terms
from rascil_hankel.tuned.merging.stages import Merging
from rascil_hankel.tuned.merging.tracks import Labels
from rascil_hankel.tuned.planner import choose
from rascil_hankel.tuned.planning import costs
from rascil_hankel.tuned.planning.extent import measure
from rascil_hankel.tuned.planning.field import Field
from rascil_hankel.tuned.planning.job import Job
from rascil_hankel.tuned.stacking import Stacking
from rascil_hankel.tuned.stages.correction import Gains, make_gains
from rascil_hankel.tuned.stages.staging import Data

_THREADED_SAMPLES = 1 << 16  # below these, starting threads costs more than it saves
_THREADED_NS = 2e7
_SAFE_SIZES = (1e-15, 1e25)  # sums outside these are rescaled to suit single precision


@dataclass(frozen=True)
class Request:
    geometry: Geometry
    epsilon: float
    w_term: bool
    divide_by_n: bool
    threads: int
    labels: Labels


@dataclass(frozen=True)
class Pipeline:
    paths_m: Array
    job: Job
    kernel: Kernel
    merging: Merging
    stacking: Stacking
    interpolation: Interpolation
    gains: Gains
    stopwatch: Stopwatch

    def choices(self) -> dict[str, Any]:
        axes, geometry = self.kernel.axes, self.job.geometry
        field = np.multiply(geometry.shape, geometry.cell_rad)
        return {
            "kernel": self.kernel.name,
            "stacks": len(self.stacking.stacks),
            "gridded_samples": self.job.extent.samples,
            "supports": self.kernel.supports(),
            "padding": tuple(round(float(axes[i].padded_side / field[i]), 2) for i in (0, 1)),
            "grid": (axes[0].size, axes[1].size),
            "precision": np.dtype(self.kernel.dtype).name,
            "threads": self._team().size,
            "work_bytes": self.work_bytes(1),
        }

    def work_bytes(self, planes: int) -> int:
        itemsize = np.dtype(self.kernel.dtype).itemsize
        coarse = math.prod(self.stacking.coarse_shape(planes)) * itemsize
        stacking = self.stacking.work_bytes(planes) + 2 * itemsize * planes * self.merging.values
        return coarse + max(stacking, self.interpolation.work_bytes(planes))

    def invert(self, vis: Array, weights: Array, image: Array, progress: Progress) -> None:
        with self._team() as team:
            data = self._data(any_layout(vis), weights, 1.0)
            coarse, size = self._grid(data, team, progress)
            if not math.isfinite(size):
                raise ValueError(checks.NON_FINITE_VIS)
            if (gain := _rescaling(size)) != 1:
                coarse, _ = self._grid(data._replace(gain=gain), team, progress)
            with self.stopwatch("interpolation"):
                self.interpolation.to_image(coarse, image, self.gains._replace(gain=1 / gain), team)

    def predict(self, image: Array, weights: Array, vis: Array, progress: Progress) -> None:
        with self._team() as team:
            coarse, gain = self._coarse(image, team)
            degrid = partial(self.stacking.predict, coarse, team=team, progress=progress)
            self.merging.predict(self._data(vis[None], weights, 1 / gain), team, degrid)

    def _grid(self, data: Data, team: Team, progress: Progress) -> tuple[Array, float]:
        """The coarse image, and about the summed size of the weighted values."""
        left, merged_size = self.merging.merge(data, team)
        coarse, size = self.stacking.invert(left, team, progress)
        # Nodes of times that overflowed add to the size, but a rescaling cures them.
        return coarse, merged_size if self.merging.takes_all else merged_size + size

    def _coarse(self, image: Array, team: Team) -> tuple[Array, float]:
        """The coarse image of a model, and the factor by which it was rescaled."""
        coarse = aligned_empty(self.stacking.coarse_shape(len(image)), self.kernel.dtype)
        with self.stopwatch("interpolation"):
            size = self.interpolation.from_image(coarse, image, self.gains, team)
            if not math.isfinite(size):
                raise ValueError(checks.NON_FINITE_IMAGE)
            if (gain := _rescaling(size)) != 1:
                self.interpolation.from_image(coarse, image, self.gains._replace(gain=gain), team)
        return coarse, gain

    def _data(self, vis: Array, weights: Array, gain: float) -> Data:
        no_nodes = np.zeros((0, 0), np.result_type(self.kernel.dtype, np.complex64))
        return Data(vis, any_layout(weights), gain, self.paths_m, no_nodes)

    def _team(self) -> Team:
        cost_ns = self.kernel.cost_ns + 4 * math.prod(self.job.geometry.shape)
        return Team(self.job.threads if cost_ns > _THREADED_NS else 0)


def build(
    uvw_m: Array, per_metre: Array, mask: Array, request: Request, stopwatch: Stopwatch
) -> Pipeline | None:
    """None if the mask leaves no sample."""
    geometry, epsilon, w_term = request.geometry, request.epsilon, request.w_term
    field = Field(geometry, w_term)
    with Team(request.threads if mask.size > _THREADED_SAMPLES else 0) as team:
        with stopwatch("planning"), serial_blas():
            sheared = field.sheared(uvw_m, team)
            terms = Terms(field.reach, epsilon, costs.likely_sample(field, epsilon), team)
            merging = Merging(sheared, per_metre, mask, request.labels, terms, stopwatch)
            extent = measure(merging.uvw_m, merging.channels, merging.mask, field, team)
            if not extent.samples:
                return None
            job = Job(field, extent, epsilon, request.threads)
            kernel = choose(job)
            x, y = kernel.axes
            what = "an image of {} x {} pixels".format(*geometry.shape)
            require_memory(16.0 * x.count * y.count, what, SMALLER_IMAGE)
            interpolation = Interpolation(geometry.shape, kernel.axes, kernel.dtype)
            plane, correction = (field.level, field.tilt), kernel.correction()
            gains = make_gains(geometry, *plane, correction, w_term, request.divide_by_n)
            paths_m = field.paths_m(uvw_m, kernel.depth_shift, team)
        with stopwatch("sorting"), serial_blas():
            samples = place_samples(merging.uvw_m, merging.channels, kernel, extent.w_least)
            stacks = fill_stacks(samples, merging.mask, kernel, team)
    stacking = Stacking(field, samples, kernel, stacks, stopwatch)
    return Pipeline(paths_m, job, kernel, merging, stacking, interpolation, gains, stopwatch)


def _rescaling(size: float) -> float:
    return 1.0 if size == 0 or _SAFE_SIZES[0] < size < _SAFE_SIZES[1] else 1 / size
