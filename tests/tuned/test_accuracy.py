"""Epsilon bounds the error against the direct sum, in both directions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import C, Problem, noise, relative_error

from rascil_hankel.tuned import design, planner

FIFTY_DEGREES = np.radians(50)


@pytest.mark.parametrize("epsilon", [10.0**-digits for digits in range(1, 13)])
@pytest.mark.parametrize(
    ("field", "shape", "fill"),
    [
        (1e-6, (200, 200), 0.5),
        (0.05, (640, 500), 0.15),
        (0.4, (96, 96), 0.95),
        (FIFTY_DEGREES, (512, 512), 0.1),
    ],
)
def test_every_epsilon_and_field(rng, epsilon, field, shape, fill):
    Problem.random(rng, shape, field, fill, w=min(12, 200 * field)).check(rng, epsilon)


@pytest.mark.parametrize("epsilon", [1e-2, 1e-4, 1e-5, 1e-6])
def test_single_precision_data(rng, epsilon):
    Problem.random(rng, (300, 300), fill=0.2).check(rng, epsilon, np.float32)


@pytest.mark.parametrize("fill", [0.003, 0.05, 0.3, 0.6, 1.0])
@pytest.mark.parametrize("w", [0, 0.3, 10, 300])
def test_uv_filling_and_w_range(rng, monkeypatch, fill, w):
    monkeypatch.setattr(planner, "_PROPOSERS", [planner.radial.propose])
    monkeypatch.setattr(design, "shared_design", design._design)
    plan = Problem.random(rng, (384, 384), 0.5, fill, w).check(rng, 1e-4)
    assert plan.choices["kernel"] == "radial"


@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(4, 420), st.integers(4, 420)),
    field=st.sampled_from([1e-4, 0.03, 0.2, 0.6, FIFTY_DEGREES]),
    fill=st.sampled_from([0.02, 0.1, 0.4, 1, 3]),
    w=st.sampled_from([0, 0.1, 2, 25]),
    aspect=st.sampled_from([1, 1, 0.7, 3]),
    digits=st.floats(1, 9),
)
def test_any_problem(seed, shape, field, fill, w, aspect, digits):
    rng = np.random.default_rng(seed)
    Problem.random(rng, shape, field, fill, w, rows=200, aspect=aspect).check(rng, 10**-digits)


@pytest.mark.parametrize("epsilon", [1e-2, 1e-4, 1e-8])
def test_each_corner_and_edge_alone(rng, epsilon):
    problem = Problem.random(rng, (400, 400), 0.6, 0.15, w=30)
    plan = problem.plan(epsilon)
    for x, y in (0, 0), (0, 399), (399, 0), (399, 399), (0, 200), (200, 399):
        model = np.zeros(problem.shape)
        model[x, y] = 1
        want = problem.matrix(np.array([x]), np.array([y])).conj()
        assert relative_error(plan.predict(model), want) < 3 * epsilon


def test_a_bright_source_in_the_field(rng):
    problem = Problem.random(rng, (64, 64), 0.6, w=20)
    vis = problem.matrix(np.array([30]), np.array([35])).conj().reshape(problem.data_shape)
    assert (
        relative_error(problem.plan().invert(vis.astype(np.complex64)), problem.image(vis)) < 1e-4
    )


@pytest.mark.parametrize("scale", [1e-60, 1e-35, 1e33, 1e100])
def test_doubles_beyond_the_range_of_single_precision(rng, scale):
    problem = Problem.random(rng, (16, 16))
    plan, vis, model = problem.plan(), noise(rng, *problem.data_shape), rng.normal(size=(16, 16))
    assert plan.choices["precision"] == "float32"
    assert relative_error(plan.invert(vis * scale) / scale, problem.image(vis)) < 1e-4
    want = problem.matrix(*np.indices((16, 16)).reshape(2, -1)).conj() @ model.ravel()
    assert relative_error(plan.predict(model * scale) / scale, want) < 1e-4


@pytest.mark.parametrize("shape", [(78, 2), (198, 6), (189, 37), (105, 35)])
@pytest.mark.parametrize("epsilon", [4.5e-6, 6.7e-6, 9e-6])
@pytest.mark.parametrize("w", [1, 100])
def test_oblong_wide_fields_at_the_limit_of_single_precision(rng, shape, epsilon, w):
    """Their kernels are narrow peaks on wide footprints, whose terms nearly cancel."""
    field = 1.54 * shape[0] / np.hypot(*shape)
    problem = Problem.random(rng, shape, field, w=w, rows=50)
    vis = noise(rng, *problem.data_shape)
    assert relative_error(problem.plan(epsilon).invert(vis), problem.image(vis)) < epsilon


def crowded_error(rng, rows, channels):
    """Every sample adds the same sign to the same few cells, the worst case for rounding."""
    few = Problem.random(rng, (32, 32), fill=0.03, w=0.1, rows=10)
    few.freq_hz = np.array([C])
    many = Problem(
        np.tile(few.uvw_m, (rows // 10, 1)), np.full(channels, C), few.shape, few.cell_rad
    )
    plan = many.plan(4e-4)  # with its margin for so few fringes, 1e-4 takes double precision
    assert plan.choices["precision"] == "float32"
    image = plan.invert(np.broadcast_to(np.complex64(0.7), many.data_shape))
    return relative_error(image, few.image(np.full(10, 0.7)) * (rows // 10) * channels)


def test_a_million_samples_in_the_central_cells(rng):
    assert crowded_error(rng, 10_000, 100) < 1e-4


@pytest.mark.slow
def test_a_hundred_million_samples_in_the_central_cells(rng):
    assert crowded_error(rng, 1_000_000, 100) < 1e-4
