"""All of a plan that follows from its job, whatever the samples. Small jobs share it."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from rascil_hankel.compiled.threads import serial_blas
from rascil_hankel.core.arrays import bytes_in
from rascil_hankel.core.base_plan import SMALLER_IMAGE
from rascil_hankel.core.machine import require_memory
from rascil_hankel.tuned.interpolation import Interpolation, even_interpolation
from rascil_hankel.tuned.kernels.interface import Kernel
from rascil_hankel.tuned.planner import choose
from rascil_hankel.tuned.planning.job import Job
from rascil_hankel.tuned.planning.ladder import on_ladder
from rascil_hankel.tuned.planning.snapshot import SnapshotField
from rascil_hankel.tuned.stacking import Transforms
from rascil_hankel.tuned.stages.correction import Gains, factored, make_gains
from rascil_hankel.tuned.warping import Warping


@dataclass(frozen=True, eq=False)
class Design:
    kernel: Kernel
    transforms: Transforms
    interpolation: Interpolation
    gains: Gains

    @cached_property
    def held_bytes(self) -> int:
        """Counted once, for all the plans that share it."""
        return bytes_in(vars(self))


def design_for(job: Job, divide_by_n: bool) -> Design | None:
    """None if the job is a snapshot that no grid or no kernel can serve."""
    if rounded := on_ladder(job):
        return shared_design(rounded, divide_by_n)
    extent = replace(job.extent, probe=job.extent.probes.copy)  # or it would hold the samples
    return _design(replace(job, extent=extent), divide_by_n)


@serial_blas()
def _design(job: Job, divide_by_n: bool) -> Design | None:
    sky, warping = job.field, None
    if isinstance(job.field, SnapshotField):
        sky, warping = job.field.sky, Warping(job, job.field)
        if not warping.is_possible:
            return None
    kernel, shape = choose(warping.job if warping else job), sky.geometry.shape
    x, y = kernel.axes
    what = "an image of {} x {} pixels".format(*shape)
    require_memory(16.0 * x.count * y.count, what, SMALLER_IMAGE)
    correction = kernel.correction()
    if not warping:
        interpolation = even_interpolation(shape, kernel.axes, kernel.dtype)
    elif len(correction.series) == 1:
        interpolation = warping.interpolation(kernel)
        correction = correction._replace(along_x=np.ones(shape[0]), along_y=np.ones(shape[1]))
    else:  # a taper in depth would widen the bandlimit
        return None
    gains = make_gains(sky.geometry, sky.level, sky.tilt, correction, sky.w_term, divide_by_n)
    return Design(kernel, Transforms.of(kernel), interpolation, factored(gains, job.epsilon))


shared_design = lru_cache(maxsize=16)(_design)
