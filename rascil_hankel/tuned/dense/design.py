"""The dense route's kernel, and its grids laid out as one large tile for each stack."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rascil_hankel.compiled.buffers import aligned_copy
from rascil_hankel.compiled.simd import PAIRS, QUAD, padded_columns
from rascil_hankel.compiled.threads import serial_blas
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.dense import choice
from rascil_hankel.tuned.dense.stamps import Grids, Span
from rascil_hankel.tuned.interpolation import Interpolation, even_interpolation
from rascil_hankel.tuned.kernels.separable.along_w import Sliding
from rascil_hankel.tuned.kernels.separable.kernel import SeparableKernel, candidates
from rascil_hankel.tuned.layout import Layout, Panels
from rascil_hankel.tuned.planning.job import Job
from rascil_hankel.tuned.stacking import StackTransforms, Transforms
from rascil_hankel.tuned.stages.correction import Gains, make_gains
from rascil_hankel.tuned.stages.work import STACK, Strips


@dataclass(frozen=True, eq=False)
class DenseDesign:
    kernel: SeparableKernel
    grids: Grids  # with the shape of its cells, but no memory for them
    stack_transforms: StackTransforms
    interpolation: Interpolation
    gains: Gains


@lru_cache(maxsize=16)
@serial_blas()
def dense_design(job: Job, divide_by_n: bool) -> DenseDesign | None:
    """None if the grids would be too large. The job must be on the ladder."""
    fitting = [
        kernel for kernel in candidates(job) if _grid_bytes(kernel) <= choice.MOST_GRID_BYTES
    ]
    if not fitting:
        return None
    kernel, field = min(fitting, key=_cost_ns), job.field
    grids = _grids(kernel)
    return DenseDesign(
        kernel,
        grids,
        StackTransforms(_layout(kernel, grids), Transforms.of(kernel)),
        even_interpolation(field.geometry.shape, kernel.axes, np.float64),
        make_gains(
            field.geometry, field.level, field.tilt, kernel.correction(), field.w_term, divide_by_n
        ),
    )


def _cost_ns(kernel: SeparableKernel) -> float:
    sample_ns = choice.sample_ns(kernel.design.support, kernel.along_w.each, _grid_bytes(kernel))
    stack_ns = kernel.stacks_ns / kernel.along_w.total
    return kernel.job.extent.samples * sample_ns + _stack_count(kernel) * stack_ns


def _grid_bytes(kernel: SeparableKernel) -> int:
    return 8 * math.prod(_shape(kernel))


def _w_steps(kernel: SeparableKernel) -> int:
    return len(kernel.along_w.bin_of_step())


def _stack_count(kernel: SeparableKernel) -> int:
    slides = isinstance(kernel.along_w, Sliding)
    return kernel.along_w.each + (_w_steps(kernel) - 1) * slides


def _span(kernel: SeparableKernel, axis: int) -> Span:
    period = kernel.axes[axis].size
    reach = int(kernel.job.extent.uv_most[axis] * kernel.axes[axis].padded_side) + 2
    is_folded = axis == 0 and not kernel.w_step
    origin = 0 if is_folded else min(reach, period // 2)
    return Span(origin, min(origin + reach, period), period)


def _shape(kernel: SeparableKernel) -> tuple[int, int, int]:
    support = kernel.design.support
    columns = padded_columns(_span(kernel, 0).length + -(-support // QUAD) * QUAD)
    return _stack_count(kernel), _span(kernel, 1).length + support, 2 * columns


def _grids(kernel: SeparableKernel) -> Grids:
    field = kernel.job.field
    to_caller = np.eye(3) if field.to_field is None else np.linalg.inv(field.to_field)
    to_centre = field.centre_direction(kernel.depth_shift) @ to_caller
    return Grids(
        cells=np.broadcast_to(0.0, _shape(kernel)),
        along_u=_span(kernel, 0),
        along_v=_span(kernel, 1),
        to_centre=to_centre,
        rotates=bool(to_centre.any()),
        w_steps=_w_steps(kernel),
        slides=isinstance(kernel.along_w, Sliding),
        support=kernel.design.support,
        each=kernel.along_w.each,
        taps=kernel.stamps.taps,
        w_taps=_w_taps(kernel),
    )


def _w_taps(kernel: SeparableKernel) -> Array:
    if isinstance(kernel.along_w, Sliding):
        return kernel.stamps.taps[None]
    stacks, steps, powers = kernel.stamps.along_w.shape
    taps = np.zeros((steps, powers, padded_columns(stacks)))
    taps[..., :stacks] = kernel.stamps.along_w.transpose(1, 2, 0)
    return aligned_copy(taps)


def _layout(kernel: SeparableKernel, grids: Grids) -> Layout:
    count, rows, pitch = grids.cells.shape
    numbers, columns = np.arange(count + 1), np.arange(0, pitch // 2, PAIRS)
    stacks = np.zeros(count, STACK)
    stacks["w"] = kernel.stacks(np.unique(kernel.bin_of_step())).w
    stacks["side"], stacks["height"], stacks["ring"] = pitch // 2, rows, count
    stacks["strips"], stacks["first_strip"] = len(columns), numbers[:-1] * len(columns)
    halo = (grids.support - 1) // 2  # the taps before a sample's own cell
    top = (-halo - grids.along_v.origin) % grids.along_v.period
    stack_of_strip, first_column = numbers[:-1].repeat(len(columns)), np.tile(columns, count)
    strips = Strips(
        first_column,
        first_piece=stack_of_strip,
        end_piece=stack_of_strip + 1,
        left=np.zeros(count, np.int64),
        top=np.full(count, top),
    )
    cells = first_column[:, None] + np.arange(PAIRS) - halo - grids.along_u.origin
    panels = Panels(numbers[:-1], numbers >= 0, numbers * len(columns), numbers, numbers)
    return Layout(stacks, strips, cells % grids.along_u.period, panels)
