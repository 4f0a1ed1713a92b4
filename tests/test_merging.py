"""Channels that stand for their neighbours. Small problems are made to merge, to judge them whole."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import C, Problem, noise, relative_error

from rascil_hankel.planning import merging

BANDS = {
    "even": np.linspace(0.85, 1, 64),
    "falling": np.linspace(1, 0.7, 45),
    "several blocks": np.linspace(0.6, 1, 170),
    "two windows and a stray": np.r_[np.linspace(0.5, 0.53, 40), 0.7, np.linspace(0.9, 1, 50)],
    "shuffled and repeated": np.random.default_rng(0).uniform(0.9, 1, 40).repeat(2)[::-1],
}


@pytest.fixture(autouse=True, scope="module")
def eager():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(merging, "_SAMPLES_PER_DESIGN", 150)
        yield


def crowded(rng, band="even", **options):
    """Baselines from short to too long to merge."""
    problem = Problem.random(rng, **{"rows": 90, "fill": 3.0, "w": 4.0} | options)
    lengths = np.geomspace(0.003, 1, len(problem.uvw_m))[:, None]
    return replace(problem, uvw_m=rng.permutation(problem.uvw_m * lengths), freq_hz=C * BANDS[band])


def merged(plan, problem):
    return plan.choices["gridded_samples"] < 0.8 * np.prod(problem.data_shape)


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize(
    ("epsilon", "real"), [(1e-1, np.float32), (1e-4, np.float32), (1e-7, float), (1e-12, float)]
)
def test_any_band(rng, band, epsilon, real):
    problem = crowded(rng, band)
    assert merged(problem.check(rng, epsilon, real), problem)


@pytest.mark.parametrize(
    "options",
    [
        {"centre": (0.3, -0.2)},
        {"w_term": False},
        {"field": 2.2},
        {"field": 0.9, "w": 60, "fill": 0.1},
        {"shape": (2, 2)},
        {"shape": (1, 90)},
        {"shape": (400, 300), "fill": 0.15},
        {"fill": 0, "w": 0},
    ],
    ids=str,
)
def test_any_image(rng, options):
    problem = crowded(rng, **options)
    assert merged(problem.check(rng, 1e-5), problem)


@pytest.mark.parametrize("channel", [0, 1, 2, 5, 31, 62])
def test_a_line_in_one_channel_and_a_source_in_the_corner(rng, channel):
    """One diagonal baseline, so that every row is as long as its level allows."""
    problem = crowded(rng, rows=30, w=0)
    problem.uvw_m[:] = 0.2 / problem.cell_rad[0] * np.array([1, 1, 0])
    plan, vis = problem.plan(), np.zeros(problem.data_shape, complex)
    vis[0, channel], model = 1, np.zeros(problem.shape)
    model[0, 0] = 1
    assert merged(plan, problem)
    assert relative_error(plan.invert(vis), problem.image(vis)) < 1e-4
    want = problem.matrix(np.zeros(1), np.zeros(1)).conj()
    assert relative_error(plan.predict(model), want) < 1e-4


@given(st.integers(0, 99), st.sampled_from(list(BANDS)), st.sampled_from([1, 3, 4]), st.booleans())
def test_masks_weights_and_planes(seed, band, planes, whole_rows):
    rng = np.random.default_rng(seed)
    problem = crowded(rng, band, shape=(12, 17), rows=41)
    shape = problem.data_shape
    chosen = rng.random((shape[0], 1 if whole_rows else shape[1])) < 0.8
    mask, weights = np.broadcast_to(chosen, shape).copy(), rng.random((*shape, planes))
    weights[weights < 0.1] = 0
    plan = pickle.loads(pickle.dumps(problem.plan(mask=np.broadcast_to(chosen, shape))))
    assert plan.choices["gridded_samples"] < mask.sum()
    factors, vis = weights * mask[..., None], noise(rng, *shape, planes)
    matrix = problem.matrix(*np.indices(problem.shape).reshape(2, -1))

    images = plan.invert(np.asfortranarray(np.where(factors, vis, np.nan)), weights)
    assert relative_error(images, ((vis * factors).reshape(-1, planes).T @ matrix).real) < 1e-4
    model = rng.normal(size=images.shape)
    want = (matrix.conj() @ model.reshape(planes, -1).T).reshape(vis.shape) * factors
    predicted = plan.predict(model, weights)
    assert relative_error(predicted, want) < 1e-4 and not predicted[~mask].any()


def test_a_mask_that_changes_later_changes_nothing(rng):
    problem = crowded(rng)
    mask, vis = rng.random(problem.data_shape) < 0.9, noise(rng, *problem.data_shape)
    plan, want = problem.plan(mask=mask), problem.image(vis * mask)
    mask[:] = ~mask
    assert merged(plan, problem) and relative_error(plan.invert(vis), want) < 1e-4


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_values_beyond_single_precision(rng, scale):
    problem = crowded(rng, fill=0.1)
    plan, vis = problem.plan(), noise(rng, *problem.data_shape)
    assert merged(plan, problem) and plan.choices["precision"] == "float32"
    assert relative_error(plan.invert(vis * scale) / scale, problem.image(vis)) < 1e-4


def test_bad_values_in_a_merged_row(rng):
    problem = crowded(rng)
    vis, shortest = noise(rng, *problem.data_shape), np.abs(problem.uvw_m).sum(1).argmin()
    vis[shortest, 7] = np.inf
    with pytest.raises(ValueError, match="NaN or infinity"):
        problem.plan().invert(vis)
    problem.uvw_m[shortest, 1] = np.nan
    with pytest.raises(ValueError, match=f"uvw must be finite, but row {shortest}"):
        problem.plan()
