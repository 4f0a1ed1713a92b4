"""Sources anywhere, with any spectra, against the direct sum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import C, relative_error
from skies import source_sum

from rascil_hankel import predict_sources
from rascil_hankel.core import costs
from rascil_hankel.sources import predict

OCTAVE = C * np.linspace(0.5, 1, 9)


@pytest.fixture
def ways(monkeypatch):
    """The numbers of sources on each image, and then of those that are summed."""
    counts, paint, add = [], predict._add_patch, predict.add_directly
    monkeypatch.setattr(predict, "_add_patch", lambda *a: counts.append(len(a[1])) or paint(*a))
    monkeypatch.setattr(predict, "add_directly", lambda *a: counts.append(-len(a[1])) or add(*a))
    return counts


def dear_sums(patch):
    """So that a test's few samples repay an image."""
    patch.setattr(costs, "DIRECT_POINT_NS", 1e4)
    patch.setattr(costs, "DIRECT_GAUSSIAN_NS", 1e4)


def crowd(rng, count, half=0.2, centre=(0, 0), size=0.0):
    lm = centre + rng.uniform(-half, half, (count, 2))
    x = np.log(OCTAVE / OCTAVE[4])
    index, curve = rng.normal([[[-0.7]], [[0]]], [[[0.5]], [[0.2]]], (2, count, 1))
    flux = rng.pareto(1.5, (count, 1)) * np.exp(index * x + curve * x * x)
    shapes = rng.random((count, 3)) * [size, size, np.pi] * (rng.random((count, 1)) < 0.5)
    shapes[::7, 1] = 0  # lines
    return lm, flux, shapes


def error(uvw_m, lm, flux, shapes, epsilon=1e-4, **options):
    got = predict_sources(uvw_m, OCTAVE, lm, flux, shapes_rad=shapes, epsilon=epsilon, **options)
    return relative_error(got, source_sum(uvw_m, OCTAVE, lm, flux, shapes)) / epsilon


@pytest.mark.parametrize("epsilon", [1e-2, 1e-4, 1e-5, 1e-7, 1e-10])
@pytest.mark.parametrize(("half", "centre"), [(0.2, (0, 0)), (0.02, (0.5, -0.3)), (1e-6, (0, 0))])
def test_an_image_meets_epsilon_at_the_first_try(rng, monkeypatch, ways, epsilon, half, centre):
    dear_sums(monkeypatch)
    uvw_m, sky = rng.normal(0, 6 / half, (300, 3)), crowd(rng, 200, half, centre, half / 100)
    assert error(uvw_m, *sky, epsilon) < 1
    assert max(ways) > 90 and sum(count <= 0 for count in ways) == 2


def test_painted_gaussians_where_there_is_no_w(rng, monkeypatch, ways):
    dear_sums(monkeypatch)
    assert error(rng.normal(0, 30, (300, 3)) * [1, 1, 0], *crowd(rng, 60, size=0.05), 1e-8) < 1
    assert ways[-1] == 0 and len(set(ways)) == 3


@pytest.mark.parametrize("epsilon", [1e-5, 1e-12])
@pytest.mark.parametrize("count", [1, 10, 300])
def test_few_sources_are_summed(rng, ways, count, epsilon):
    lm, flux, shapes = crowd(rng, count, 0.7, size=0.03)
    assert error(rng.normal(0, 30, (100, 3)), lm, flux, shapes, epsilon, threads=3) < 1
    assert max(ways) < 0


def test_outliers_are_summed_and_a_far_crowd_has_its_own_image(rng, ways):
    skies = crowd(rng, 3000, 0.01), crowd(rng, 1500, 0.002, (0.6, 0.5)), crowd(rng, 3, 0.7)
    lm, flux, _ = map(np.concatenate, zip(*skies, strict=True))
    uvw_m = rng.normal(0, 1000, (6000, 3))
    got = predict_sources(uvw_m, OCTAVE, lm, flux)[::60]
    assert relative_error(got, source_sum(uvw_m[::60], OCTAVE, lm, flux)) < 1e-4
    assert set(ways[1:]) == {3000, 1500, -3}


def test_sources_that_nearly_cancel(rng, monkeypatch):
    dear_sums(monkeypatch)
    lm, flux, _ = crowd(rng, 50)
    pairs = np.r_[lm, lm + 1e-7], np.r_[flux, -flux]
    assert error(rng.normal(0, 30, (200, 3)), *pairs, None) < 1


def test_spectra_of_full_rank_in_several_planes(rng, monkeypatch):
    dear_sums(monkeypatch)
    uvw_m, lm, flux = rng.normal(0, 30, (90, 3)), crowd(rng, 40)[0], rng.normal(size=(40, 9, 3))
    flux[..., 1] = 0
    want = np.dstack([source_sum(uvw_m, OCTAVE, lm, own) for own in flux.transpose(2, 0, 1)])
    assert relative_error(predict_sources(uvw_m, OCTAVE, lm, flux), want) < 1e-4


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    half=st.sampled_from([0, 1e-5, 0.03, 0.4]),
    radius=st.sampled_from([0, 0.3, 0.99]),
    size=st.sampled_from([0, 1e-9, 1e-3, 0.05]),
    lengths=st.tuples(*[st.sampled_from([0, 0.3, 40])] * 3),
    digits=st.floats(1, 9),
)
def test_any_sky(seed, half, radius, size, lengths, digits):
    rng = np.random.default_rng(seed)
    lm, flux, shapes = crowd(rng, 30, half, (radius, 0), size)
    lm /= np.maximum(np.hypot(*lm.T) / 0.9999, 1)[:, None]
    with pytest.MonkeyPatch.context() as patch:
        dear_sums(patch)
        assert error(rng.normal(size=(150, 3)) * lengths, lm, flux, shapes, 10**-digits) < 1


def test_nothing_to_sum():
    assert not predict_sources(np.ones((4, 3)), 1e8, np.zeros((0, 2)), []).any()
    assert predict_sources(np.ones((0, 3)), [1e8, 2e8], [[0, 0]], [1]).shape == (0, 2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"lm": [[0.8, 0.8]]}, "off the sky"),
        ({"lm": [0, 0]}, "lm must be"),
        ({"flux_jy": [np.nan]}, "flux_jy holds NaN"),
        ({"flux_jy": [[1, 2, 3]]}, "1 sources and 2 channels"),
        ({"flux_jy": [1j]}, "real numbers"),
        ({"uvw_m": [[np.inf, 0, 0]]}, "must be finite"),
    ],
)
def test_bad_input(change, cause):
    given = {"uvw_m": np.ones((4, 3)), "freq_hz": [1e8, 2e8], "lm": [[0, 0]], "flux_jy": [1]}
    with pytest.raises(ValueError, match=cause):
        predict_sources(**given | change)
