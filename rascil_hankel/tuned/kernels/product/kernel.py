"""The product kernel's padding, precision and stacks for one job."""

import math
from functools import cached_property

import numpy as np

from rascil_hankel.core import costs
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.kernels.interface import DividedKernel, Kernel
from rascil_hankel.tuned.kernels.product.design import ProductDesign, least_padding
from rascil_hankel.tuned.kernels.product.screen import ScreenFactors
from rascil_hankel.tuned.kernels.product.stamps import SUPPORTS, ProductStamps, make_stamps
from rascil_hankel.tuned.planning import estimates
from rascil_hankel.tuned.planning.axes import Axis
from rascil_hankel.tuned.planning.job import Job
from rascil_hankel.tuned.planning.stacks import Division
from rascil_hankel.tuned.stages.correction import Correction

_MOST_PADDING = 2.2
_THIN = 4  # of one side over the other
_SHALLOWEST = 1e-200  # of a field's depth: the squares of its sides must not underflow


class ProductKernel(DividedKernel):
    name = "product"

    def __init__(
        self,
        job: Job,
        design: ProductDesign,
        axes: tuple[Axis, Axis],
        dtype: type,
        division: Division,
    ) -> None:
        super().__init__(job, axes, dtype, division)
        self._design = design

    @cached_property
    def stamps(self) -> ProductStamps:
        return make_stamps(self._design.tables(self.dtype, self.longest_reach))

    def support_of_step(self) -> Array:
        return self._design.supports.max(0)

    def correction(self) -> Correction:
        return self._design.correction()


def propose(job: Job, rival: Kernel | None) -> Kernel | None:
    if not job.field.is_smooth or -job.field.depth_range[0] < _SHALLOWEST:
        return None
    if rival and _most_saved_ns(job, rival) < 4 * job.threads * costs.PRODUCT_DESIGN_NS:
        return None
    screen, best, limit = ScreenFactors(job.field), None, 50 * job.threads * costs.PRODUCT_DESIGN_NS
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


def _most_saved_ns(job: Job, rival: Kernel) -> float:
    """About what this kernel could save, before it has been designed."""
    half_field = job.geometry.half_field
    if half_field.max() > _THIN * half_field.min():
        return math.inf  # it needs far fewer stacks
    if rival.dtype is np.float64:
        return rival.cost_ns  # it may need less padding, or only single precision
    # It may halve the samples' cost, where the FFTs are cheap enough to allow it more stacks.
    return rival.cost_ns - 3 * rival.stacks_ns


def _at_padding(job: Job, screen: ScreenFactors, padding: float) -> ProductKernel | None:
    extent, axes = job.extent, job.axes(2 * padding * job.geometry.half_field)
    sides = np.array([axis.padded_side for axis in axes])
    design = ProductDesign(job, screen, sides)
    dtype = job.precision(design.amplification)
    if dtype is None or not len(stamp_ns := design.fit((extent.w_most - extent.w_least) / 2)):
        return None
    sample_ns = costs.SAMPLE_NS + estimates.precision_factor(dtype) * stamp_ns
    division = Division(
        job, design.w_step, sample_ns, estimates.stack_ns(*axes, extent.uv_most[0], dtype)
    )
    return ProductKernel(job, design, axes, dtype, division)
