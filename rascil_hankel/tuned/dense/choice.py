"""Whether a call should take the dense route, judged before anything is designed for it."""

import math

import numpy as np

from rascil_hankel.compiled.simd import QUAD
from rascil_hankel.core import costs
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.planning import estimates
from rascil_hankel.tuned.planning.field import Field
from rascil_hankel.tuned.planning.ladder import MOST_SAMPLES

#: Of all stacks' grids together. Beyond it they leave the cache.
MOST_GRID_BYTES = 24 << 20
_PIXEL_BYTES = 20  # of one stack's grid, at the least padding
_PROBED_ROWS = 128
_USUAL_PADDING = 1.7


def sample_ns(support: int, stacks: int) -> float:
    """The cost of one sample that lies in so many stacks."""
    quads = stacks * support * math.ceil(support / QUAD)
    return costs.DENSE_SAMPLE_NS + quads * costs.DENSE_QUAD_NS


def is_promising(
    field: Field, uvw_m: Array, per_metre: Array, samples: int, epsilon: float, threads: int
) -> bool:
    pixels = math.prod(field.geometry.shape)
    if not 0 < samples <= MOST_SAMPLES or pixels * _PIXEL_BYTES > MOST_GRID_BYTES:
        return False
    turns = _turns_of_w(field, uvw_m, per_metre)
    support = round(1.5 - math.log10(epsilon))
    each = _stacks_of_a_sample(turns, epsilon, support)
    stacks = each + _USUAL_PADDING * turns * (each == support)
    if not stacks * pixels * _PIXEL_BYTES <= MOST_GRID_BYTES:  # or it is not a number
        return False
    stack_ns = pixels * costs.DENSE_STACK_PIXEL_NS
    dense_ns = samples * sample_ns(support, each) + stacks * stack_ns

    # A plan's kernels bridge w, unless the field reaches the horizon.
    planned_stacks = 1 + turns / costs.TURNS_IN_STACK if field.is_smooth else stacks
    planned_stack_ns = stack_ns / (2 if epsilon >= estimates.SINGLE_EPSILON else 1)
    planned_sample_ns = estimates.likely_sample_ns(field, epsilon) + costs.PLANNING_SAMPLE_NS
    planned_ns = samples * planned_sample_ns + planned_stacks * planned_stack_ns
    return dense_ns < costs.PLAN_CALL_NS + planned_ns / costs.threads_repaid(planned_ns, threads)


def _turns_of_w(field: Field, uvw_m: Array, per_metre: Array) -> float:
    """Across the field's depth, at the largest w of some rows."""
    if not field.w_term:
        return 0.0
    probes_m = np.abs(uvw_m[:: len(uvw_m) // _PROBED_ROWS | 1, 2])
    w_most_m = probes_m.max(where=probes_m < 1e100, initial=0)  # masked rows may hold anything
    return float(w_most_m) * float(per_metre.max()) * float(field.reach[2])


def _stacks_of_a_sample(turns: float, epsilon: float, most: int) -> int:
    """The terms of a Chebyshev series in w that meet epsilon, or else a kernel's support."""
    error = 2.0
    for terms in range(1, most):
        error *= math.pi * turns / 4 / terms
        if error < epsilon:
            return terms
    return most
