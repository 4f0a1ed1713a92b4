"""Fit the constants of `rascil_hankel/core/costs.py` to this processor, and print them.

python -m examples.benchmarks.fit_costs

Constants that always act together form a group. Each group gets one factor: the median, over some
jobs on one thread, of the time that it took over the time that the model gave it. Constants that
are thresholds, or rough figures for a plan that has not been designed, are not fitted.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np

from examples.workloads import Workload, timed, workload
from rascil_hankel import Plan, predict_sources
from rascil_hankel.core import costs
from rascil_hankel.tuned import planner

GROUPS = {
    "radial stamps": ["SAMPLE_NS", "TERM_NS", "RADIAL_VECTOR_NS"],
    "product stamps": ["PRODUCT_TERM_NS", "PRODUCT_ROW_NS"],
    "separable stamps": ["SEPARABLE_VECTOR_NS"],
    "radial design": ["RADIAL_DESIGN_NS"],
    "product design": ["PRODUCT_DESIGN_NS"],
    "separable design": ["SEPARABLE_DESIGN_NS"],
    "stacks": ["FFT_POINT_NS", "FFT_STAGE_NS", "SCREEN_PIXEL_NS", "STACK_WAIT_NS"],
    "interpolation": ["INTERPOLATION_PIXEL_NS", "WARP_PIXEL_NS"],
    "planning": ["PLANNING_SAMPLE_NS", "PLANNING_ROW_NS", "TRACK_ROW_NS"],
    "merging": ["MEMBER_NS", "NODE_NS"],
    "direct sum": ["DIRECT_POINT_NS", "DIRECT_GAUSSIAN_NS", "DIRECT_PLANE_NS"],
}
#: A group, the seconds that it took, and the nanoseconds that the model gave it.
Measurement = tuple[str, float, float]


def measure(job: Workload, name: str) -> Iterator[Measurement]:
    """One invert of the job with the kernel of that name."""
    proposer = getattr(planner, name).propose
    make = partial(Plan, job.uvw_m, job.freq_hz, job.size, job.cell_rad, threads=1)
    with mock.patch.object(planner, "_PROPOSERS", [proposer]):
        make().invert(vis := job.noise())  # compiles
        plan = make()
    plan.invert(vis)
    seconds, kernel = plan.timings, plan._pipeline.design.kernel
    design_s = timed(partial(proposer, replace(kernel.job, threads=10**6), None))[0]
    fft_s = sum(value for stage, value in seconds.items() if stage.startswith("FFT"))
    planning_s = seconds["planning"] + seconds["sorting"] - design_s
    planning_ns = job.samples * costs.PLANNING_SAMPLE_NS + len(job.uvw_m) * costs.PLANNING_ROW_NS
    yield f"{name} stamps", seconds["gridding"], kernel.cost_ns - kernel.stacks_ns
    yield f"{name} design", design_s, getattr(costs, f"{name.upper()}_DESIGN_NS")
    yield "stacks", fft_s, kernel.stacks_ns
    yield "interpolation", seconds["interpolation"], job.size**2 * costs.INTERPOLATION_PIXEL_NS
    yield "planning", planning_s, planning_ns
    if (nodes := plan.choices["gridded_samples"]) < job.samples / 2:
        yield "merging", seconds["merging"], job.samples * costs.MEMBER_NS + nodes * costs.NODE_NS


def measurements() -> Iterator[Measurement]:
    wide, narrow = workload("paper-small"), workload("meerkat")
    for job in wide, replace(wide, size=1500):
        yield from measure(job, "radial")
    for job in narrow, replace(narrow, size=2048):
        yield from measure(job, "product")
        yield from measure(replace(job, size=job.size // 2), "separable")
    sources = 16  # so few that they are summed directly
    lm = np.random.default_rng(0).uniform(-0.2, 0.2, (sources, 2))
    call = partial(predict_sources, wide.uvw_m, wide.freq_hz, lm, np.ones(sources), threads=1)
    yield "direct sum", timed(call, 3, math.inf)[0], sources * wide.samples * costs.DIRECT_POINT_NS


def scaled(value: float | dict[int, float], factor: float) -> float | dict[int, float]:
    if isinstance(value, dict):
        return {key: float(f"{part * factor:.2g}") for key, part in value.items()}
    return float(f"{value * factor:.2g}")


if __name__ == "__main__":
    ratios = defaultdict(list)
    for group, seconds, modelled_ns in measurements():
        ratios[group].append(seconds * 1e9 / modelled_ns)
    for group, found in ratios.items():
        print(f"# {group}: {min(found):.2f} to {max(found):.2f} times the model")
        for constant in GROUPS[group]:
            print(constant, "=", scaled(getattr(costs, constant), np.median(found)))
