"""The radial kernel's padding, precision and stacks for one job."""

import math
from functools import cached_property

import numpy as np

from rascil_hankel.core import costs
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.kernels.interface import DividedKernel, Kernel
from rascil_hankel.tuned.kernels.radial import footprints
from rascil_hankel.tuned.kernels.radial.design import RadialDesign
from rascil_hankel.tuned.kernels.radial.image_error import NEAREST_ALIAS
from rascil_hankel.tuned.kernels.radial.stamps import RadialStamps, make_stamps
from rascil_hankel.tuned.planning import estimates
from rascil_hankel.tuned.planning.axes import Axis
from rascil_hankel.tuned.planning.job import Job
from rascil_hankel.tuned.planning.stacks import Division
from rascil_hankel.tuned.stages.correction import Correction

# Factors on the padding that is usually best: where the FFTs matter, and where samples dominate.
_PADDING_TRIALS, _CROWDED_TRIALS = (1.0, 1.2, 1.1, 1.35), (1.0, 1.7, 1.3, 1.18)
_CORNER = 0.8  # the greatest radius of a field's corner: n steepens beyond it
_FEW_SAMPLES = 50_000  # too few to repay the design of every width of kernel
_MANY_SAMPLES = 500_000


class RadialKernel(DividedKernel):
    name = "radial"
    preference = 1.2  # wide fields keep the paper's kernel, unless another is clearly cheaper

    def __init__(
        self,
        job: Job,
        design: RadialDesign,
        axes: tuple[Axis, Axis],
        dtype: type,
        division: Division,
    ) -> None:
        super().__init__(job, axes, dtype, division)
        self._design = design

    @cached_property
    def stamps(self) -> RadialStamps:
        return make_stamps(self._design.tables(self.dtype, self.longest_reach))

    def support_of_step(self) -> Array:
        return self._design.supports

    def correction(self) -> Correction:
        return self._design.correction()


def propose(job: Job, rival: Kernel | None) -> Kernel | None:
    field, corner = job.field, math.hypot(*job.geometry.half_field)
    if not (field.w_term and field.is_wide and field.is_round and corner < _CORNER):
        return None
    usual, best, factors = 1.1 - 0.085 * math.log10(job.epsilon), None, _PADDING_TRIALS
    for trial in range(len(factors)):
        # Another trial may save a tenth of the cost, and runs on one thread.
        if best and best.cost_ns < 20 * trial**2 * job.threads * costs.RADIAL_DESIGN_NS:
            break
        found = _at_padding(job, usual * factors[trial])
        if found and (not best or found.cost_ns < best.cost_ns):
            best = found
        if best and not trial and best.stacks_ns < 0.1 * best.cost_ns:
            factors = _CROWDED_TRIALS
    return best if best and best.beats(rival) else None


def _at_padding(job: Job, padding: float) -> RadialKernel | None:
    half = job.geometry.half_field
    axes = job.axes(half + (2 * padding - 1) * half.max())
    sides = np.array([axis.padded_side for axis in axes])
    if min(sides - half) < NEAREST_ALIAS * max(sides):  # one pixel is wider than the other axis
        return None
    design = RadialDesign(job.geometry, sides, job.epsilon)
    kernels = (_in_precision(job, design, axes, d) for d in job.precisions(design.amplification))
    return next(filter(None, kernels), None)


def _in_precision(
    job: Job, design: RadialDesign, axes: tuple[Axis, Axis], dtype: type
) -> RadialKernel | None:
    extent = job.extent
    stack_cost = estimates.stack_ns(*axes, extent.uv_most[0], dtype)
    enough = (
        job.steps(design.w_step) * stack_cost / (2 * costs.RADIAL_DESIGN_NS)
    )  # stacks cost a design
    widths: tuple[float, ...] = (
        footprints.RADII[1::2] if extent.samples < _FEW_SAMPLES else footprints.RADII
    )
    if dtype is np.float64 and extent.samples > _MANY_SAMPLES:
        widths = footprints.FINE_RADII
    radii, terms = design.fit((extent.w_most - extent.w_least) / 2, enough, widths)
    if not (held := design.steps_held(dtype)):
        return None
    radii, terms = radii[:held], terms[:held]
    vectors = 4 * np.array([len(footprints.footprint(radius)) for radius in radii])
    stamp_ns = (
        estimates.precision_factor(dtype)
        * vectors
        * (terms * costs.TERM_NS + costs.RADIAL_VECTOR_NS)
    )
    division = Division(job, design.w_step, costs.SAMPLE_NS + stamp_ns, stack_cost)
    return RadialKernel(job, design, axes, dtype, division)
