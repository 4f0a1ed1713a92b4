"""The product kernel's padding, precision and stacks for one job."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.kernels.interface import Kernel, Stack
from rascil_hankel.tuned.kernels.product.design import ProductDesign, least_padding
from rascil_hankel.tuned.kernels.product.screen import Screen
from rascil_hankel.tuned.kernels.product.stamps import SUPPORTS, Tables, make_stamps
from rascil_hankel.tuned.planning import costs
from rascil_hankel.tuned.planning.axes import Axis
from rascil_hankel.tuned.planning.job import Job
from rascil_hankel.tuned.planning.stacks import Division
from rascil_hankel.tuned.stages.correction import Correction

_MOST_PADDING = 2.2
_DESIGN_NS = 3e6
_SHALLOWEST = 1e-200  # of a field's depth: the squares of its sides must not underflow


class ProductKernel(Kernel):
    name = "product"

    def __init__(
        self,
        job: Job,
        design: ProductDesign,
        axes: tuple[Axis, Axis],
        dtype: type,
        division: Division,
    ) -> None:
        self.job, self._design, self._division = job, design, division
        self.axes, self.dtype = axes, dtype
        self.w_step, self.cost_ns = design.w_step, division.cost_ns

    @cached_property
    def _tables(self) -> Tables:
        return self._design.tables(self.dtype, int(self._division.reaches.max()))

    def bin_of_step(self) -> Array:
        return self._division.stack_of_step()

    def stacks(self, occupied_bins: Array) -> Iterator[Stack]:
        centres, reaches = self._division.centres.tolist(), self._division.reaches.tolist()
        for number in occupied_bins.tolist():
            w = self.job.extent.w_least + centres[number] * self.w_step
            stamps = make_stamps(self._tables, centres[number], reaches[number])
            yield Stack(w, (number, number + 1), stamps)

    def correction(self) -> Correction:
        return self._design.correction()

    def supports(self) -> tuple[int, ...]:
        return tuple(sorted({*self._design.supports[0, : self._division.reaches.max()].tolist()}))


def propose(job: Job, rival: Kernel | None) -> Kernel | None:
    if not job.field.is_smooth or -job.field.depth_range[0] < _SHALLOWEST:
        return None
    if rival and rival.cost_ns < 100 * job.threads * _DESIGN_NS:
        return None
    screen, best, limit = Screen(job.field), None, 50 * job.threads * _DESIGN_NS
    paddings = [
        least_padding(support, job.epsilon) * more for support in SUPPORTS for more in (1, 1.12)
    ]
    for padding in (padding for padding in paddings if padding < _MOST_PADDING):
        found = _at_padding(job, screen, padding)
        best = found if found and found.beats(best) else best
        # Another padding may save a tenth of the cost, and its design runs on one thread.
        if best and best.cost_ns < (limit := limit * 2):
            break
    return best if best and best.beats(rival) else None


def _at_padding(job: Job, screen: Screen, padding: float) -> ProductKernel | None:
    extent, axes = job.extent, job.axes(2 * padding * job.geometry.half_field)
    sides = np.array([axis.padded_side for axis in axes])
    design = ProductDesign(job, screen, sides)
    dtype = job.precision(design.amplification)
    if dtype is None or not len(stamp_ns := design.fit((extent.w_most - extent.w_least) / 2)):
        return None
    sample_ns = costs.SAMPLE_NS + costs.width(dtype) * stamp_ns
    division = Division(job, design.w_step, sample_ns, costs.stack(*axes, extent.uv_most[0], dtype))
    return ProductKernel(job, design, axes, dtype, division)
