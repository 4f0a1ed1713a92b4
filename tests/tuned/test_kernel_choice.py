"""Each kernel meets epsilon wherever it may be chosen, and is its own adjoint."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import C, Problem, adjointness_error, noise, relative_error

from rascil_hankel.tuned import planner
from rascil_hankel.tuned.design import shared_design
from rascil_hankel.tuned.kernels.product import design

EPSILONS = [10.0**-digits for digits in (1, 2, 4, 5, 7, 9, 11, 12)]


@pytest.fixture(autouse=True)
def no_shared_designs():
    yield shared_design.cache_clear()
    shared_design.cache_clear()


@pytest.fixture(params=["fine", "coarse"])
def product(request, monkeypatch):
    monkeypatch.setattr(design, "_FEW_SAMPLES", 0 if request.param == "fine" else 10**9)
    monkeypatch.setattr(planner, "_PROPOSERS", [planner.product.propose])


@pytest.fixture
def separable(monkeypatch):
    monkeypatch.setattr(planner, "_PROPOSERS", [planner.separable.propose])


@pytest.mark.parametrize(
    ("case", "kernel"),
    [
        ({"field": 0.02}, "product"),
        ({"field": 0.168}, "product"),
        ({"field": 0.172}, "radial"),
        ({"field": 0.6}, "radial"),
        ({"field": 0.1, "centre": (-0.3, 0.22)}, "product"),
        ({"field": 0.01, "centre": (0.7, 0.7), "w": 0.01}, "separable"),
        ({"field": 2.0}, "separable"),
        ({"w_term": False}, "separable"),
    ],
    ids=str,
)
def test_which_kernel_serves(rng, case, kernel):
    problem = Problem.random(rng, (200, 200), **{"w": 2.0} | case)
    assert problem.check(rng, 1e-4).choices["kernel"] == kernel


def test_the_product_kernel_is_weighed_where_the_ffts_of_a_tight_epsilon_dominate(rng):
    problem = Problem.random(rng, (1024, 1024), field=0.2, fill=0.3, w=2.0, rows=2000)
    assert problem.check(rng, 1e-12).choices["kernel"] == "product"


def test_a_shared_design_counts_the_cost_of_every_stack_that_holds_samples(rng, monkeypatch):
    monkeypatch.setattr(planner, "_PROPOSERS", [planner.product.propose])
    plan = Problem.random(rng, (1024, 32), field=1.4, w=700, rows=10_000).plan(1e-7)
    kernel = plan._pipeline.design.kernel
    assert plan.choices["stacks"] > 0.9 * len(kernel.division.centres) > 600
    assert kernel.cost_ns > kernel.stacks_ns


@pytest.mark.parametrize("epsilon", EPSILONS)
@pytest.mark.parametrize(
    "case",
    [
        {"field": 0.004, "w": 20},
        {"field": 0.15, "shape": (300, 200), "fill": 0.15},
        {"field": 0.01, "centre": (0.04, -0.03), "shape": (33, 64), "aspect": 1.7},
        {"field": 0.02, "centre": (0.0, 0.6), "w": 2},
    ],
    ids=str,
)
def test_the_product_kernel(rng, product, case, epsilon):
    problem = Problem.random(rng, **case)
    plan = problem.check(rng, epsilon)
    assert (
        adjointness_error(plan, rng, problem, (2,)) < 50 * np.finfo(plan.choices["precision"]).eps
    )


@pytest.mark.parametrize("epsilon", EPSILONS)
@pytest.mark.parametrize("w", [0, 1e-3, 4, 20, 200])
def test_the_whole_sky_with_any_range_of_w(rng, separable, w, epsilon):
    problem = Problem.random(rng, (60, 60), 2.0, w=w)
    problem.uvw_m[:, 2] += 3 * np.sign(problem.uvw_m[:, 2] + 1e-9)
    problem.check(rng, epsilon)


@pytest.mark.parametrize("field", [0.05, 0.5])
def test_the_planes_of_a_cube_share_designs(rng, field):
    problem = Problem.random(rng, field=field, fill=0.3)
    for plane in range(16):
        problem.freq_hz = np.array([C * (1 + plane / 300)])
        problem.check(rng, 1e-4)
    assert shared_design.cache_info().misses <= 5


def test_a_short_range_of_w_takes_few_stacks(rng):
    assert Problem.random(rng, (60, 60), 2.0, w=8).check(rng, 1e-4).choices["stacks"] <= 8


@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(3, 300), st.integers(3, 300)),
    field=st.sampled_from([1e-3, 0.02, 0.16, 0.18, 0.5]),
    radius=st.sampled_from([0, 0.03, 0.4, 0.8, 0.95, 0.975, 0.99]),
    angle=st.floats(0, 6.3),
    fill=st.sampled_from([0.1, 1]),
    digits=st.floats(1, 10),
)
def test_any_facet(seed, shape, field, radius, angle, fill, digits):
    rng, centre = np.random.default_rng(seed), (radius * np.cos(angle), radius * np.sin(angle))
    problem = Problem.random(rng, shape, field, fill, min(3, 20 * field), rows=200, centre=centre)
    problem.check(rng, 10**-digits)


@pytest.mark.parametrize("epsilon", [1e-1, 1e-2, 1e-3, 1e-5])
@pytest.mark.parametrize("shape", [(2, 64), (64, 2), (1, 64), (3, 40), (2, 2), (8, 64)], ids=str)
@pytest.mark.parametrize(
    "case", [{"field": 0.02}, {"field": 0.5}, {"w_term": False}, {"field": 2.0, "w": 60}], ids=str
)
@pytest.mark.parametrize("aspect", [1, 32])
def test_a_source_on_the_edge_of_a_thin_image(rng, shape, case, aspect, epsilon):
    problem = Problem.random(
        rng, shape, aspect=aspect ** np.sign(shape[0] - shape[1]).astype(float), **case
    )
    plan, vis = problem.plan(epsilon), noise(rng, *problem.data_shape)
    assert relative_error(plan.invert(vis), problem.image(vis)) < epsilon
    x, y = np.indices(shape).reshape(2, -1)
    model = rng.normal(size=shape) * ((x if shape[0] < shape[1] else y) == 0).reshape(shape)
    if np.any(want := problem.matrix(x, y).conj() @ model.ravel()):
        assert relative_error(plan.predict(model), want) < epsilon * (1 + (min(shape) > 3))


@pytest.mark.parametrize("epsilon", [1e-2, 1e-4, 1e-8])
@pytest.mark.parametrize("centre", [(0.0, 0.0), (0.3, -0.2)])
def test_each_sample_alone_at_the_ends_of_its_polynomials(rng, product, centre, epsilon):
    problem = Problem.random(rng, (24, 24), 0.05, rows=300, centre=centre)
    problem.freq_hz, problem.uvw_m[:150, :2] = np.array([C]), 0
    planes = problem.plan(epsilon).invert(np.eye(300, dtype=complex)[:, None])
    want = problem.matrix(*np.indices((24, 24)).reshape(2, -1)).real
    errors = np.sqrt(((planes.reshape(300, -1) - want) ** 2).mean(1) / 0.5)
    assert errors.max() < epsilon


@pytest.mark.parametrize("w", [0.5, 40])
@pytest.mark.parametrize("share", [0, 0.03])
@pytest.mark.parametrize("windows", [False, True])
def test_zeros_are_sorted_out_without_a_change_of_operator(rng, separable, w, share, windows):
    problem = Problem.random(rng, (24, 20), w=w, rows=4000)
    vis = noise(rng, *problem.data_shape, 2) * (rng.random((*problem.data_shape, 2)) < share)
    want = np.array([problem.image(vis[..., plane]) for plane in range(2)])
    plan = problem.plan(1e-3, precision="double")
    if windows:
        problem.freq_hz, vis = [problem.freq_hz], vis.reshape(-1, 2)
        plan = problem.plan(1e-3, precision="double", windows=np.zeros(4000, int))
    sorting_s, image = plan.timings["sorting"], plan.invert(vis)
    assert plan.timings["sorting"] > sorting_s
    assert np.linalg.norm(image - want) <= 1e-3 * np.linalg.norm(want)
    predicted = plan.predict(model := rng.normal(size=image.shape))
    difference = np.vdot(vis, predicted).real - np.vdot(image, model)
    assert abs(difference) <= 1e-14 * np.linalg.norm(vis) * np.linalg.norm(predicted)


@pytest.mark.parametrize("epsilon", [1e-5, 1e-7, 1e-10])
def test_a_large_image_with_little_padding_stays_adjoint(rng, separable, epsilon):
    problem = Problem.random(rng, (700, 640), fill=0.98, rows=100, w_term=False)
    plan = problem.check(rng, epsilon, precision="double")
    assert adjointness_error(plan, rng, problem) < 50 * np.finfo(float).eps
