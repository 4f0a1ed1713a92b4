"""Fit the constants of `rascil_hankel/core/costs.py` to this processor, and print them.

python -m examples.benchmarks.fit_costs

Constants that always act together form a group. Each group gets one factor: the median, over some
jobs on one thread, of what was measured over what the model gave.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np

from examples.workloads import Workload, timed, workload
from rascil_hankel import Plan, predict_sources
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import costs
from rascil_hankel.sources import painting
from rascil_hankel.tuned import planner
from rascil_hankel.tuned.merging import skeleton
from rascil_hankel.tuned.planning import snapshot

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
    "narrow sample": ["NARROW_SAMPLE_NS"],
    "wide sample": ["WIDE_SAMPLE_NS"],
    "horizon sample": ["HORIZON_SAMPLE_NS"],
    "coarse pixels": ["SNAPSHOT_STACK_PIXEL_NS"],
    "turns in a stack": ["TURNS_IN_STACK"],
    "narrow turns": ["NARROW_SNAPSHOT_TURNS"],
    "wide turns": ["WIDE_SNAPSHOT_TURNS"],
    "snapshot design": ["SNAPSHOT_DESIGN_NS"],
    "bundle design": ["BUNDLE_DESIGN_NS"],
    "patch call": ["PATCH_CALL_NS"],
    "patch samples": ["PATCH_SAMPLE_NS"],
    "patch stacks": ["PATCH_STACK_PIXEL_NS"],
    "painting": ["PAINTED_TAP_NS"],
    "threads": ["THREAD_NS"],
}
EPSILON = 1e-4
#: A group, what was measured, and what the model gave, in the unit of its constants.
Measurement = tuple[str, float, float]


def least_ns(work: Callable[[], object]) -> float:
    return 1e9 * timed(work, 3, math.inf)[0]


def inverted(job: Workload, kernel: str | None = None) -> tuple[Plan, dict[str, float]]:
    """A plan with the kernel of that name, or the best, and the nanoseconds of its stages."""
    proposers = [getattr(planner, kernel).propose] if kernel else planner._PROPOSERS
    make = partial(Plan, job.uvw_m, job.freq_hz, job.size, job.cell_rad, threads=1)
    vis = job.noise()
    with mock.patch.object(planner, "_PROPOSERS", proposers):
        make().invert(vis)  # compiles
        plan = make()
    plan.invert(vis)
    stages_ns = {stage: 1e9 * seconds for stage, seconds in plan.timings.items()}
    stages_ns["FFT"] = sum(ns for stage, ns in stages_ns.items() if stage.startswith("FFT"))
    return plan, stages_ns


def stages(job: Workload, name: str) -> Iterator[Measurement]:
    """The stages of one invert with the kernel of that name."""
    plan, stages_ns = inverted(job, name)
    kernel = plan._pipeline.design.kernel
    proposer = getattr(planner, name).propose
    design_ns = 1e9 * timed(partial(proposer, replace(kernel.job, threads=10**6), None))[0]
    planning_ns = job.samples * costs.PLANNING_SAMPLE_NS + len(job.uvw_m) * costs.PLANNING_ROW_NS
    yield f"{name} stamps", stages_ns["gridding"], kernel.cost_ns - kernel.stacks_ns
    yield f"{name} design", design_ns, getattr(costs, f"{name.upper()}_DESIGN_NS")
    yield "stacks", stages_ns["FFT"], kernel.stacks_ns
    yield "interpolation", stages_ns["interpolation"], job.size**2 * costs.INTERPOLATION_PIXEL_NS
    yield "planning", stages_ns["planning"] + stages_ns["sorting"] - design_ns, planning_ns
    nodes = plan.choices["gridded_samples"]
    if nodes < job.samples / 2:
        yield "merging", stages_ns["merging"], job.samples * costs.MEMBER_NS + nodes * costs.NODE_NS


def turns_in_a_stack(plan: Plan) -> float:
    job = plan._pipeline.job
    turns = (job.extent.w_most - job.extent.w_least) * -job.field.depth_range[0]
    return float(turns) / plan.choices["stacks"]


def rough_figures(job: Workload, kind: str) -> Iterator[Measurement]:
    """What a sample and a stack cost in the plan that is chosen for a field of this kind."""
    plan, stages_ns = inverted(job)
    sample_ns = stages_ns["gridding"] / plan.choices["gridded_samples"]
    yield f"{kind} sample", sample_ns, getattr(costs, f"{kind.upper()}_SAMPLE_NS")
    if kind == "horizon":
        return
    x, y = plan._pipeline.design.kernel.axes
    stacks = plan.choices["stacks"]
    pixel_ns = stages_ns["FFT"] / (stacks * x.count * y.count)
    yield "coarse pixels", pixel_ns, costs.SNAPSHOT_STACK_PIXEL_NS
    yield "patch stacks", stages_ns["FFT"] / (stacks * job.size**2), costs.PATCH_STACK_PIXEL_NS
    yield "patch samples", sample_ns, costs.PATCH_SAMPLE_NS
    if kind == "wide":
        yield "turns in a stack", turns_in_a_stack(plan), costs.TURNS_IN_STACK


def snapshot_turns(job: Workload, kind: str) -> Iterator[Measurement]:
    """The turns that a stack bridges above a snapshot's plane, however dear that is."""
    with mock.patch.object(snapshot._CostModel, "snapshot_ns", return_value=0):
        plan = Plan(job.uvw_m, job.freq_hz, job.size, job.cell_rad, threads=1)
    assert plan.choices["snapshot"]
    yield f"{kind} turns", turns_in_a_stack(plan), getattr(costs, f"{kind.upper()}_SNAPSHOT_TURNS")


def overheads(job: Workload) -> Iterator[Measurement]:
    """The costs that do not grow with a job."""
    small = replace(job.every(200), size=128)
    make = partial(Plan, small.uvw_m, small.freq_hz, small.size, small.cell_rad)
    image = np.ones((small.size, small.size), np.float32)
    call_ns = least_ns(lambda: make(threads=1).predict(image))
    yield "patch call", call_ns, costs.PATCH_CALL_NS
    with mock.patch.object(costs, "threads_repaid", lambda _, most: most):
        threaded_ns = least_ns(lambda: make(threads=2).predict(image))
    yield "threads", threaded_ns - call_ns / 2, costs.THREAD_NS
    sky = make()._pipeline.job.field
    design_ns = least_ns(lambda: snapshot._snapshot_of.__wrapped__(sky, (0.3, 0.2)))
    yield "snapshot design", design_ns + call_ns / 2, costs.SNAPSHOT_DESIGN_NS
    members = np.arange(256)
    design_ns = least_ns(lambda: skeleton.design(members, members[None] / 16, EPSILON))
    yield "bundle design", design_ns, costs.BUNDLE_DESIGN_NS


def sources(job: Workload) -> Iterator[Measurement]:
    rng = np.random.default_rng(0)
    few = 16  # so that they are summed directly
    lm = rng.uniform(-0.2, 0.2, (few, 2))
    call = partial(predict_sources, job.uvw_m, job.freq_hz, lm, np.ones(few), threads=1)
    yield "direct sum", least_ns(call), few * job.samples * costs.DIRECT_POINT_NS
    many = 50_000
    brush = painting.make_brush(2.0, EPSILON)
    places = np.sort(rng.uniform(100, 900, (many, 2)), axis=0)
    strokes = painting.strokes(places, np.zeros((many, 2, 2)))
    image = np.zeros((1000, 1000), np.float32)
    paint = partial(painting.paint, brush, strokes, np.ones(many), image, Team())
    taps = painting.tap_count(2.0, EPSILON)
    yield "painting", least_ns(paint), many * taps * (24 + taps) * costs.PAINTED_TAP_NS


def measurements() -> Iterator[Measurement]:
    wide = workload("paper-small")
    narrow = workload("meerkat")
    for job in wide, replace(wide, size=1500):
        yield from stages(job, "radial")
    for job in narrow, replace(narrow, size=2048):
        yield from stages(job, "product")
        yield from stages(replace(job, size=job.size // 2), "separable")
    yield from rough_figures(narrow, "narrow")
    yield from rough_figures(wide, "wide")
    yield from rough_figures(replace(wide, size=1024, cell_rad=1 / 512), "horizon")
    yield from snapshot_turns(workload("flagged"), "narrow")
    yield from snapshot_turns(workload("mwa"), "wide")
    yield from overheads(wide)
    yield from sources(wide)


def scaled(value: float | dict[int, float], factor: float) -> float | dict[int, float]:
    if isinstance(value, dict):
        return {key: float(f"{part * factor:.2g}") for key, part in value.items()}
    return float(f"{value * factor:.2g}")


if __name__ == "__main__":
    ratios = defaultdict(list)
    for group, measured, modelled in measurements():
        ratios[group].append(measured / modelled)
    for group, found in ratios.items():
        print(f"# {group}: {min(found):.2f} to {max(found):.2f} times the model")
        for constant in GROUPS[group]:
            print(constant, "=", scaled(getattr(costs, constant), np.median(found)))
