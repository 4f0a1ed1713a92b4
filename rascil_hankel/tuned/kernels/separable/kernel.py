"""The separable kernel's padding, precision and stacks for one job."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rascil_hankel.compiled.buffers import aligned_copy
from rascil_hankel.compiled.simd import QUAD
from rascil_hankel.core import costs
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.kernels.interface import Kernel, StackDesigns
from rascil_hankel.tuned.kernels.separable.along_w import AlongW, Few, Flat, Sliding
from rascil_hankel.tuned.kernels.separable.design import SeparableDesign
from rascil_hankel.tuned.kernels.separable.stamps import SeparableStamps
from rascil_hankel.tuned.planning import estimates
from rascil_hankel.tuned.planning.job import Job
from rascil_hankel.tuned.stages.correction import Correction

_PADDINGS = (1.25, 1.31, 1.4, 1.6, 1.8, 2.0, 2.5, 3.2)


class SeparableKernel(Kernel):
    name = "separable"

    def __init__(self, job: Job, design: SeparableDesign, along_w: AlongW, dtype: type) -> None:
        self.job, self.design, self.along_w, self.dtype = job, design, along_w, dtype
        self.w_step, self.stacks_overlap = along_w.w_step, along_w.each > 1
        self.depth_shift = sum(job.field.depth_range) / 2
        self.axes = job.axes(2 * design.padding * job.geometry.half_field)
        vectors = design.support * math.ceil(design.support / QUAD) / 2
        stamp_ns = estimates.precision_factor(dtype) * (
            vectors * costs.SEPARABLE_VECTOR_NS + 4 * design.support * costs.TERM_NS
        )
        self.cost_ns = job.extent.samples * along_w.each * (costs.SAMPLE_NS + stamp_ns)
        self.stacks_ns = along_w.total * estimates.stack_ns(
            *self.axes, job.extent.uv_most[0], dtype
        )
        self.cost_ns += self.stacks_ns

    def bin_of_step(self) -> Array:
        return self.along_w.bin_of_step()

    def stacks(self, occupied_bins: Array) -> StackDesigns:
        screens = self.along_w.screens(occupied_bins)
        return StackDesigns(
            w=screens.w + self.job.extent.w_least * bool(self.w_step),
            first_bin=screens.first_bin,
            end_bin=screens.end_bin,
            origin=screens.first_step,
            reach=0,
            support=self.design.support,
        )

    @cached_property
    def stamps(self) -> SeparableStamps:
        taps = aligned_copy(self.design.taps().astype(self.dtype))
        return SeparableStamps(taps, self.along_w.factors(), self.design.support)

    def correction(self) -> Correction:
        along_x, along_y = (
            1 / self.design.taper(self.job.geometry.offsets(i) / self.axes[i].padded_side)
            for i in (0, 1)
        )
        series, scale = self.along_w.series()
        return Correction(along_x, along_y, series, self.depth_shift, scale)

    def supports(self) -> tuple[int, ...]:
        return (self.design.support,)


def propose(job: Job, rival: Kernel | None) -> Kernel | None:
    if rival and rival.cost_ns / rival.preference < _least_cost(job):
        return None
    best = min(candidates(job), key=lambda kernel: kernel.cost_ns)
    return best if best.beats(rival) else None


def _least_cost(job: Job) -> float:
    """A bound that needs no design."""
    (low, high), extent = job.field.depth_range, job.extent
    turns = (extent.w_most - extent.w_least) * (high - low)
    least_support = round(1 - 0.35 * math.log(job.epsilon))
    each = estimates.stacks_of_a_sample(turns, job.epsilon, least_support)
    stacks = min(turns + each, extent.samples)
    axes = job.axes(2 * _PADDINGS[0] * job.geometry.half_field)
    stack_ns = estimates.stack_ns(*axes, extent.uv_most[0], job.precision(1.0) or np.float64)
    return (
        costs.SEPARABLE_DESIGN_NS + 2 * extent.samples * each * costs.SAMPLE_NS + stacks * stack_ns
    )


def candidates(job: Job) -> Iterator[SeparableKernel]:
    low, high = job.field.depth_range
    flat = np.pi * job.extent.w_most * (high - low) < job.epsilon / 20
    short = Flat() if flat else Few.if_short(job)
    # The correction grows about as exp(x^2 + y^2), and the horizon may cut the corners off.
    horizon = (1 + math.hypot(*job.geometry.centre)) / max(job.geometry.half_field.min(), 0.5)
    edges = min(max(horizon**2, 1), 2) if job.field.w_term else 2
    for padding in _PADDINGS:
        options: list[tuple[SeparableDesign, AlongW]] = []
        if short and (design := SeparableDesign.narrowest(padding, job.epsilon, 2)):
            options.append((design, short))
        if not flat and (design := SeparableDesign.narrowest(padding, job.epsilon, 3)):
            options.append((design, Sliding(job, design)))
        for design, along_w in options:
            if dtype := job.precision(design.amplification(edges) * along_w.amplification):
                yield SeparableKernel(job, design, along_w, dtype)
