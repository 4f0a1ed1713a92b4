"""The tuned path's stages, set up for some samples and run in either direction."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rascil_hankel.compiled.buffers import claim_pages, work_array
from rascil_hankel.compiled.schedule import Schedule
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import checks, costs
from rascil_hankel.core.arrays import Array, is_mostly_zero
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.stopwatch import Progress, Stopwatch, no_progress
from rascil_hankel.core.windows import Windows
from rascil_hankel.tuned.design import Design, design_for
from rascil_hankel.tuned.layout import lay_out
from rascil_hankel.tuned.merging.front import Front, Merging
from rascil_hankel.tuned.merging.skeleton import Terms
from rascil_hankel.tuned.merging.tracks import Labels
from rascil_hankel.tuned.merging.windows import WindowMerging
from rascil_hankel.tuned.planning import estimates
from rascil_hankel.tuned.planning.extent import measure
from rascil_hankel.tuned.planning.field import field_of
from rascil_hankel.tuned.planning.job import Job, with_margin
from rascil_hankel.tuned.planning.snapshot import flattened
from rascil_hankel.tuned.rescaling import within_range
from rascil_hankel.tuned.stacking import Stacking
from rascil_hankel.tuned.stages.staging import Data

_FAINTEST = 1e-20
_FEW_SAMPLES = 10_000  # which do not repay a second sorting


@dataclass(frozen=True)
class Request:
    geometry: Geometry
    epsilon: float
    w_term: bool
    divide_by_n: bool
    double: bool
    threads: int
    labels: Labels


@dataclass(frozen=True)
class Pipeline:
    paths_m: Array
    job: Job
    design: Design
    front: Front
    stacking: Stacking
    call_ns: float  # about, on one thread
    stopwatch: Stopwatch

    def choices(self) -> dict[str, Any]:
        axes, geometry = self.design.kernel.axes, self.design.kernel.job.geometry
        field = np.multiply(geometry.shape, geometry.cell_rad)
        return {
            "kernel": self.design.kernel.name,
            "snapshot": getattr(self.job.field, "slope", None),
            "stacks": len(self.stacking.layout.stacks),
            "gridded_samples": self.job.extent.samples,
            "supports": self.design.kernel.supports(),
            "padding": tuple(round(float(axes[i].padded_side / field[i]), 2) for i in (0, 1)),
            "grid": (axes[0].size, axes[1].size),
            "precision": np.dtype(self.design.kernel.dtype).name,
            "threads": self._team().size,
            "work_bytes": self.work_bytes(1),
        }

    def work_bytes(self, planes: int) -> int:
        coarse, nodes = math.prod(self.stacking.coarse_shape(planes)), planes * self.front.nodes
        reals = coarse + 2 * nodes + self._workspace_reals(planes)
        return reals * np.dtype(self.design.kernel.dtype).itemsize

    def invert(self, vis: Array, weights: Array, image: Array, progress: Progress) -> None:
        with self._team(len(image)) as team:
            thinned = self._without_zeros(vis, team)
            workspace = thinned._workspace(len(image), team)
            data = self._data(vis, weights, 1.0)
            merge = partial(self.front.merge, team=team)
            coarse, gain = thinned._grid(merge, data, workspace, team, progress)
            self._finish(coarse, image, 1 / gain, workspace, team)
        for plane in _faint_planes(coarse):
            if vis[..., plane].any():
                self.invert(vis[..., plane], weights[..., plane], image[plane], no_progress)

    def predict(
        self, image: Array, weights: Array, vis: Array, stale: bool, progress: Progress
    ) -> None:
        with self._team(len(image)) as team:
            workspace = self._workspace(len(image), team)
            coarse, gain = self._coarse(image, workspace, team)
            if stale:
                team.map(lambda rows: vis[rows].fill(0), team.slices(len(vis)))
            else:
                claim_pages(vis, team)
            degrid = partial(self._degrid, coarse, workspace, team, progress)
            with self.stopwatch("merging"):
                self.front.predict(self._data(vis, weights, 1 / gain), team, degrid)
        for plane in _faint_planes(coarse):
            if image[plane].any():
                alone = np.zeros(vis[..., plane].shape, vis.dtype)
                self.predict(image[plane], weights[..., plane], alone, False, no_progress)
                vis[..., plane] = alone

    def normal(self, image: Array, weights: Array) -> Array:
        with self._team(len(image)) as team:
            workspace = self._workspace(len(image), team)
            model, model_gain = self._coarse(image, workspace, team)
            no_vis = np.broadcast_to(
                np.zeros((), np.result_type(model, np.complex64)), weights.shape
            )
            # The two rotations of phase would cancel.
            data = self._data(no_vis, weights, 1.0)._replace(paths_m=np.zeros(0))
            degrid = partial(self._degrid, model, workspace, team, no_progress)
            reweigh = partial(self.front.reweigh, team=team, degrid=degrid)
            coarse, gain = self._grid(reweigh, data, workspace, team, no_progress)
            faint = _faint_planes(model, coarse)
            del model, degrid, reweigh
            result = work_array(image.shape, image.dtype, team)  # a solver soon drops it
            self._finish(coarse, result, 1 / gain / model_gain, workspace, team)
        for plane in faint:
            if image[plane].any():
                result[plane] = self.normal(image[plane], weights[..., plane])
        return result

    def _without_zeros(self, vis: Array, team: Team) -> "Pipeline":
        """Sorted again for the other samples alone, where each of several stacks would fetch every
        zero. The design stays, so the image is the same to rounding."""
        kernel, (uvw_m, channels, mask) = self.design.kernel, self.front.left
        is_worth_a_look = self.job.extent.samples > max(mask.size / 2, _FEW_SAMPLES)
        is_fetched_often = kernel.stacks_overlap and not self.front.takes_all
        if not (is_worth_a_look and is_fetched_often and is_mostly_zero(vis)):
            return self
        with self.stopwatch("sorting"):
            mask = mask & vis.astype(bool).any(2).reshape(mask.shape)
            if not mask.any():
                return self
            sorted_samples = lay_out(uvw_m, channels, mask, kernel, team.size, team)
        return replace(self, stacking=Stacking(sorted_samples, self.design.transforms))

    def _workspace(self, planes: int, team: Team) -> Array:
        """Memory that the stacks and the interpolation use in turn, since fresh pages are slow."""
        return self._fresh(self._workspace_reals(planes), team)

    def _fresh(self, shape: int | tuple[int, ...], team: Team) -> Array:
        return work_array(shape, self.design.kernel.dtype, team)

    def _workspace_reals(self, planes: int) -> int:
        return max(
            self.stacking.workspace_reals(planes), self.design.interpolation.workspace_reals(planes)
        )

    def _grid(
        self,
        merge: Callable[[Data], tuple[Data, float]],
        data: Data,
        workspace: Array,
        team: Team,
        progress: Progress,
    ) -> tuple[Array, float]:
        """The coarse image of the data, and the factor by which it was rescaled."""
        coarse = self._fresh(self.stacking.coarse_shape(data.vis.shape[2]), team)

        def attempt(gain: float) -> float:
            with self.stopwatch("merging"):
                left, merged_size = merge(data._replace(gain=gain))
            size = self.stacking.invert(left, coarse, workspace, team).run(
                team, self.stopwatch, progress
            )
            # Nodes that have overflowed would spoil the size, though a rescaling cures them.
            return merged_size if self.front.takes_all else merged_size + size

        return coarse, within_range(attempt, checks.NON_FINITE_VIS)

    def _degrid(
        self, coarse: Array, workspace: Array, team: Team, progress: Progress, data: Data
    ) -> None:
        self.stacking.predict(coarse, data, workspace, team).run(team, self.stopwatch, progress)

    def _finish(
        self, coarse: Array, image: Array, gain: float, workspace: Array, team: Team
    ) -> None:
        claim_pages(image, team)
        steps = self.design.interpolation.to_image(
            coarse, image, self.design.gains._replace(gain=gain), workspace, team
        )
        Schedule(steps).run(team, self.stopwatch)

    def _coarse(self, image: Array, workspace: Array, team: Team) -> tuple[Array, float]:
        """The coarse image of a model, and the factor by which it was rescaled."""
        coarse = self._fresh(self.stacking.coarse_shape(len(image)), team)

        def attempt(gain: float) -> float:
            gains = self.design.gains._replace(gain=gain)
            steps = self.design.interpolation.from_image(coarse, image, gains, workspace, team)
            return Schedule(steps).run(team, self.stopwatch)

        return coarse, within_range(attempt, checks.NON_FINITE_IMAGE)

    def _data(self, vis: Array, weights: Array, gain: float) -> Data:
        no_nodes = np.zeros((0, 0), np.result_type(self.design.kernel.dtype, np.complex64))
        return Data(vis, weights, gain, self.paths_m, no_nodes)

    def _team(self, planes: int = 1) -> Team:
        return Team(costs.threads_repaid(planes * self.call_ns, self.job.threads))


def build(
    uvw_m: Array, channels: Array | Windows, mask: Array, request: Request, stopwatch: Stopwatch
) -> Pipeline | None:
    """None if the mask leaves no sample. `channels` are wavelengths in a metre."""
    sky, epsilon = field_of(request.geometry, request.w_term), request.epsilon
    per_metre = channels.per_metre if isinstance(channels, Windows) else channels
    planning_ns = mask.size * costs.PLANNING_SAMPLE_NS + len(uvw_m) * costs.PLANNING_ROW_NS
    with Team(costs.threads_repaid(planning_ns, request.threads)) as team:
        with stopwatch("planning"):
            for field in flattened(sky, uvw_m, per_metre, mask.size, epsilon), sky:
                terms = Terms(
                    field.reach, epsilon, estimates.likely_sample_ns(field, epsilon), team
                )
                kind: Any = WindowMerging if isinstance(channels, Windows) else Merging
                front: Front = kind(
                    field.sheared(uvw_m, team), channels, mask, request.labels, terms
                )
                extent = measure(*front.left, field, team)
                if not extent.samples:
                    return None
                job = Job(
                    field,
                    extent,
                    with_margin(epsilon, field, extent),
                    request.threads,
                    request.double,
                )
                if design := design_for(job, request.divide_by_n):
                    break
            assert design, "only a snapshot can lack one"
            paths_m = field.paths_m(uvw_m, design.kernel.depth_shift, team)
        pixels = math.prod(sky.geometry.shape)
        call_ns = (
            design.kernel.cost_ns
            + costs.INTERPOLATION_PIXEL_NS * pixels
            + costs.PLANNING_SAMPLE_NS * mask.size
        )
        with stopwatch("sorting"):
            threads = costs.threads_repaid(call_ns, request.threads)
            sorted_samples = lay_out(*front.left, design.kernel, threads, team)
    stacking = Stacking(sorted_samples, design.transforms)
    return Pipeline(paths_m, job, design, front, stacking, call_ns, stopwatch)


def _faint_planes(*coarse_images: Array) -> list[slice]:
    """Those that underflow beside the brightest, whose scale all share. They go again alone."""

    def is_faint(plane: Array) -> bool:
        return not any(np.abs(part).max() > _FAINTEST for part in (plane[len(plane) // 2], plane))

    planes = len(coarse_images[0])
    return [
        slice(plane, plane + 1)
        for plane in range(planes if planes > 1 else 0)
        if any(is_faint(coarse[plane]) for coarse in coarse_images)
    ]
