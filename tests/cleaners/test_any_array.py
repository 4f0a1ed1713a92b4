"""Whole cleans of seeded skies, from four antennas to many, judged by the true sky."""

import itertools

import numpy as np
import pytest
from arrays import Field
from hypothesis import given
from hypothesis import strategies as st

from rascil_hankel.imaging.solving.beam import fit_beam

pytestmark = pytest.mark.usefixtures("in_a_folder")
TRACKS = {"snapshot": (0.05, 3), "hour": (1, 10), "night": (10, 40)}
THREE = [(60, 70, 1, 0), (120.4, 130.3, 0.2, 0), (140, 50, 0.03, 0)]


def field(antennas, track, sources, seed=0):
    hours, times = TRACKS[track]
    rng = np.random.default_rng([seed, antennas])
    return Field(rng, antennas, hours, min(times, 30_000 // antennas**2 + 2), sources)


@pytest.mark.parametrize("track", TRACKS)
@pytest.mark.parametrize("antennas", [4, 6, 9, 27, 128])
def test_noise_a_point_on_a_pixel_and_one_between_pixels(antennas, track):
    for sources, most_error in ([], 0.01), ([(51, 140, 1, 0)], 0.02), ([(51.4, 140.3, 1, 0)], 0.1):
        seen = field(antennas, track, sources)
        result = seen.clean()
        assert result.converged and seen.error(result) < most_error
        assert result.model.pixels.sum() == pytest.approx(len(sources), abs=0.1)


@pytest.mark.parametrize("track", TRACKS)
@pytest.mark.parametrize(("seed", "antennas"), [(0, 16), (1, 16), (2, 40)])
def test_a_crowded_sky_with_a_wide_source(seed, antennas, track):
    places = np.random.default_rng(seed).uniform(25, 167, (10, 2))
    sources = [(*at, jy, 0) for at, jy in zip(places, np.geomspace(1, 0.02, 10), strict=True)]
    seen = field(antennas, track, [*sources, (90, 100, 2, 8)], seed)
    result = seen.clean()
    assert result.converged and seen.error(result) < 0.1


@pytest.mark.parametrize(("antennas", "track"), [(9, "snapshot"), (27, "hour")])
def test_every_mix_of_limits_ends_by_itself_and_keeps_the_noise(antennas, track):
    seen = field(antennas, track, THREE)
    mixes = itertools.product([None, 1e-6, 0.01], [None, 1, 3], [None, 4], [None, 1, 25, 1000])
    for threshold, auto_threshold, auto_mask, window in list(mixes)[::5]:
        result = seen.clean(
            weight="natural",
            threshold=threshold,
            auto_threshold=auto_threshold,
            auto_mask=auto_mask,
            local_rms=bool(window),
            local_rms_window=window,
        )
        header = result.restored.header
        is_hopeless = threshold == 1e-6 and not auto_threshold
        assert header["CLEANEND"] == ("NOISE_REACHED" if is_hopeless else "CONVERGED")
        assert header["CONVERGD"] == result.converged == (not is_hopeless)
        assert 0.7 < header["NOISE"] / seen.sigma < 2.5
        assert result.residual.pixels.std() > seen.sigma / 4 and seen.error(result) < 0.05
        if threshold and not auto_threshold and not is_hopeless:
            assert np.abs(result.residual.pixels).max() < threshold


def test_each_band_has_its_noise_in_the_table():
    from astropy.io import fits

    seen = field(27, "hour", THREE)
    seen.clean(weight="natural", channels_out=4, output="x.fits")
    assert fits.getdata("x.fits", "PLANES")["NOISE"] == pytest.approx([2 * seen.sigma] * 4, 0.2)
    assert fits.getval("x-mfs.fits", "NOISE") == pytest.approx(seen.sigma, 0.2)


def test_a_psf_that_cannot_place_a_source_is_named(caplog):
    field(4, "snapshot", THREE[:1]).clean()
    assert "other skies may fit" in caplog.text


@pytest.mark.parametrize("scales", [(0, 2, 8, 30), (0, 4), (0, 60)])
def test_a_point_stays_a_point_whatever_the_scales(scales):
    result = field(27, "hour", THREE[:1]).clean(multiscale_scales=scales)
    assert result.model.pixels[0, 0, 70, 60] == pytest.approx(1, abs=0.02)


def test_tables_that_cannot_fit_are_refused_at_once(monkeypatch):
    monkeypatch.setattr("rascil_hankel.core.machine.allowed_bytes", lambda: 1 << 30)
    with pytest.raises(MemoryError, match=r"needs about .* fewer `multiscale_scales`"):
        field(9, "hour", []).clean(multiscale_scales=np.linspace(0, 20, 100))


@given(st.floats(-90, 90), st.floats(1.5, 5), st.floats(1, 100))
def test_a_beam_of_any_shape_is_found(angle_deg, minor, ratio):
    """Across the beam it is a sinc, as a line of antennas gives."""
    north, west = np.indices((301, 300)) - 150
    angle = np.radians(angle_deg)
    along = north * np.cos(angle) - west * np.sin(angle)
    across = north * np.sin(angle) + west * np.cos(angle)
    major = min(ratio * minor, 200)
    beam = fit_beam(16.0 ** -((along / major) ** 2) * np.sinc(1.2067 * across / minor), 1.0)
    assert np.radians(beam[:2]) == pytest.approx([major, minor], 0.25)
