"""What the imager has so that it can stand in for WSClean, judged by the true sky."""

import numpy as np
import pytest
from astropy.io import fits
from commands import column
from hypothesis import given
from hypothesis import strategies as st
from reference import relative_error

from rascil_hankel import imaging
from rascil_hankel.cleaners.minor.power_laws import fit_power_laws
from rascil_hankel.cli.main import main
from rascil_hankel.imaging.weighting.neighbours import local_means

GRID = {"size": 64, "scale": "0.5deg", "weight": "natural"}
POINTS = GRID | {"multiscale": False, "channels_out": 4}


def stokes_i(values):
    return values[..., [0, 3]].mean(2)


def test_power_laws_follow_a_steep_source_where_polynomials_miss_it(part):
    want = (np.array(part.freq_hz) / 1e8) ** -2.5
    line = imaging.clean("a.ms", fit_spectral_pol=2, **POINTS).model.pixels[0, :, 20, 12]
    assert np.abs(line / want - 1).max() > 0.15
    kept = {"output": "x.fits", "save_source_list": True, "update_model": True}
    result = imaging.clean("a.ms", fit_spectral_log_pol=2, **kept, **POINTS)
    assert result.model.pixels[0, :, 20, 12] == pytest.approx(want, rel=0.01)
    assert result.converged
    imaging.predict("a.ms", "x-sources.txt", column="LIST")
    for name in "MODEL_DATA", "LIST":
        assert relative_error(stokes_i(column(name)), stokes_i(part.sky)) < 0.01


@given(st.floats(-5, 3), st.floats(-1, 1), st.sampled_from([-1e-6, 1.0, 1e5]), st.integers(3, 9))
def test_a_curved_power_law_is_found(index, curvature, flux, bands):
    freq_hz = np.linspace(1e8, 2e8, bands)
    x = np.log(freq_hz / 1.3e8)
    want = flux * np.exp(index * x + curvature * x**2)[None]
    laws = fit_power_laws(want, np.arange(1.0, bands + 1), freq_hz, 3)
    assert laws.at(freq_hz) == pytest.approx(want, rel=1e-4)


def test_power_laws_of_noise_stay_tame(rng):
    fluxes = rng.normal(size=(5000, 6))
    freq_hz = np.linspace(1e8, 2e8, 6)
    fitted = fit_power_laws(fluxes, np.ones(6), freq_hz, 2).at(np.linspace(0.9e8, 2.1e8, 7))
    assert (np.abs(fitted).max(1) < 10 * np.abs(fluxes).max(1)).all()


@given(st.integers(0, 99), st.integers(1, 6), st.floats(0.02, 1))
def test_the_means_of_neighbouring_cells(seed, reach, share):
    rng = np.random.default_rng(seed)
    grid = rng.random((20, 15)) * (rng.random((20, 15)) < share)
    grid[3, 3] = 1
    rows, columns = (at.copy() for at in np.nonzero(grid))
    windows = (
        grid[max(y - reach, 0) : y + reach, max(x - reach, 0) : x + reach]
        for y, x in zip(rows, columns, strict=True)
    )
    want = [window[window > 0].mean() for window in windows]
    assert local_means(rows, columns, grid[rows, columns], reach) == pytest.approx(want)


@pytest.mark.parametrize("margin", [{"horizon_mask": "79deg"}, {"clean_border": 20}])
def test_margins_hold_no_component(part, margin):
    model = imaging.clean("a.ms", niter=200, **margin, **POINTS).model.pixels[0].any(0)
    y, x = np.abs(np.argwhere(model) - 31.5).T
    assert (
        len(y) and (np.hypot(y, x) < 23 if "horizon_mask" in margin else np.fmax(y, x) < 19).all()
    )


def test_an_mgain_of_one_cleans_to_the_noise(part):
    result = imaging.clean("a.ms", mgain=1, **POINTS)
    assert np.abs(result.residual.pixels).max() < 0.01
    assert result.model.pixels[0, 0, 40, 50] == pytest.approx(0.5 * 0.7**-2.5, rel=0.01)


def test_cycles_within_a_complete_mask_are_limited(part):
    slow = POINTS | {"mgain": 0.2, "auto_mask": 12, "auto_threshold": 1, "nmiter": 0}
    cycles = [len(imaging.clean("a.ms", auto_mask_nmiter=n, **slow).history) for n in (1, 3, None)]
    assert cycles[0] + 2 == cycles[1] < cycles[2]


def test_local_noise_of_no_strength_is_the_usual_noise(part):
    def model(**options):
        return imaging.clean("a.ms", local_rms_window=5, **options, **POINTS).model.pixels

    assert np.array_equal(model(local_rms=True, local_rms_strength=0), model())
    half = model(local_rms=True, local_rms_strength=0.5)
    assert half[0, 0, 20, 12] == pytest.approx(0.7**-2.5, rel=0.01)


def test_the_transform_of_the_psf_holds_the_weights(part):
    imaging.image("a.ms", output="x.fits", psf=True, save_uv=True, field="all", **GRID)
    cells = fits.getdata("x-uvpsf-real.fits")
    assert cells.sum() == pytest.approx(np.sqrt(2) * part.weighted()[1].sum(), rel=1e-3)


@pytest.mark.parametrize("model", ["x-model.fits", "x-sources.txt"])
def test_restoring_gives_the_cleans_own_image(part, model):
    options = GRID | {"multiscale_scales": [0, 10], "beam_shape": ["3deg", "2deg", 30]}
    result = imaging.clean("a.ms", output="x.fits", save_source_list=True, **options)
    assert main(["restore", "x-residual.fits", model, "--output", "y.fits"]) == 0
    assert np.abs(fits.getdata("y.fits") - result.restored.pixels).max() < 2e-3
    flag = "-restore" if "fits" in model else "-restore-list"
    assert main(["wsclean", "-beam-size", "4deg", flag, "x-residual.fits", model, "y.fits"]) == 0
    assert fits.getval("y.fits", "BMIN") == pytest.approx(4)
    assert fits.getdata("y.fits").sum() > 2 * result.restored.pixels.sum()
