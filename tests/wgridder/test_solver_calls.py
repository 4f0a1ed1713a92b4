"""What solvers need of the array functions: precision, kept plans, and all that ducc0 accepts."""

import inspect
import sys
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from reference import C, Problem, fourier_matrix, noise, relative_error

from rascil_hankel import Plan, wgridder
from rascil_hankel.wgridder import calls, experimental, kept_plans


@pytest.fixture
def job(rng):
    problem = Problem.random(rng, (32, 48))
    call = {"uvw": problem.uvw_m, "freq": problem.freq_hz, "epsilon": 1e-6, "do_wgridding": True}
    call |= {"pixsize_x": problem.cell_rad[0], "pixsize_y": problem.cell_rad[1], "flip_w": True}
    return problem, call, noise(rng, *problem.data_shape)


@pytest.fixture
def plans(monkeypatch):
    """Those that are made, starting from an empty cache."""
    made, original = [], kept_plans.Plan
    monkeypatch.setattr(
        kept_plans, "Plan", lambda *a, **k: made.append(original(*a, **k)) or made[-1]
    )
    wgridder.set_cache_mb(0)
    wgridder.set_cache_mb(None)
    yield made
    wgridder.set_cache_mb(None)


def invert(vis, **call):
    return wgridder.vis2dirty(vis=vis, npix_x=32, npix_y=48, **call)


@pytest.mark.parametrize("epsilon", [3, 1e-1, 1e-3, 1e-9])
@pytest.mark.parametrize("change", [{}, {"center_x": 0.2}, {"do_wgridding": False}], ids=str)
def test_double_data_are_adjoint_in_double(rng, job, epsilon, change):
    _, call, vis = job
    call, model = call | change | {"epsilon": epsilon}, rng.normal(size=(32, 48))
    predicted = wgridder.dirty2vis(dirty=model, **call)
    difference = np.vdot(vis, predicted).real - np.vdot(invert(vis, **call), model)
    assert abs(difference) < 1e-14 * np.linalg.norm(vis) * np.linalg.norm(predicted)


def test_arrays_without_axes_are_numbers(job):
    problem, call, vis = job
    call |= {"npix_x": 32, "npix_y": 48, "nthreads": 1, "center_x": 0.0, "verbosity": 0}
    image = wgridder.vis2dirty(vis=vis, **{name: np.asarray(value) for name, value in call.items()})
    assert relative_error(image, problem.image(vis)) < 1e-6


def test_the_least_epsilon(job):
    problem, call, vis = job
    want = problem.image(vis)
    assert relative_error(invert(vis, **call | {"epsilon": 2e-13}), want) < 2e-13
    assert relative_error(invert(vis.astype("c8"), **call | {"epsilon": 3e-7}), want) < 3e-7
    with pytest.warns(UserWarning, match="limits epsilon to 2e-13"):
        assert relative_error(invert(vis, **call | {"epsilon": 2e-14}), want) < 2e-13
    with pytest.raises(ValueError, match="epsilon must be"):
        invert(vis, **call | {"epsilon": 1e-16})


@pytest.mark.parametrize("junk", [np.nan, np.inf, 1e30, 1e7])
def test_junk_in_rows_of_zeros(job, junk):
    problem, call, vis = job
    vis[[3, 9]], vis[20, :2] = 0, 0
    want = problem.image(vis)
    problem.uvw_m[3], problem.uvw_m[9, 2] = junk, -junk
    assert relative_error(invert(vis, **call), want) < 1e-6


def test_only_the_zeros_are_left_out_with_their_junk(job, plans):
    problem, call, vis = job
    vis[[3, 9]], vis[20, :2], problem.uvw_m[3] = 0, 0, np.nan
    invert(vis, **call)
    assert plans[0].choices["gridded_samples"] == vis.size - 8


def test_a_plan_serves_both_directions_and_new_data(rng, job, plans):
    problem, call, vis = job
    for _ in range(3):
        weights = rng.uniform(1, 2, vis.shape)
        assert relative_error(invert(vis, wgt=weights, **call), problem.image(vis * weights)) < 1e-6
        vis = wgridder.dirty2vis(dirty=rng.normal(size=(32, 48)), **call)
    assert len(plans) == 1


@pytest.mark.parametrize("name", ["uvw", "freq", "mask", "wgt"])
def test_a_change_in_place_never_meets_a_stale_plan(rng, job, name):
    problem, call, vis = job
    call |= {"mask": np.ones(vis.shape, bool), "wgt": np.ones(vis.shape)}
    call["mask"][1, 1] = call["wgt"][2, 1] = 0
    invert(vis, **call)
    if name in ("uvw", "freq"):
        call[name][1] *= 0.9
    else:
        call[name][1:3] = 1
        call[name][4, 0] = 0
    want = problem.image(vis * call["mask"] * call["wgt"])
    assert relative_error(invert(vis, **call), want) < 1e-6


def test_the_limit_on_kept_plans(job, plans, monkeypatch):
    _, call, vis = job
    monkeypatch.setenv("RASCIL_HANKEL_CACHE_MB", "0")
    invert(vis, **call), invert(vis, **call)
    wgridder.set_cache_mb(50)
    invert(vis, **call), invert(vis, **call)
    assert len(plans) == 3
    monkeypatch.setenv("RASCIL_HANKEL_CACHE_MB", "lots")
    with pytest.raises(ValueError, match="RASCIL_HANKEL_CACHE_MB must be a whole number"):
        wgridder.set_cache_mb(None)
    monkeypatch.delenv("RASCIL_HANKEL_CACHE_MB")


def test_results_are_written_in_place(rng):
    problem = Problem.random(rng, (1200, 1200), fill=0.02, w=1, rows=20_000)
    call = {"uvw": problem.uvw_m, "freq": np.linspace(1e8, 3e8, 90), "epsilon": 1e-3}
    call |= {"pixsize_x": problem.cell_rad[0], "pixsize_y": problem.cell_rad[1]}
    image, vis = np.ones((1200, 1200)), np.ones((20_000, 90), complex)

    def peak(function, **own):
        function(**call, **own)
        tracemalloc.start()
        function(**call, **own)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    saved = peak(wgridder.dirty2vis, dirty=image) - peak(wgridder.dirty2vis, dirty=image, vis=vis)
    assert saved > 0.9 * vis.nbytes
    fresh = peak(wgridder.vis2dirty, vis=vis, npix_x=1200, npix_y=1200)
    assert fresh - peak(wgridder.vis2dirty, vis=vis, dirty=image) > 0.9 * image.nbytes


def test_rows_with_their_own_channels_beside_ducc0(rng, job):
    peer = pytest.importorskip("ducc0.wgridder.experimental")
    problem, call, _ = job
    lists, ids = (
        [np.sort(call.pop("freq")), np.array([2.5e8]), np.linspace(2e8, 3e8, 7)],
        rng.integers(0, 3, 400),
    )
    call |= {"freqlist_id": ids.astype("u8"), "freqlist_freqs": np.concatenate(lists)}
    call |= {"freqlist_nfreqs": np.array([3, 1, 7], "u8")}
    x, y = np.indices((32, 48)).reshape(2, -1)
    l, m = (x - 16) * problem.cell_rad[0], (y - 24) * problem.cell_rad[1]
    matrix = np.concatenate(
        [fourier_matrix(problem.uvw_m[[row]], lists[i], l, m) for row, i in enumerate(ids)]
    )
    vis, model = noise(rng, len(matrix)), rng.normal(size=(32, 48))
    call |= {"wgt": rng.random(len(vis)), "mask": (rng.random(len(vis)) > 0.2).astype("u1")}
    matrix *= (call["wgt"] * call["mask"])[:, None]
    for module in experimental, peer:
        image = module.vis2dirty_bda(vis=vis, npix_x=32, npix_y=48, **call)
        assert relative_error(image, (vis @ matrix).real) < 1e-6
        assert (
            relative_error(module.dirty2vis_bda(dirty=model, **call), matrix.conj() @ model.ravel())
            < 1e-6
        )
    with pytest.raises(ValueError, match="freqlist_nfreqs must count"):
        experimental.dirty2vis_bda(dirty=model, **call | {"freqlist_nfreqs": [3, 1, 6]})


@pytest.mark.parametrize("name", experimental.__all__)
def test_the_experimental_signatures(name):
    peer = pytest.importorskip("ducc0.wgridder.experimental")
    theirs = getattr(peer, name).__doc__.splitlines()[0].partition("(*, ")[2].split(", ")
    ours = inspect.signature(getattr(experimental, name)).parameters
    assert [name for name in ours if name != "gpu"] == [
        parameter.partition(":")[0] for parameter in theirs
    ]


def test_the_adjoint_holds_when_long_baselines_are_zero(rng, job):
    problem, call, vis = job
    lengths, model = np.linalg.norm(problem.uvw_m, axis=1), rng.normal(size=(32, 48))
    vis[lengths > np.quantile(lengths, 0.05)], call["epsilon"] = 0, 1e-3
    predicted = wgridder.dirty2vis(dirty=model, **call)
    difference = np.vdot(vis, predicted).real - np.vdot(invert(vis, **call), model)
    assert abs(difference) < 1e-14 * np.linalg.norm(vis) * np.linalg.norm(predicted)


@pytest.mark.parametrize("where", [(3, 1), 7, ...], ids=["one", "a row", "all"])
@pytest.mark.parametrize("name", ["vis", "wgt"])
def test_nan_is_left_out_and_said_once(rng, job, name, where, caplog):
    problem, call, vis = job
    data = {"vis": vis, "wgt": rng.uniform(1, 2, vis.shape)}
    data[name][where] = 0
    want, weights = problem.image(data["vis"] * data["wgt"]), data["wgt"].copy()
    data[name][where] = np.nan
    if where == 7:
        problem.uvw_m[7] = np.nan
    calls._warn_of_nan.cache_clear()
    for _ in range(2):
        assert np.linalg.norm(invert(**data, **call) - want) <= 1e-6 * np.linalg.norm(want)
    assert caplog.text.count("NaN are left out") == 1
    if name == "wgt":
        model, out = np.zeros((32, 48)), np.ones(vis.shape, complex)
        model[5, 9] = 1
        want = np.nan_to_num(problem.matrix(*np.nonzero(model)).conj()).reshape(vis.shape) * weights
        assert wgridder.dirty2vis(dirty=model, wgt=data["wgt"], vis=out, **call) is out
        assert np.linalg.norm(out - want) <= 1e-6 * np.linalg.norm(want)


@pytest.mark.filterwarnings("error")
def test_infinity_passes_through(job):
    _, call, vis = job
    model, weights, out = np.ones((32, 48)), np.ones(vis.shape), np.zeros((32, 48))
    weights[1, 1], weights[2, 0] = np.inf, 0
    assert not np.isfinite(invert(vis, wgt=weights, dirty=out, **call)).any()
    assert not np.isfinite(out).any()
    predicted = wgridder.dirty2vis(dirty=model, wgt=weights, **call)
    assert np.array_equal(np.isfinite(predicted), np.isfinite(weights))
    model[3, 3], weights[1, 1], vis[0, 0] = np.inf, 1, np.inf
    predicted = wgridder.dirty2vis(dirty=model, wgt=weights, **call)
    assert np.array_equal(np.isfinite(predicted), weights == 0)
    assert not np.isfinite(invert(vis, **call)).any()


def test_the_gpu_argument_of_older_releases(job):
    problem, call, vis = job
    assert relative_error(invert(vis, gpu=False, **call), problem.image(vis)) < 1e-6
    with pytest.raises(ValueError, match="runs on the CPU"):
        wgridder.dirty2vis(dirty=np.ones((32, 48)), gpu=True, **call)


@pytest.mark.parametrize("asked", [0, 8])
def test_ducc0s_limits_on_threads(job, plans, monkeypatch, asked):
    _, call, vis = job
    monkeypatch.setattr(calls, "visible_cores", lambda: 16)
    monkeypatch.setattr(calls, "available_cores", lambda: 16)
    monkeypatch.delitem(sys.modules, "ducc0.misc", raising=False)
    monkeypatch.setenv("DUCC0_NUM_THREADS", "3")
    invert(vis, nthreads=asked, **call)
    monkeypatch.setitem(sys.modules, "ducc0.misc", SimpleNamespace(thread_pool_size=lambda: 5))
    invert(vis, nthreads=asked, **call)
    assert [plan.threads for plan in plans] == [3, 5]


def test_a_prediction_that_cannot_fit_is_refused_before_planning(job, plans):
    call = job[1] | {"uvw": np.broadcast_to(1.0, (10**8, 3)), "freq": np.ones(10**6)}
    with pytest.raises(MemoryError, match=r"100,000,000 x 1,000,000 visibilities .* fewer rows"):
        wgridder.dirty2vis(dirty=np.ones((32, 48)), **call)
    assert not plans


def test_a_plan_of_many_stacks_counts_all_that_it_holds(rng):
    arguments = rng.uniform(-1, 1, (350, 3)) * (15, 15, 400), [C], 64, 1 / 32
    Plan(*arguments)
    tracemalloc.start()
    plan = Plan(*arguments)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert plan.choices["stacks"] > 100 and held <= plan.nbytes < 2 * held
