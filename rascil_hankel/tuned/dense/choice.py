"""Whether a call should take the dense route, judged before anything is designed for it."""

import math

import numpy as np

from rascil_hankel.compiled.simd import QUAD
from rascil_hankel.core import costs
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.merging.skeleton import spare_nodes
from rascil_hankel.tuned.planning import estimates
from rascil_hankel.tuned.planning.field import Field
from rascil_hankel.tuned.planning.ladder import MOST_SAMPLES

#: Of all stacks' grids together. Beyond it they leave the cache.
MOST_GRID_BYTES = 24 << 20
_CACHE_BYTES = 4 << 20
_PIXEL_BYTES = 20  # of one stack's grid, at the least padding
_PROBED_ROWS = 128
_USUAL_PADDING = 1.7
_USUAL_SUPPORT = 9  # in double precision


def sample_ns(support: int, stacks: int, grid_bytes: float) -> float:
    """The cost of one sample that lies in so many stacks. The samples are not sorted, so larger
    grids miss the cache more often."""
    quads = stacks * support * math.ceil(support / QUAD)
    quad_ns = costs.DENSE_QUAD_NS + costs.DENSE_MISS_NS * min(grid_bytes / _CACHE_BYTES, 1)
    return costs.DENSE_SAMPLE_NS + quads * quad_ns


def is_promising(
    field: Field, uvw_m: Array, per_metre: Array, samples: int, epsilon: float, threads: int
) -> bool:
    pixels = math.prod(field.geometry.shape)
    if not 0 < samples <= MOST_SAMPLES or pixels * _PIXEL_BYTES > MOST_GRID_BYTES:
        return False
    probes_m = np.abs(uvw_m[:: len(uvw_m) // _PROBED_ROWS | 1])
    probes_m[~(probes_m < 1e100)] = 0  # masked rows may hold anything
    turns = float(probes_m[:, 2].max()) * float(per_metre.max()) * float(field.reach[2])
    support = round(1.5 - math.log10(epsilon))
    each = estimates.stacks_of_a_sample(turns, epsilon, support)
    stacks = each + _USUAL_PADDING * turns * (each == support)
    grid_bytes = stacks * pixels * _PIXEL_BYTES
    if not grid_bytes <= MOST_GRID_BYTES:  # or it is not a number
        return False
    stack_ns = pixels * costs.DENSE_STACK_PIXEL_NS
    dense_ns = samples * sample_ns(support, each, grid_bytes) + stacks * stack_ns

    # A plan's kernels bridge w, unless the field reaches the horizon.
    planned_stacks = 1 + turns / costs.TURNS_IN_STACK if field.is_smooth else stacks
    planned_stack_ns = stack_ns / (2 if epsilon >= estimates.SINGLE_EPSILON else 1)
    planned_ns = samples * estimates.likely_sample_ns(field, epsilon)
    planned_ns *= max(support / _USUAL_SUPPORT, 1) ** 3  # along u, v and w
    if planned_ns > costs.WORTH_A_LOOK_NS:
        share = _share_of_nodes(probes_m @ field.reach, per_metre, samples / len(uvw_m), epsilon)
        merging_ns = samples * costs.MEMBER_NS + costs.BUNDLE_DESIGN_NS
        planned_ns = min(planned_ns, share * planned_ns + merging_ns)
    planned_ns += samples * costs.PLANNING_SAMPLE_NS + planned_stacks * planned_stack_ns
    return dense_ns < costs.PLAN_CALL_NS + planned_ns / costs.threads_repaid(planned_ns, threads)


def _share_of_nodes(paths_m: Array, per_metre: Array, channels: float, epsilon: float) -> float:
    """About what a plan has left to grid when it has merged the channels of such rows."""
    with np.errstate(over="ignore", invalid="ignore"):
        nodes = 2 * np.ptp(per_metre) * paths_m + spare_nodes(epsilon)
    return float(np.fmin(nodes / channels, 1).mean())
