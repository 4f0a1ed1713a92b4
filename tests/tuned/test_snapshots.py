"""Baselines near a plane are imaged with little w, and resampled."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Problem, adjointness_error, noise, relative_error

from rascil_hankel.core import costs
from rascil_hankel.tuned import planner
from rascil_hankel.tuned.design import shared_design
from rascil_hankel.tuned.planning import snapshot


@pytest.fixture
def eager(monkeypatch):
    """Small jobs would not repay it."""
    monkeypatch.setattr(costs, "WARP_PIXEL_NS", -1e3)
    monkeypatch.setattr(costs, "SNAPSHOT_DESIGN_NS", 0)


def coplanar(rng, slope=(0.5, -0.3), height=0.2, shape=(160, 160), **case):
    problem = Problem.random(rng, shape, w=height, **case)
    problem.uvw_m[:, 2] += problem.uvw_m[:, :2] @ slope
    return problem


@pytest.mark.parametrize("epsilon", [1e-1, 1e-2, 1e-4, 1e-5, 1e-7, 1e-10, 1e-12])
@pytest.mark.parametrize(
    "case",
    [
        {},
        {"slope": (0, 0.9), "field": 0.2, "height": 0},
        {"shape": (301, 200), "fill": 0.3, "aspect": 1.3, "field": 0.45},
        {"centre": (0.3, -0.2), "field": 0.1, "slope": (-0.4, 0.1)},
        {"fill": 2.5, "height": 3},
    ],
    ids=str,
)
def test_both_directions_meet_epsilon_and_are_adjoint(rng, eager, case, epsilon):
    problem = coplanar(rng, **case)
    plan = problem.check(rng, epsilon, np.float32 if epsilon > 1e-5 else np.float64)
    assert plan.choices["snapshot"]
    rounding = np.finfo(plan.choices["precision"]).eps
    assert adjointness_error(plan, rng, problem, (2,)) < 50 * rounding


def test_with_the_separable_kernel(rng, eager, monkeypatch):
    monkeypatch.setattr(planner, "_PROPOSERS", [planner.separable.propose])
    shared_design.cache_clear()
    choices = coplanar(rng, centre=(0.1, 0.0)).check(rng, 1e-6).choices
    shared_design.cache_clear()
    assert choices["snapshot"] and choices["kernel"] == "separable"


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(32, 260), st.integers(32, 260)),
    field=st.sampled_from([0.05, 0.3, 0.7, 1.3, 2.0]),
    slope=st.tuples(st.floats(-2, 2), st.floats(-2, 2)),
    radius=st.sampled_from([0, 0.3, 0.7]),
    digits=st.floats(1, 10),
)
def test_any_plane_and_field_out_to_the_horizon(seed, shape, field, slope, radius, digits):
    """Some of these refuse a snapshot, and must be right without one."""
    rng = np.random.default_rng(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(costs, "WARP_PIXEL_NS", -1e3)
        problem = coplanar(rng, slope, 0.5, shape, field=field, rows=200, centre=(0, radius))
        problem.check(rng, 10**-digits)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(120, 260), st.integers(120, 260)),
    field=st.floats(0.25, 0.5),
    steepness=st.floats(0.4, 0.9),
    azimuth=st.floats(0, 2 * np.pi),
    digits=st.floats(2, 10),
)
def test_any_moderate_plane_takes_a_snapshot(seed, shape, field, steepness, azimuth, digits):
    rng = np.random.default_rng(seed)
    slope = steepness * np.cos(azimuth), steepness * np.sin(azimuth)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(costs, "WARP_PIXEL_NS", -1e3)
        patch.setattr(costs, "SNAPSHOT_DESIGN_NS", 0)
        problem = coplanar(rng, slope, 0.2, shape, field=field, rows=200)
        chosen = problem.check(rng, 10**-digits).choices["snapshot"]
    assert chosen == pytest.approx(slope, abs=0.02)


def test_rows_far_off_the_plane_that_no_probe_has_seen(rng, eager):
    problem = coplanar(rng, rows=2000)
    probed = (snapshot._PROBES * 2000).astype(int)
    problem.uvw_m[np.setdiff1d(np.arange(0, 2000, 100), probed), 2] += 50  # 20 times the height
    assert problem.check(rng, 1e-4).choices["snapshot"]


def test_the_cost_model_takes_it_for_a_wide_snapshot_with_merged_channels(rng):
    problem = coplanar(rng, shape=(700, 700), rows=20_000, fill=0.3, field=0.5)
    problem.freq_hz = problem.freq_hz[1] * np.linspace(0.99, 1, 24)
    plan, (x, y) = problem.plan(), problem.pixels(rng, 20)
    vis = noise(rng, *problem.data_shape)
    assert plan.choices["snapshot"] == pytest.approx((0.5, -0.3), abs=0.01)
    assert plan.choices["gridded_samples"] < vis.size / 2
    assert relative_error(plan.invert(vis)[x, y], (vis.ravel() @ problem.matrix(x, y)).real) < 1e-4
    assert Problem.random(rng, (700, 700), 0.5, w=40).plan().choices["snapshot"] is None
