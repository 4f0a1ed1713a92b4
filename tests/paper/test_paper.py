"""The paper's methods, on the paper's observation."""

import warnings

import numpy as np
import pytest
from reference import Problem, fourier_matrix, noise, relative_error

from rascil_hankel import PaperPlan, Settings, SupportWarning, make_plan, simulate
from rascil_hankel.paper import planes

pytestmark = pytest.mark.filterwarnings("ignore::rascil_hankel.SupportWarning")
TABLE_1 = {
    "wp-fft": [1.0007, 1.00189, 0.970408, 0.964346, 0.928649],
    "wp-hankel": [1.00077, 1.00176, 0.970096, 0.96484, 0.931308],
}
CELL = np.radians(60 / 3600)


@pytest.fixture(scope="module")
def sky():
    return simulate.observe("5diag")


def spots(sky):
    return np.rint(sky.sources[:, :2] / CELL).astype(int).T


def peaks(sky, **settings):
    plan = make_plan(sky.uvw_m, sky.freq_hz, 2048, CELL, Settings(divide_by_n=False, **settings))
    return plan.invert(sky.vis)[tuple(spots(sky) + 1024)] / len(sky.vis)


def test_the_observation_is_the_papers(sky):
    assert sky.vis.shape == (505_440, 1) and len(simulate.observe("wenss", 2).sources) == 59
    assert np.degrees(np.arcsin(np.hypot(*sky.sources[-1, :2]))) == pytest.approx(12)
    assert np.abs(sky.uvw_m[:, 2]).max() * 74e6 / 299_792_458 == pytest.approx(708, rel=0.05)


def test_table_1(sky):
    found = {method: peaks(sky, method=method) for method in TABLE_1}
    assert np.abs(found["wp-hankel"] - found["wp-fft"]).max() < 0.005
    for method, table in TABLE_1.items():
        assert np.abs(found[method] - table).max() < 0.04
    off = peaks(sky, method="wp-off")
    assert off[0] == pytest.approx(1, abs=0.01) and off[2:].max() < 0.15


def test_more_planes_approach_the_direct_sum(sky):
    l, m = spots(sky)[:, -1:] * CELL
    want = (sky.vis.T @ fourier_matrix(sky.uvw_m, sky.freq_hz, l, m, divide_by_n=False)).real.item()
    assert peaks(sky, method="wp-hankel", num_wplanes=16)[-1] < 0.75
    assert peaks(sky, method="wp-hankel", num_wplanes=1024)[-1] == pytest.approx(
        want / len(sky.vis), rel=0.03
    )


def paper_plan(problem, **settings):
    return PaperPlan(
        problem.uvw_m, problem.freq_hz, problem.shape, problem.cell_rad, Settings(**settings)
    )


FINE = {"num_wplanes": 200, "oversampling": 24, "truncation_percent": 0.01, "max_support": 15}


@pytest.mark.parametrize(
    ("shape", "settings"),
    [
        ((48, 48), {"method": "wp-hankel"}),
        ((48, 48), {"method": "wp-hankel", "hankel_transform": "matrix", "plane_w": "median"}),
        ((48, 48), {"method": "wp-hankel", "interpolation": "linear", "undersampling": False}),
        ((45, 61), {"method": "wp-hankel", "oversampling": 25}),
        ((45, 61), {"method": "wp-fft", "num_wplanes": 50, "divide_by_n": False}),
    ],
)
def test_both_directions_approach_the_direct_sum(rng, shape, settings):
    problem = Problem.random(rng, shape, 0.6, fill=1.5, w=4, rows=150)
    plan = paper_plan(problem, anti_aliasing="pswf", **FINE | settings)
    x, y = np.indices((24, 24)).reshape(2, -1) + np.array(shape)[:, None] // 2 - 12
    matrix, vis = problem.matrix(x, y, settings.get("divide_by_n", True)), noise(rng, 150, 3)
    assert relative_error(plan.invert(vis)[x, y], (vis.ravel() @ matrix).real) < 0.025
    model = np.zeros(shape)
    model[x, y] = rng.normal(size=len(x))
    assert relative_error(plan.predict(model), matrix.conj() @ model[x, y]) < 0.025


def test_wp_hankel_is_zero_outside_its_circle(rng):
    problem = Problem.random(rng, w=1)
    image = paper_plan(problem, method="wp-hankel").invert(noise(rng, *problem.data_shape))
    assert np.array_equal(image != 0, np.hypot(*(np.indices((48, 48)) - 24)) < 24)


@pytest.mark.parametrize("method", ["wp-hankel", "wp-fft"])
def test_a_clipped_kernel_warns(rng, method):
    problem = Problem.random(rng, w=40)
    with pytest.warns(SupportWarning, match="raise max_support"):
        paper_plan(problem, method=method, max_support=7, num_wplanes=4).invert(noise(rng, 400, 3))


def test_planes_hold_equal_numbers_by_absolute_w():
    w = np.array([9.0, -1, 2, -30, 3, -8])
    ordered, parts = w[planes.sort_by_absolute_w(w)], planes.divide_into_planes(6, 2)
    assert planes.compute_plane_w(ordered, parts, median=False) == pytest.approx([2, 47 / 3])
    assert planes.compute_plane_w(ordered, parts, median=True) == pytest.approx([2, 9])


def test_no_samples_and_bad_data(rng):
    problem = Problem.random(rng, rows=0)
    assert not paper_plan(problem, method="wp-hankel").invert(np.zeros((0, 3))).any()
    plan = paper_plan(Problem.random(rng), method="wp-hankel")
    with pytest.raises(ValueError, match="NaN"):
        plan.invert(np.full((400, 3), np.nan))
    with pytest.raises(ValueError, match="NaN"):
        plan.predict(np.full((48, 48), np.nan))
    with pytest.raises(MemoryError, match="reduce oversampling"):
        paper_plan(problem, method="wp-fft", max_support=2000, oversampling=128)


def test_flux_outside_the_circle_is_not_dropped_in_silence():
    plan = make_plan(np.ones((1, 3)), [1e8], 32, 0.01, Settings(method="wp-hankel"))
    model = np.zeros((32, 32))
    model[16, 5] = 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plan.predict(model)
    model[2, 2] = 1
    with pytest.warns(SupportWarning, match="outside the circle"):
        plan.predict(model)
