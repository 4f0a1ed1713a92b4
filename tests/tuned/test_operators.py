"""Windows, the normal operator, results in place, and SciPy's operators."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import C, Problem, fourier_matrix, noise, relative_error
from scipy.sparse import linalg

from rascil_hankel import Plan, Settings, make_plan
from tests.tuned.test_merging import crowded, eager, tracked  # noqa: F401

MAKERS = {
    "nothing merges": Problem.random,
    "channels": crowded,
    "times": tracked,
    "both": lambda rng, **options: tracked(rng, channels=40, **options),
}
IMAGES = [{}, {"centre": (0.2, -0.1)}, {"field": 2.0}]


@pytest.mark.parametrize("options", IMAGES, ids=str)
@pytest.mark.parametrize("kind", MAKERS)
@pytest.mark.parametrize(("epsilon", "scale"), [(1e-4, 1), (1e-4, 1e60), (1e-9, 1)])
def test_the_normal_operator(rng, kind, options, epsilon, scale):
    problem = MAKERS[kind](rng, shape=(14, 11), **options)
    mask, weights = rng.random(problem.data_shape) < 0.9, rng.random((*problem.data_shape, 2))
    matrix, model = (
        problem.matrix(*np.indices((14, 11)).reshape(2, -1)),
        rng.normal(size=(2, 14, 11)),
    )
    vis = matrix.conj() @ model.reshape(2, -1).T * (weights * mask[..., None]).reshape(-1, 2)
    weights[~mask] = np.nan
    got = problem.plan(epsilon, mask=mask).normal(model * scale, weights * scale)
    assert relative_error(got / scale**2, (vis.T @ matrix).real) < epsilon


@given(st.integers(0, 99), st.sampled_from(IMAGES), st.booleans(), st.sampled_from([(), (2,)]))
def test_windows(seed, options, interleaved, planes):
    rng = np.random.default_rng(seed)
    problem = tracked(rng, shape=(9, 12), **options)
    lists = [C * np.linspace(0.9, 1, 30), [], [0.7 * C], C * rng.uniform(0.5, 1, 3), [C]]
    windows = np.arange(len(problem.uvw_m))
    windows = windows % 15 % 4 if interleaved else windows * 4 // len(windows)
    l, m = (np.indices((9, 12)).reshape(2, -1).T - [4, 6]).T * np.c_[problem.cell_rad].T + np.c_[
        problem.centre
    ].T
    rows = zip(problem.uvw_m, windows, strict=True)
    matrix = np.concatenate(
        [fourier_matrix(uvw[None], lists[window], l, m) for uvw, window in rows]
    )
    mask, weights = rng.random(len(matrix)) < 0.9, rng.random(len(matrix))
    matrix *= (mask * weights)[:, None]
    plan = Plan(
        problem.uvw_m,
        lists,
        (9, 12),
        problem.cell_rad,
        centre=problem.centre,
        mask=mask,
        windows=windows,
    )
    plan = pickle.loads(pickle.dumps(plan))
    vis, model = noise(rng, len(matrix), *planes), rng.normal(size=(*planes, 9, 12))
    assert plan.choices["gridded_samples"] < len(matrix)
    assert relative_error(plan.invert(vis, weights), (vis.T @ matrix).real) < 1e-4
    predicted = matrix.conj() @ model.reshape(*planes, -1).T
    assert relative_error(plan.predict(model, weights), predicted) < 1e-4
    assert relative_error(plan.normal(model, weights**2), (predicted.T @ matrix).real) < 1e-4


def test_windows_share_their_ffts(rng):
    problem = Problem.random(rng, w=40)
    lists = [problem.freq_hz * (1 - 1e-3 * window) for window in range(20)]
    plan = Plan(problem.uvw_m, lists, 48, problem.cell_rad, windows=np.arange(400) % 20)
    assert plan.choices["stacks"] <= 1.2 * problem.plan().choices["stacks"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"windows": [0, 2]}, "row 1 is in window 2, but freq has 2"),
        ({"windows": [0]}, "windows must have shape"),
        ({"windows": [0.0, 1.0]}, "windows must hold"),
        ({"freq_hz": C}, "one list of frequencies for each"),
        ({"mask": np.ones((2, 2), bool)}, r"mask must have shape \(samples,\) = \(3,\)"),
        ({"uvw_m": [[1, 2, 3], [1, np.nan, 3]]}, "row 1"),
        ({"precision": "half"}, "precision must be"),
    ],
)
def test_bad_windows_are_named(change, message):
    good = {"uvw_m": np.ones((2, 3)), "freq_hz": [[C], [C, C]], "windows": [0, 1]}
    with pytest.raises(ValueError, match=message):
        Plan(shape=8, cell_rad=0.01, **good | change)


@pytest.mark.parametrize("method", ["auto", "wp-off"])
@pytest.mark.parametrize("share", [0, 0.8])
@pytest.mark.parametrize("field", [0.3, 2.0])
def test_stale_outputs_are_replaced_and_kept_on_an_error(rng, method, share, field):
    problem = crowded(rng, field=field)
    mask, vis = rng.random(problem.data_shape) < share, noise(rng, *problem.data_shape)
    plan = make_plan(
        problem.uvw_m, problem.freq_hz, 48, problem.cell_rad, Settings(method=method), mask=mask
    )
    image, predicted = np.full((48, 48), np.nan), np.full(vis.shape, np.nan + 0j)
    assert np.array_equal(plan.invert(vis, out=image), plan.invert(vis))
    assert np.array_equal(plan.predict(image, out=predicted), want := plan.predict(image))
    if share:
        with pytest.raises(ValueError, match="NaN"):
            plan.predict(image * np.nan, out=predicted)
    assert np.array_equal(predicted, want)


def test_scipys_solvers_recover_a_sky(rng):
    problem = Problem.random(rng, (12, 12), 0.8, fill=1.0)
    sky, weights = rng.normal(size=144), rng.uniform(1, 2, problem.data_shape)
    vis = (problem.matrix(*np.indices((12, 12)).reshape(2, -1)).conj() @ sky).reshape(weights.shape)
    plan = problem.plan(1e-3, precision="double")
    assert plan.choices["precision"] == "float64"
    by_cg, failed = linalg.cg(
        plan.normal_operator(weights), plan.invert(vis, weights).ravel(), atol=0
    )
    by_lsqr = linalg.lsqr(plan.operator(weights), (vis * weights).ravel().view(float))[0]
    assert not failed and max(relative_error(by_cg, sky), relative_error(by_lsqr, sky)) < 1e-3
