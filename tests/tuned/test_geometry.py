"""Any image and any distribution of samples stays within epsilon."""

import numpy as np
import pytest
from reference import C, Problem, fourier_matrix, noise, relative_error

from rascil_hankel import Plan
from rascil_hankel.tuned.interpolation import SamePixels

CASES = {
    "odd": {"shape": (33, 51)},
    "odd and resampled": {"shape": (701, 555), "fill": 0.1},
    "thin": {"shape": (4, 190)},
    "thin the other way": {"shape": (190, 4)},
    "one row of pixels": {"shape": (1, 37)},
    "tiny": {"shape": (2, 3)},
    "unequal pixels": {"shape": (40, 64), "aspect": 2.5},
    "off centre": {"centre": (0.3, -0.45)},
    "off centre and resampled": {"shape": (500, 400), "fill": 0.1, "centre": (-0.2, 0.1)},
    "a small facet far out": {"field": 1e-3, "w": 1e-3, "centre": (0.4, 0.3)},
    "corners at the horizon": {"field": 1.41},
    "all sky": {"shape": (61, 61), "field": 2.3},
    "all sky, oblong": {"shape": (61, 40), "field": 2.3},
    "all sky, off centre": {"shape": (61, 61), "field": 2.0, "centre": (0.1, -0.2)},
    "off centre across the horizon": {"field": 0.6, "centre": (0.8, 0.1)},
    "no w-term": {"w_term": False},
    "no w-term, beyond the horizon": {"w_term": False, "field": 3.0},
    "no w-term, off centre": {
        "w_term": False,
        "centre": (0.1, 0.2),
        "shape": (400, 300),
        "fill": 0.1,
    },
    "all w zero": {"w": 0},
    "w ten times u and v": {"field": 0.5, "w": 10 * 0.8 * 24 * 0.5},
    "a few central cells": {"fill": 0.05, "w": 0.1},
    "beyond Nyquist": {"fill": 7.0},
}


@pytest.mark.parametrize("epsilon", [1e-2, 1e-4, 1e-9])
@pytest.mark.parametrize("case", CASES)
def test_within_epsilon(rng, case, epsilon):
    Problem.random(rng, **CASES[case]).check(rng, epsilon)


@pytest.mark.parametrize("w_term", [False, True])
@pytest.mark.parametrize(
    "case",
    [
        {"shape": (2, 64), "aspect": 0.03, "fill": 0.06},
        {"shape": (40, 40), "fill": 0.03},
        {"shape": (3, 2)},
    ],
)
def test_an_image_of_few_independent_values_holds_for_many_draws(rng, case, w_term):
    for _ in range(60):
        problem = Problem.random(rng, field=2e-3, w=1e-3, rows=30, w_term=w_term, **case)
        vis = noise(rng, *problem.data_shape)
        assert relative_error(problem.plan(1e-2).invert(vis), problem.image(vis)) < 1e-2


@pytest.mark.parametrize("divide_by_n", [False, True])
@pytest.mark.parametrize("centre", [(0.0, 0.0), (0.7, 0.0), (-0.3, 0.4)])
@pytest.mark.parametrize("epsilon", [1e-4, 1e-9])
def test_n_is_right_in_fields_that_factor_by_axis_and_in_wider_ones(
    rng, epsilon, centre, divide_by_n
):
    for field in np.geomspace(1e-4, 1.6, 9):
        problem = Problem.random(rng, (24, 21), field, w=0, rows=60, centre=centre)
        vis = noise(rng, *problem.data_shape)
        image = problem.plan(epsilon, divide_by_n=divide_by_n).invert(vis)
        assert relative_error(image, problem.image(vis, divide_by_n)) <= epsilon


def test_one_pixel_is_the_sum(rng):
    problem = Problem.random(rng, (1, 1))
    vis = 1 + noise(rng, *problem.data_shape)
    assert problem.plan().invert(vis).item() == pytest.approx(vis.sum().real, rel=1e-4)


def test_pixels_off_the_sky_are_zero_and_ignored(rng):
    problem = Problem.random(rng, (40, 40), 2.3)
    plan, offsets = problem.plan(), (np.arange(40) - 20) * problem.cell_rad[0]
    off_sky = np.add.outer(offsets**2, offsets**2) >= 1
    assert not plan.invert(noise(rng, *problem.data_shape))[off_sky].any()
    blank, zeroed = np.where(off_sky, np.nan, 1.0), np.where(off_sky, 0, 1.0)
    assert np.array_equal(plan.predict(blank), plan.predict(zeroed))


def test_an_image_wholly_off_the_sky_is_zero(rng):
    problem = Problem.random(rng, centre=(2.0, 0.0))
    assert not problem.plan().invert(noise(rng, *problem.data_shape)).any()


@pytest.mark.parametrize("half_fields", [1.02, 1.1, 1.5])
def test_a_bright_source_just_outside(rng, half_fields):
    problem = Problem.random(rng, (64, 64))
    source = np.array([0.15 * half_fields]), np.array([0.04])
    vis = 1e3 * fourier_matrix(problem.uvw_m, problem.freq_hz, *source).conj().reshape(-1, 3)
    assert relative_error(problem.plan().invert(vis), problem.image(vis)) < 1e-4


def test_samples_on_the_edges_of_cells_and_tiles(rng):
    problem = Problem.random(rng, rows=600)
    cells = np.array(problem.plan().choices["grid"]) * problem.cell_rad
    steps = rng.integers(-40, 40, (600, 2)) + rng.choice([0, 0.5, -1e-17, 1e-15, -1e-15], (600, 2))
    problem.uvw_m[:, :2], problem.freq_hz = steps / cells, np.array([C])
    problem.check(rng, 1e-4)


def test_many_channels_in_any_order(rng):
    problem = Problem.random(rng, (24, 24), fill=0.05, w=0.2, rows=4)
    problem.freq_hz = C * np.r_[np.linspace(1, 0.99, 600), rng.uniform(0.2, 9, 50)]
    problem.check(rng, 1e-4)


def test_a_rare_large_w_that_planning_does_not_sample(rng):
    problem = Problem.random(rng, (16, 16), w=0.5, rows=40_000)
    problem.uvw_m[[7, 12_345], 2] = 3000, -1700
    model = rng.normal(size=(16, 16))
    rare = Problem(problem.uvw_m[[7, 12_345]], problem.freq_hz, problem.shape, problem.cell_rad)
    want = rare.matrix(*np.indices((16, 16)).reshape(2, -1)).conj() @ model.ravel()
    assert relative_error(problem.plan(1e-6).predict(model)[[7, 12_345]], want) < 1e-5


@pytest.mark.parametrize(
    ("rows", "channels", "mask"), [(0, 2, None), (5, 0, None), (5, 2, np.zeros((5, 2), bool))]
)
def test_no_samples(rows, channels, mask):
    plan = Plan(np.ones((rows, 3)), np.full(channels, C), (6, 7), 0.01, mask=mask)
    assert np.array_equal(plan.invert(np.ones((rows, channels), complex)), np.zeros((6, 7)))
    assert np.array_equal(plan.predict(np.ones((6, 7))), np.zeros((rows, channels)))
    assert plan.choices == {"stacks": 0}


@pytest.mark.parametrize("centre", [(0.0, 0.0), (0.1, 0.2)])
def test_nan_under_a_mask_or_a_zero_weight(rng, centre):
    problem = Problem.random(rng, (20, 20), centre=centre)
    vis, weights = noise(rng, *problem.data_shape), rng.uniform(-0.3, 1, problem.data_shape).clip(0)
    mask = rng.random(vis.shape) > 0.3
    mask[3] = False
    want = problem.image(vis * weights * mask)
    vis[~mask | (weights == 0)], weights[~mask], problem.uvw_m[3] = np.nan, np.inf, np.nan
    plan = problem.plan(mask=mask)
    assert relative_error(plan.invert(vis, weights), want) < 1e-4
    predicted = plan.predict(np.ones((20, 20)), weights)
    assert np.isfinite(predicted).all() and not predicted[~mask].any()


@pytest.mark.parametrize("shape", [(16, 32), (17, 15), (35, 50)])
@pytest.mark.parametrize(("real", "epsilon"), [(np.float32, 1e-4), (np.float64, 1e-9)])
def test_planes_that_need_no_resampling(rng, shape, real, epsilon):
    problem = Problem.random(rng, shape, fill=1.0)
    plan, matrix = problem.plan(epsilon), problem.matrix(*np.indices(shape).reshape(2, -1))
    assert isinstance(plan._pipeline.design.interpolation, SamePixels)
    vis = noise(rng, *problem.data_shape, 3).astype(np.result_type(real, np.complex64))
    model = rng.normal(size=(3, *shape)).astype(real)
    assert relative_error(plan.invert(vis), (vis.reshape(-1, 3).T @ matrix).real) < epsilon
    assert relative_error(plan.predict(model), matrix.conj() @ model.reshape(3, -1).T) < epsilon
