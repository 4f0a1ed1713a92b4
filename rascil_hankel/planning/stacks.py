"""The cheapest division of the w range into stacks, by dynamic programming."""

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.jit import loop


@loop
def divide(histogram: Array, sample_costs: Array, stack_cost: float) -> tuple[Array, float]:
    """Each stack's (centre, reach) in steps of w, from the highest down, and the total cost.

    A sample that is i whole steps from its stack's centre costs `sample_costs[i]`. Dense ranges
    so get narrow stacks and small kernels, and sparse ones wide stacks.
    """
    steps = len(histogram)
    best = np.empty(steps + 1)  # best[e] covers the steps before e
    last = np.empty((steps + 1, 2), np.int64)
    for end in range(steps + 1):
        best[end] = np.inf if end else 0.0
    for centre in range(steps + 1):
        gridding = 0.0
        for reach in range(1, len(sample_costs) + 1):
            start, end = centre - reach, centre + reach
            below = histogram[start] if start >= 0 else 0.0
            above = histogram[end - 1] if end <= steps else 0.0
            gridding += (below + above) * sample_costs[reach - 1]
            # The histogram is of a selection, so a range that looks empty needs stacks too.
            # They are nearly free: those that prove empty are never made.
            cost = best[max(start, 0)] + gridding + stack_cost * (1.0 if gridding else 0.01)
            end = min(end, steps)
            if cost < best[end]:
                best[end], last[end, 0], last[end, 1] = cost, centre, reach
    stacks = np.empty((steps, 2), np.int64)
    count, end = 0, steps
    while end > 0:
        stacks[count, 0], stacks[count, 1] = last[end, 0], last[end, 1]
        end = last[end, 0] - last[end, 1]
        count += 1
    return stacks[:count], best[steps]
