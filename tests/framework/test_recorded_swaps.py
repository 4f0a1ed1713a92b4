"""Every swap's handler gives the framework's recorded answer, and gives it by our own twin."""

import inspect
from types import SimpleNamespace

import clean_cases
import numpy as np
import pytest
import recorded
import swap_cases
from astropy.convolution import Gaussian2DKernel, convolve_fft
from swap_cases import replayed, through

from rascil_hankel.framework import cleaning, reading, stock
from rascil_hankel.swaps import rascil

each_generation = pytest.mark.parametrize("generation", recorded.GENERATIONS)


@pytest.fixture(autouse=True)
def no_trial_is_remembered():
    yield
    swap_cases.forget_trials()


def assert_same(ours, theirs, tolerance=1e-10):
    for mine, other in zip(ours, theirs, strict=True):
        assert np.shape(mine) == other.shape
        assert np.abs(mine - other).max() <= tolerance * np.abs(other).max()


def never(vis, griddata, cf):
    raise SystemExit("the twin has stepped aside")


def test_these_are_all_the_handlers():
    """`test_stand_ins.py` has the maker of kernels."""
    tables = rascil.AWPROJECTION, rascil.WEIGHTING, rascil.DFT, rascil.CLEAN, rascil.READING
    handlers = {name for table in tables for names in table.values() for name in names.values()}
    tested = "make_kernels grid degrid grid_weights reweight dft convolve_fft read"
    assert handlers == {*tested.split(), *clean_cases.CLEANERS}


@each_generation
@pytest.mark.parametrize("seed", swap_cases.CLEAN_SEEDS)
@pytest.mark.parametrize("name", clean_cases.CLEANERS)
def test_the_minor_cycles(generation, name, seed):
    original, wanted = replayed(generation, f"{name}-{seed}")
    call = clean_cases.arguments(name, seed, 24)
    assert_same(through(getattr(cleaning, name), original, **call), wanted)


def test_restoring(rng):
    image = rng.normal(size=(33, 50))
    kernel = Gaussian2DKernel(1.5, 3, theta=0.4)
    options = {"normalize_kernel": False, "allow_huge": True, "boundary": "wrap"}

    def for_trials(array, kernel, **named):
        assert array is not image
        return convolve_fft(array, kernel, **named)

    for_trials.__signature__ = inspect.signature(convolve_fft)
    ours = through(cleaning.convolve_fft, for_trials, image, kernel, **options)
    assert_same([ours], [convolve_fft(image, kernel, **options)])


@each_generation
def test_gridding_and_degridding(generation):
    vis, _, answers = recorded.load(generation, "stokes-i")
    cf = recorded.rebuild(answers, "cf")
    wanted = recorded.rebuild(answers, "grid")
    grid, sumwt = through(stock.grid, never, vis, wanted.copy(deep=True), cf)
    assert_same([grid["pixels"].values, sumwt], [wanted["pixels"].values, answers["grid_sumwt"]])
    degridded = through(stock.degrid, never, vis, grid, cf)
    assert_same([degridded["vis"].values], [answers["degridded"]])


def weights_case(generation):
    vis, _, answers = recorded.load(generation, "weights")
    if "imaging_weight" not in vis:
        vis["imaging_weight"] = vis["weight"].copy()
    return vis, recorded.rebuild(answers, "grid")


@each_generation
def test_the_grid_of_weights(generation):
    original, wanted = replayed(generation, "grid", swap_cases.grid_of_numbers)
    vis, grid = weights_case(generation)
    result = through(stock.grid_weights, original, vis, 0 * grid)
    assert_same(swap_cases.numbers_of_grid(result), wanted)


@each_generation
@pytest.mark.parametrize("name", ["uniform", "robust"])
def test_reweighting(generation, name):
    original, wanted = replayed(generation, name, swap_cases.weights_of_numbers)
    result = through(stock.reweight, original, *weights_case(generation), name, -0.5)
    assert_same(swap_cases.numbers_of_weights(result), wanted)


@each_generation
def test_the_dft(generation):
    original, wanted = replayed(generation, "dft")
    vis = recorded.load(generation, "linear")[0]
    frame = SimpleNamespace(names=[*"IQUV"])
    sky = swap_cases.components(vis.attrs["phasecentre"], SimpleNamespace, frame)
    assert through(stock.dft, original, vis, sky) is vis
    assert_same([vis["vis"].values], wanted, 1e-9)


@each_generation
@pytest.mark.parametrize("number", range(len(swap_cases.READS)))
def test_the_reader(generation, number, tmp_path):
    pytest.importorskip("casacore.tables")
    original, wanted = replayed(generation, f"read-{number}", swap_cases.visibilities_of_numbers)
    path = swap_cases.untidy_set(tmp_path / "a.ms", 120, reverses=generation == "sdp")
    result = through(reading.read, original, str(path), **swap_cases.READS[number])
    assert_same(swap_cases.numbers_of_visibilities(result), wanted, 0)
