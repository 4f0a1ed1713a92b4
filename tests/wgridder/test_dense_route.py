"""The route of small calls, against the direct sum. test_safety.py adds bounds checks."""

from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import C, Problem, noise, relative_error

from rascil_hankel import wgridder
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.tuned.dense import choice, room
from rascil_hankel.tuned.dense.plan import DensePlan
from rascil_hankel.tuned.planning.field import Field


def dense_plan(problem, epsilon, mask=None):
    field = Field(Geometry.checked(problem.shape, problem.cell_rad, problem.centre), problem.w_term)
    return DensePlan(problem.uvw_m, problem.freq_hz, field, epsilon, True, mask, None)


def arguments(problem, **more):
    pixels = {"pixsize_x": problem.cell_rad[0], "pixsize_y": problem.cell_rad[1]}
    call = {"uvw": problem.uvw_m, "freq": problem.freq_hz, "do_wgridding": problem.w_term}
    return call | pixels | {"epsilon": 1e-4, "flip_w": True} | more


@st.composite
def problems(draw):
    rng, sizes = np.random.default_rng(draw(st.integers(0, 2**32))), st.integers(1, 40)
    field = draw(st.sampled_from([1e-3, 0.2, 0.8, 2.2]))
    problem = Problem.random(
        rng,
        (draw(sizes), draw(sizes)),
        field=field,
        fill=draw(st.sampled_from([0.05, 0.9, 1.0, 40])),
        w=draw(st.sampled_from([0, 1e-3, 1, 30])),
        rows=draw(st.integers(30, 120)),
        aspect=draw(st.sampled_from([1, 0.4])),
        centre=draw(st.sampled_from([(0.0, 0.0), (0.02, -0.01), (0.3, 0.4)])),
        w_term=draw(st.sampled_from([True, True, False])),
    )
    problem.uvw_m[:, 2] += draw(st.sampled_from([0, 0, 4])) * problem.uvw_m[:, 2].max()
    return rng, problem


@settings(max_examples=80)
@given(problems(), st.sampled_from([1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-7, 1e-9, 1e-10]))
def test_both_directions_meet_epsilon_and_are_adjoint(drawn, epsilon):
    rng, problem = drawn
    vis, weights = noise(rng, *problem.data_shape), rng.random(problem.data_shape)
    mask, model = rng.random(vis.shape) < 0.8, rng.normal(size=problem.shape)
    plan, matrix = dense_plan(problem, epsilon, mask), problem.matrix(*pixels_of(problem))
    image, predicted = plan.invert(vis, weights), plan.predict(model, weights)
    factors = (weights * mask).ravel()
    assert relative_error(image, (factors * vis.ravel() @ matrix).real) < epsilon
    assert relative_error(predicted, factors * (matrix.conj() @ model.ravel())) < epsilon
    difference = np.vdot(image, model) - np.vdot(predicted, vis).real
    assert abs(difference) < 1e-13 * np.linalg.norm(predicted) * np.linalg.norm(vis)


def pixels_of(problem):
    return np.indices(problem.shape).reshape(2, -1)


@pytest.mark.parametrize("scale", [1e-300, 1e-30, 1e30, 1e300])
def test_the_units_of_the_data_do_not_matter(rng, scale):
    problem = Problem.random(rng, (20, 24), rows=50)
    plan, vis = dense_plan(problem, 1e-7), noise(rng, *problem.data_shape)
    model = rng.normal(size=problem.shape)
    want = problem.matrix(*pixels_of(problem)).conj() @ model.ravel()
    assert relative_error(plan.invert(vis * scale) / scale, problem.image(vis)) < 1e-7
    assert relative_error(plan.predict(model * scale) / scale, want) < 1e-7


def test_many_equal_samples_in_single_precision_add_up(capsys):
    count = 300_000
    problem = Problem(np.zeros((count, 3)), np.array([C]), (16, 16), (0.01, 0.01), w_term=False)
    vis = np.full((count, 1), 0.1, np.complex64)
    image = wgridder.vis2dirty(vis=vis, npix_x=16, npix_y=16, verbosity=1, **arguments(problem))
    assert "dense" in capsys.readouterr().out
    assert relative_error(image, np.full((16, 16), 0.1 * count)) < 1e-4


def test_threads_that_share_a_design_get_their_own_images(rng):
    problem = Problem.random(rng, (32, 32), rows=2000, w_term=False)
    plan, many = dense_plan(problem, 1e-4), noise(rng, 40, *problem.data_shape)
    with ThreadPoolExecutor(4) as pool:
        images = list(pool.map(plan.invert, many))
    assert np.array_equal(images, [plan.invert(vis) for vis in many])


def test_a_result_outlives_later_calls_and_little_memory_is_kept(rng):
    problem = Problem.random(rng, (16, 16), rows=20)
    vis = noise(rng, *problem.data_shape)
    first = dense_plan(problem, 1e-4).invert(vis)
    for epsilon in 1e-4, 1e-2, 1e-3, 1e-5:
        dense_plan(problem, epsilon).invert(2 * vis)
    assert relative_error(first, problem.image(vis)) < 1e-4
    assert len(room._idle) == 2


def test_a_long_w_that_no_probe_sees_goes_to_a_plan(rng, capsys):
    problem = Problem.random(rng, (64, 64), rows=1000, w=1e-3)
    problem.uvw_m[1, 2] = 5e4
    vis = noise(rng, *problem.data_shape)
    with mock.patch.object(choice, "is_promising", return_value=True):
        image = wgridder.vis2dirty(vis=vis, npix_x=64, npix_y=64, verbosity=1, **arguments(problem))
    assert "dense" not in capsys.readouterr().out
    assert relative_error(image, problem.image(vis)) < 1e-4


@pytest.mark.parametrize(
    ("size", "samples", "threads", "expected"),
    [(64, 300, 1, True), (64, 300, 32, True), (2048, 300, 1, False), (64, 400_000, 32, False)],
)
def test_which_calls_take_it(size, samples, threads, expected):
    field = Field(Geometry.checked(size, 1e-4), w_term=True)
    uvw_m, per_metre = np.full((samples, 3), 100.0), np.ones(1)
    assert choice.is_promising(field, uvw_m, per_metre, samples, 1e-4, threads) == expected


@pytest.mark.parametrize(("length_m", "expected"), [(1.0, False), (1e5, True)])
def test_many_channels_go_to_a_plan_if_they_merge(length_m, expected):
    field = Field(Geometry.checked(64, 1e-4), w_term=False)
    uvw_m, per_metre = np.full((2000, 3), length_m), np.linspace(1, 1.2, 200)
    assert choice.is_promising(field, uvw_m, per_metre, 400_000, 1e-4, 1) == expected
