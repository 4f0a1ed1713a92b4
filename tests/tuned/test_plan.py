"""A plan's reports, its reuse, and its answers to bad input."""

import pickle

import numpy as np
import pytest
from reference import C, Problem, noise, relative_error

from rascil_hankel import Plan

UVW, FREQ, VIS = np.arange(12.0).reshape(4, 3), np.array([C, 1.1 * C]), np.ones((4, 2), complex)


def test_it_says_what_it_chose_and_where_the_time_went(rng):
    problem, fractions = Problem.random(rng, w=60), []
    plan = problem.plan(threads=1)
    planning = plan.timings
    plan.invert(noise(rng, *problem.data_shape), progress=fractions.append)
    choices = plan.choices
    assert choices["stacks"] == len(fractions) > 1 and fractions[-1] == 1
    assert choices["threads"] == 1 and choices["work_bytes"] > 0 and min(choices["padding"]) > 1
    assert set(planning) == {"planning", "sorting"} and plan.timings["gridding"] > 0
    assert planning.items() <= plan.timings.items(), "a call must not plan or sort again"
    assert "supports" in str(plan) and "gridding" in str(plan)


def test_it_keeps_its_own_coordinates_and_changes_no_input(rng):
    problem = Problem.random(rng)
    plan, vis = problem.plan(), noise(rng, *problem.data_shape)
    want, kept, model = problem.image(vis), vis.copy(), np.ones(problem.shape)
    problem.uvw_m *= 2
    assert relative_error(plan.invert(vis), want) < 1e-4
    plan.predict(model)
    assert np.array_equal(vis, kept) and model.flags.writeable and (model == 1).all()


def test_it_pickles(rng):
    problem = Problem.random(rng)
    plan, vis = pickle.loads(pickle.dumps(problem.plan())), noise(rng, *problem.data_shape)
    assert relative_error(plan.invert(vis), problem.image(vis)) < 1e-4


def test_without_the_division_by_n(rng):
    problem = Problem.random(rng, field=0.8)
    vis = noise(rng, *problem.data_shape)
    assert (
        relative_error(problem.plan(divide_by_n=False).invert(vis), problem.image(vis, False))
        < 1e-4
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"uvw_m": UVW.T}, r"uvw must have shape \(rows, 3\)"),
        ({"uvw_m": UVW + 0j}, "uvw must hold real numbers"),
        ({"uvw_m": np.where(UVW == 7, np.nan, UVW)}, "uvw must be finite, but row 2"),
        ({"uvw_m": np.where(UVW == 5, np.inf, UVW)}, "uvw must be finite, but row 1"),
        ({"uvw_m": UVW * [1, 1, 1e9]}, r"\|w\| reaches"),
        ({"uvw_m": UVW * [1e20, 1, 1]}, "u or v reaches"),
        ({"freq_hz": [C, 0]}, "frequency must be positive"),
        ({"freq_hz": [C, np.nan]}, "frequency must be positive"),
        ({"freq_hz": [[C]]}, "freq must have shape"),
        ({"shape": 0}, "at least 1 x 1"),
        ({"shape": 3.5}, "whole numbers"),
        ({"shape": (4, 4, 4)}, "one number or two"),
        ({"cell_rad": -1e-3}, "pixel size must be positive"),
        ({"cell_rad": np.nan}, "pixel size must be positive"),
        ({"centre": (np.inf, 0)}, "centre must be finite"),
        ({"epsilon": 0.5}, "epsilon must be"),
        ({"epsilon": 1e-13}, "epsilon must be"),
        ({"epsilon": np.nan}, "epsilon must be"),
        ({"epsilon": "1e-4"}, "epsilon must be"),
        ({"baselines": [1, 2]}, "baselines must have shape"),
        ({"baselines": [1] * 4, "times": list("abcd")}, "times must hold real"),
        ({"threads": 0}, "threads must be"),
        ({"mask": np.ones((2, 4), bool)}, "mask must have shape"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        Plan(**{"uvw_m": UVW, "freq_hz": FREQ, "shape": 16, "cell_rad": 0.01} | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda plan: plan.invert(VIS.T), "vis must have shape"),
        (lambda plan: plan.invert(VIS, np.ones(4)), "weights must have the shape"),
        (lambda plan: plan.invert(VIS * np.nan), "NaN or infinity"),
        (lambda plan: plan.invert(VIS, np.full((4, 2), np.inf)), "NaN or infinity"),
        (lambda plan: plan.invert(np.ma.masked_equal(VIS, 1)), "masked array"),
        (lambda plan: plan.invert(VIS.astype(np.complex64)), "complex64 cannot hold"),
        (lambda plan: plan.predict(np.ones((16, 15))), "image must have shape"),
        (lambda plan: plan.predict(np.ones((16, 16), complex)), "real numbers"),
        (lambda plan: plan.predict(np.full((16, 16), np.nan)), "NaN or infinity"),
        (lambda plan: plan.predict(np.ones((16, 16)), VIS.real * np.nan), "NaN or infinity"),
        (lambda plan: plan.predict(np.ones((16, 16), np.float32)), "float32 cannot hold"),
    ],
)
def test_bad_data_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(Plan(UVW, FREQ, 16, 0.01, epsilon=1e-8))


def test_an_image_that_cannot_fit_is_refused():
    with pytest.raises(MemoryError, match="reduce the image size"):
        Plan(UVW, FREQ, 10**7, 1e-9)
