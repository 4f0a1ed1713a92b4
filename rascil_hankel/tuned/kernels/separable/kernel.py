"""The separable kernel's padding, precision and stacks for one job."""

from collections.abc import Iterator

import numpy as np

from rascil_hankel.compiled.simd import PAIRS, padded_columns
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.kernels.interface import Kernel, Stack
from rascil_hankel.tuned.kernels.separable.design import SeparableDesign
from rascil_hankel.tuned.kernels.separable.stamps import SeparableStamps
from rascil_hankel.tuned.planning import costs
from rascil_hankel.tuned.planning.job import Job
from rascil_hankel.tuned.stages.correction import Correction
from rascil_hankel.tuned.stages.samples import TILE

_PADDINGS = (1.25, 1.4, 1.6, 1.8, 2.0, 2.5)
_VECTOR_NS = 1.2
_MARGIN = 1.3  # by which it must beat a rival


class SeparableKernel(Kernel):
    """The samples of step s are spread over the stacks from s on, which are centred on them."""

    name = "separable"

    def __init__(
        self, job: Job, design: SeparableDesign, dtype: type, w_step: float, depth_shift: float
    ) -> None:
        self._job, self._design, self.dtype = job, design, dtype
        self.w_step, self.depth_shift, self.stacks_overlap = w_step, depth_shift, w_step > 0
        self.axes = job.axes(2 * design.padding * job.geometry.half_field)
        self._steps, self._w_taps = (job.steps(w_step), design.support) if w_step else (1, 1)
        support, stamps = design.support, job.extent.samples * self._w_taps
        vectors = support * padded_columns(support) // PAIRS
        stamp_ns = costs.width(dtype) * (vectors * _VECTOR_NS + 3 * support * costs.TERM_NS)
        stacks = min(self._steps + self._w_taps - 1, stamps)
        stack_ns = costs.stack(*self.axes, job.extent.uv_most[0], dtype)
        self.cost_ns = stamps * (costs.SAMPLE_NS + stamp_ns) + stacks * stack_ns

    def bin_of_step(self) -> Array:
        return np.arange(self._steps)

    def stacks(self, occupied_bins: Array) -> Iterator[Stack]:
        support, taps = self._design.support, self._design.taps()
        along_w = taps.T[support - 1 :: -1].copy() if self.w_step else np.ones((1, 1))
        table: Array = taps[None].astype(self.dtype)
        side = TILE + padded_columns(support)
        for last in np.unique(occupied_bins[:, None] + np.arange(self._w_taps)).tolist():
            first = last + 1 - self._w_taps
            stamps = SeparableStamps(table, along_w, first, support, support // 2, side)
            w = self._job.extent.w_least + (last + 1 - support / 2) * self.w_step
            yield Stack(w if self.w_step else 0.0, (first, last + 1), stamps)

    def correction(self) -> Correction:
        sides = np.array([axis.padded_side for axis in self.axes])
        return self._design.correction(self._job.geometry, sides, self.w_step)

    def supports(self) -> tuple[int, ...]:
        return (self._design.support,)


def propose(job: Job, rival: Kernel | None) -> Kernel | None:
    if rival and rival.cost_ns < 10 * costs.DESIGN_NS:
        return None
    best = min(_candidates(job), key=lambda kernel: kernel.cost_ns)
    return None if rival and rival.cost_ns < _MARGIN * best.cost_ns else best


def _candidates(job: Job) -> Iterator[SeparableKernel]:
    low, high = job.geometry.depth_range() if job.w_term else (0.0, 0.0)
    flat = np.pi * job.extent.w_most * (high - low) < job.epsilon / 20
    for padding in _PADDINGS:
        design = SeparableDesign.narrowest(padding, job.epsilon, 2 if flat else 3)
        if design and (dtype := job.precision(design.amplification(2 if flat else 3))):
            w_step = 0.0 if flat else 1 / (padding * (high - low))
            yield SeparableKernel(job, design, dtype, w_step, (low + high) / 2)
