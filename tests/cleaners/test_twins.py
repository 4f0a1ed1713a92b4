"""The twins of RASCIL's minor cycles, beside the framework itself or its recorded answers."""

import logging

import clean_cases
import numpy as np
import pytest
from astropy.convolution import Gaussian2DKernel, convolve_fft
from clean_cases import CLEANERS, arguments
from hypothesis import given
from hypothesis import strategies as st
from swap_cases import through

import rascil_hankel
from rascil_hankel.cleaners.twins import multiscale, points
from rascil_hankel.framework import cleaning

TWINS = {name: getattr(multiscale if "ms" in name else points, name) for name in CLEANERS}
FRAMEWORK = clean_cases.framework()
needs_framework = pytest.mark.skipif(not FRAMEWORK, reason="needs the framework")


def assert_same(ours, theirs):
    for mine, other in zip(ours, theirs, strict=True):
        assert mine.shape == other.shape and mine.dtype == other.dtype
        assert np.abs(mine - other).max() <= 1e-10 * np.abs(theirs).max()


@pytest.mark.parametrize("seed", clean_cases.RECORDED_SEEDS)
@pytest.mark.parametrize("name", CLEANERS)
def test_the_recorded_answers(name, seed):
    with np.load(clean_cases.RECORD) as record:
        assert_same(TWINS[name](**arguments(name, seed, 24)), record[f"{name}-{seed}"])


@needs_framework
@pytest.mark.parametrize("seed", range(48))
@pytest.mark.parametrize("name", CLEANERS)
def test_the_frameworks_answers(name, seed):
    call = arguments(name, seed, 200 if seed > 35 else 40)
    before = {key: np.copy(value) for key, value in call.items()}
    ours = TWINS[name](**call)
    assert all(np.array_equal(before[key], call[key]) for key in call)
    assert_same(ours, getattr(FRAMEWORK, name)(**call))


@given(st.integers(0, 99), st.integers(2, 300), st.integers(2, 300), st.booleans())
def test_tiles_that_wait_miss_no_peak(seed, width, psf_width, has_ties):
    """Beside a search of the whole image at every step."""
    rng = np.random.default_rng(seed)
    dirty, psf = rng.normal(size=(30, width)) ** 3, rng.uniform(-0.2, 0.2, (12, psf_width))
    if has_ties:
        dirty, psf = dirty.round().clip(-3, 3), np.round(psf * 4) / 4
    psf[6, psf_width // 2] = 1
    padded, model = np.pad(dirty, 300), np.zeros(dirty.shape)
    residual, half = padded[300:-300, 300:-300], psf_width // 2
    for _ in range(60):
        y, x = np.unravel_index(np.abs(residual).argmax(), dirty.shape)
        model[y, x] += (flux := 0.5 * residual[y, x])
        padded[y + 294 : y + 306, x + 300 - half : x + 300 + half] -= flux * psf[:, : 2 * half]
    assert_same(points.hogbom(dirty, psf, None, 0.5, 0, 60, 0), (model, residual))


def test_a_release_that_differs_keeps_its_own(caplog):
    def hogbom(dirty, psf, window, gain, thresh, niter, fracthresh, prefix=""):
        return points.hogbom(dirty, psf, window, gain, thresh, niter, fracthresh / 0.9)

    call = arguments("hogbom", 0) | {"fracthresh": 0.6, "niter": 99}
    with caplog.at_level(logging.WARNING):
        assert_same(through(cleaning.hogbom, hogbom, **call), hogbom(**call))
    assert "hogbom gives other results" in caplog.text


@pytest.mark.parametrize(
    "odd", [{}, {"niter": 0}, {"window": np.ones(3)}, {"psf": np.full((8, 8), np.nan)}, {"new": 1}]
)
def test_only_what_a_twin_does_not_serve_goes_to_the_framework(odd):
    call = arguments("hogbom", 0) | odd

    def hogbom(dirty, psf, window, gain, thresh, niter, fracthresh, new=0):
        if dirty is call["dirty"]:
            return "the framework's"
        return points.hogbom(dirty, psf, window, gain, thresh, niter, fracthresh)

    assert isinstance(through(cleaning.hogbom, hogbom, **call), str) == bool(odd)


@pytest.mark.parametrize("shape", [(64, 64), (33, 50), (9, 9)])
def test_restoring(rng, shape):
    image, kernel = rng.normal(size=shape), Gaussian2DKernel(1.5, 3, theta=0.4)
    options = {"normalize_kernel": False, "allow_huge": True, "boundary": "wrap"}
    ours = through(cleaning.convolve_fft, convolve_fft, image, kernel, **options)
    assert_same([ours], [convolve_fft(image, kernel, **options)])


@needs_framework
@pytest.mark.parametrize("name", CLEANERS)
def test_the_swap_passes_its_own_trial(name, caplog, monkeypatch):
    calls, run = [], points.greedy.run
    monkeypatch.setattr(points.greedy, "run", lambda *values: calls.append(1) or run(*values))
    with rascil_hankel.replace("clean"):
        for seed in [*range(12)] * 2:
            calls.clear()
            getattr(FRAMEWORK, name)(**arguments(name, seed))
    assert calls == [1] and "not replaced" not in caplog.text


@pytest.mark.parametrize("name", ["msclean", "msmfsclean"])
def test_single_precision_with_points_alone(name):
    call = arguments(name, 0) | {"scales": [0]}
    single = {key: call[key].astype("f4") for key in ("dirty", "psf")}
    double = {key: image.astype(float) for key, image in single.items()}
    for got, want in zip(TWINS[name](**call | single), TWINS[name](**call | double), strict=True):
        assert np.allclose(got, want, 0, 1e-5)
