"""Times and channels that stand for their neighbours. Small problems are made to merge."""

import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import C, Problem, noise, relative_error

from rascil_hankel import simulate
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import costs
from rascil_hankel.tuned.merging.skeleton import by_length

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
        patch.setattr(costs, "BUNDLE_DESIGN_NS", 9000)
        patch.setattr(costs, "TRACK_ROW_NS", 0)
        yield


def crowded(rng, band="even", **options):
    """Baselines from short to too long to merge."""
    problem = Problem.random(rng, **{"rows": 90, "fill": 3.0, "w": 4.0} | options)
    lengths = np.geomspace(0.003, 1, len(problem.uvw_m))[:, None]
    return replace(problem, uvw_m=rng.permutation(problem.uvw_m * lengths), freq_hz=C * BANDS[band])


EVEN = np.linspace(1, 1.1, 40)
HOURS = {
    "even": EVEN,
    "backwards": EVEN[::-1],
    "jittered": EVEN + np.random.default_rng(0).normal(0, 5e-4, 40),
    "two scans and a stray": np.r_[EVEN, 2, np.linspace(4, 4.1, 70)],
    "several blocks": np.linspace(-0.3, 0.3, 150),
    "standing still": np.ones(40),
}


def tracked(rng, hours=EVEN, channels=2, **options):
    """Six antennas, one of them too far out to merge."""
    problem = Problem.random(rng, **{"field": 0.2} | options)
    pads = noise(rng, 6) * np.array([0.5, 1, 2, 4, 8, 900]) / 0.2
    uvw_m = simulate.track(pads, hours, -30, -55)
    return replace(problem, uvw_m=uvw_m, freq_hz=C * np.linspace(0.9, 1, channels))


def merged(plan, problem):
    return plan.choices["gridded_samples"] < 0.8 * np.prod(problem.data_shape)


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize(
    ("epsilon", "real"), [(1e-1, np.float32), (1e-4, np.float32), (1e-7, float), (1e-12, float)]
)
def test_any_band(rng, band, epsilon, real):
    problem = crowded(rng, band)
    assert merged(problem.check(rng, epsilon, real), problem)


@pytest.mark.parametrize("hours", HOURS)
@pytest.mark.parametrize(
    ("epsilon", "real"), [(1e-1, np.float32), (1e-4, np.float32), (1e-7, float), (1e-9, float)]
)
def test_any_times(rng, hours, epsilon, real):
    problem = tracked(rng, HOURS[hours])
    assert merged(problem.check(rng, epsilon, real), problem)


@pytest.mark.parametrize("stray_m", [1e-6, 1e-5, 1e-4, 1e-3, 0.1, 1e3])
@pytest.mark.parametrize("axis", [0, 2])
def test_a_row_that_leaves_its_track(rng, stray_m, axis):
    problem = tracked(rng)
    vis, row = np.zeros(problem.data_shape, complex), 15 * 17
    problem.uvw_m[row, axis] += stray_m
    plan, vis[row] = problem.plan(1e-5), 1
    assert merged(plan, problem) and relative_error(plan.invert(vis), problem.image(vis)) < 1e-5


@pytest.mark.parametrize(
    "change", ["shuffled", "a row lost", "cut short", "rounded", "by baseline"]
)
def test_rows_in_any_order(rng, change):
    problem = tracked(rng)
    uvw_m = problem.uvw_m
    problem.uvw_m = {
        "shuffled": rng.permutation(uvw_m),
        "a row lost": np.delete(uvw_m, 400, 0),
        "cut short": uvw_m[4:-7],
        "rounded": uvw_m.round(3),
        "by baseline": uvw_m.reshape(-1, 15, 3).swapaxes(0, 1).reshape(-1, 3),
    }[change]
    plan = problem.check(rng, 1e-5)
    assert merged(plan, problem) or change != "cut short"


def reordered(rng, problem, order):
    """Without one row in ten, and with the labels of those that are left."""
    dumps, baselines = np.divmod(np.arange(len(problem.uvw_m)), 15)
    rows = np.flatnonzero(rng.random(len(dumps)) > 0.1)
    if order != "by time":
        rows = (
            rng.permutation(rows)
            if order == "shuffled"
            else rows[np.argsort(baselines[rows], kind="stable")]
        )
    problem.uvw_m = problem.uvw_m[rows]
    return {"baselines": 1000 * baselines[rows] + 7, "times": 5e9 + 2.0 * dumps[rows]}


@pytest.mark.parametrize("epsilon", [1e-3, 1e-8])
@pytest.mark.parametrize(
    ("order", "given_labels"),
    [
        ("by time", ()),
        ("by time", ("baselines",)),
        ("by baseline", ("baselines", "times")),
        ("shuffled", ("baselines", "times")),
    ],
)
@pytest.mark.parametrize("centre", [(0.0, 0.0), (0.3, 0.1)])
def test_missing_rows(rng, order, given_labels, centre, epsilon):
    problem = tracked(rng, np.linspace(1, 1.2, 128), 4, centre=centre)
    labels = reordered(rng, problem, order)
    plan = problem.check(rng, epsilon, **{name: labels[name] for name in given_labels})
    assert merged(plan, problem)


@given(st.integers(0, 99), st.sampled_from(["baselines", "times"]), st.sampled_from([0.02, 1]))
def test_wrong_labels_cost_only_speed(seed, name, share):
    rng = np.random.default_rng(seed)
    problem = tracked(rng, shape=(12, 12))
    labels = reordered(rng, problem, "by time")
    wrong = rng.random(len(problem.uvw_m)) < share
    labels[name] = np.where(wrong, rng.permutation(labels[name]), labels[name])
    problem.check(rng, 1e-5, **labels)


def test_masked_rows_without_coordinates(rng):
    problem = tracked(rng)
    mask, vis = np.ones(problem.data_shape, bool), noise(rng, *problem.data_shape)
    mask[::15] = mask[77] = mask[78] = False
    want = problem.image(vis * mask)
    problem.uvw_m[::15], problem.uvw_m[77, 1], problem.uvw_m[78] = np.nan, np.inf, 1e300
    plan = problem.plan(mask=mask)
    assert merged(plan, problem) and relative_error(plan.invert(vis), want) < 1e-4


@pytest.mark.parametrize(
    "options",
    [
        {"centre": (0.3, -0.2)},
        {"w_term": False},
        {"field": 1.5},
        {"field": 0.9, "w": 60, "fill": 0.1},
        {"shape": (2, 2)},
        {"shape": (1, 90)},
        {"shape": (400, 300), "fill": 0.15},
        {"fill": 0, "w": 0},
    ],
    ids=str,
)
@pytest.mark.parametrize("make", [crowded, tracked])
def test_any_image(rng, make, options):
    problem = make(rng, **options)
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


@given(
    st.integers(0, 99), st.sampled_from([*BANDS, 1, 21]), st.sampled_from([1, 3, 4]), st.booleans()
)
def test_masks_weights_and_planes(seed, band, planes, whole_rows):
    rng = np.random.default_rng(seed)
    if band in BANDS:
        problem = crowded(rng, band, shape=(12, 17), rows=41)
    else:
        problem = tracked(rng, channels=band, shape=(12, 17))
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


@pytest.mark.parametrize("make", [crowded, tracked])
def test_a_mask_that_changes_later_changes_nothing(rng, make):
    problem = make(rng)
    mask, vis = rng.random(problem.data_shape) < 0.9, noise(rng, *problem.data_shape)
    plan, want = problem.plan(mask=mask), problem.image(vis * mask)
    mask[:] = ~mask
    assert merged(plan, problem) and relative_error(plan.invert(vis), want) < 1e-4


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("make", [crowded, tracked])
def test_values_beyond_single_precision(rng, make, scale):
    problem = make(rng)
    plan, vis = problem.plan(), noise(rng, *problem.data_shape)
    assert merged(plan, problem) and plan.choices["precision"] == "float32"
    assert relative_error(plan.invert(vis * scale) / scale, problem.image(vis)) < 1e-4


@pytest.mark.parametrize("make", [crowded, tracked])
def test_bad_values_in_a_merged_row(rng, make):
    problem = make(rng)
    vis, shortest = noise(rng, *problem.data_shape), np.abs(problem.uvw_m).sum(1).argmin()
    vis[shortest, 1] = np.inf
    with pytest.raises(ValueError, match="NaN or infinity"):
        problem.plan().invert(vis)
    problem.uvw_m[shortest, 1] = np.nan
    with pytest.raises(ValueError, match=f"uvw must be finite, but row {shortest}"):
        problem.plan()


@given(st.lists(st.floats(0, 1e100), min_size=1), st.integers(1, 16))
def test_every_baseline_is_in_one_level_and_the_levels_rise(lengths, most):
    lengths = np.array(lengths)
    levels = by_length(lengths, most, Team())
    assert len(levels) <= most
    assert sorted(np.concatenate(levels)) == list(range(len(lengths)))
    assert all(lengths[a].max() < lengths[b].min() for a, b in pairwise(levels))
