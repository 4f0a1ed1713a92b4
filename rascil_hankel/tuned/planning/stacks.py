"""The cheapest division of the w range into stacks, by dynamic programming."""

from functools import cached_property
from typing import Annotated

import numpy as np

from rascil_hankel.compiled.arguments import Dense, Doubles
from rascil_hankel.compiled.jit import loop
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.planning.job import Job

_TRACE = 1e-6  # of a sample
_CHANCE_GAP = 4  # times the probes' mean spacing
_SPAN = np.dtype([("centre", "i8"), ("reach", "i8")])
Spans = Annotated[Array, Dense(_SPAN)]


class Division:
    """Stacks that each span `reach` steps of w on either side of their `centre`.

    A sample that is i whole steps from its stack's centre costs `sample_costs[i]`. Dense ranges
    so get narrow stacks and small kernels, and sparse ones wide stacks.
    """

    def __init__(self, job: Job, w_step: float, sample_costs: Array, stack_cost: float) -> None:
        extent, self._steps = job.extent, job.steps(w_step)
        probes = np.clip((extent.probes - extent.w_least) / w_step, 0, self._steps - 1)
        counts = np.bincount(probes.astype(np.int64), minlength=self._steps)
        histogram = counts * (extent.samples / max(len(probes), 1))
        # The probes are only a selection, so a range of w without one may still hold samples. It
        # counts as empty only if it is wider than a stack, and too wide to be missed by chance.
        by_chance = _CHANCE_GAP * self._steps // max(len(probes), 1)
        histogram += _TRACE * _nearby(counts, max(len(sample_costs) - 1, by_chance // 2))
        costs, spans = np.full(self._steps + 1, np.inf), np.empty(self._steps + 1, _SPAN)
        spans = spans[: _divide(histogram, sample_costs, stack_cost, costs, spans.copy(), spans)]
        self.w_step, self.cost_ns = w_step, float(costs[-1])
        self.centres, self.reaches = spans["centre"][::-1], spans["reach"][::-1]
        self.stacks_ns = len(spans) * stack_cost

    @cached_property
    def stack_of_step(self) -> Array:
        return np.searchsorted(self.centres + self.reaches, np.arange(self._steps), side="right")


def _nearby(counts: Array, distance: int) -> Array:
    """The sum of the counts within a distance of each."""
    sums = np.pad(counts, (distance + 1, distance)).cumsum()
    return sums[2 * distance + 1 :] - sums[: len(counts)]


@loop
def _divide(
    histogram: Doubles,
    sample_costs: Doubles,
    stack_cost: float,
    best: Doubles,
    last: Spans,
    stacks: Spans,
) -> int:
    """Fills in so many of `stacks`, from the highest down. `best[e]` covers the steps before e."""
    steps, best[0] = len(histogram), 0.0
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
                best[end], last[end].centre, last[end].reach = cost, centre, reach
    count, end = 0, steps
    while end > 0:
        stacks[count] = last[end]
        end = last[end].centre - last[end].reach
        count += 1
    return count
