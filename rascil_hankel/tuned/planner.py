"""The choice of kernel, and with it of padding, precision and stacks."""

from rascil_hankel.tuned.kernels.interface import Kernel
from rascil_hankel.tuned.kernels.product import kernel as product
from rascil_hankel.tuned.kernels.radial import kernel as radial
from rascil_hankel.tuned.kernels.separable import kernel as separable
from rascil_hankel.tuned.planning.job import Job

#: Each sees the best so far, and answers None unless it would take its place.
_PROPOSERS = (radial.propose, product.propose, separable.propose)


def choose(job: Job) -> Kernel:
    best: Kernel | None = None
    for propose in _PROPOSERS:
        best = propose(job, best) or best
    assert best, "the separable kernel serves every job"
    return best
