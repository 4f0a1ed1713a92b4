"""A mask is placed by its coordinates, on every axis."""

import numpy as np
import pytest
from astropy.io import fits
from commands import MS, write_model
from reference import C
from writers import Part, write_ms

from rascil_hankel import imaging

FREQ_HZ, REST_HZ = 1e8 + 1e6 * np.arange(4), 1.05e8
STEP_M_S = C * 1e6 / REST_HZ


@pytest.fixture(autouse=True)
def point_of_i_and_q(rng, in_a_folder):
    part = Part(rng, FREQ_HZ, "XX YY", rows=300, longest_m=50)
    part.data = np.ones_like(part.data) * np.float32([1.5, 0.5])
    write_ms(MS, [part])


def cleaned_planes(mask, bands=4, **options):
    """[polarisation, band]: whether it has a model."""
    grid = {"size": 32, "scale": "0.5deg", "threshold": 0.05, "channels_out": bands}
    result = imaging.clean(MS, fits_mask=mask, join_channels=False, **grid, **options)
    return np.asarray(result.model).any((2, 3)).astype(int).tolist()


def opened(*index, shape=(4,)):
    pixels = np.zeros((*shape, 32, 32))
    pixels[index][..., 15:18, 15:18] = 1
    return pixels


@pytest.mark.parametrize(
    ("axis", "cards", "bands", "want"),
    [
        (("FREQ", 1e8, 1e6, 1), {}, 4, [0, 1, 0, 0]),
        (("FREQ", 1.03e8, -1e6, 1), {}, 4, [0, 0, 1, 0]),
        (("FREQ", 101, 1, 1), {"CUNIT3": "MHz"}, 4, [0, 0, 1, 0]),
        (("FREQ", 1e8, 1e6, 1), {}, 2, [1, 0]),
        (("FREQ", 0.985e8, 2e6, 1), {}, 4, [1, 1, 0, 0]),
        (("VRAD", 2 * STEP_M_S, STEP_M_S, 1), {"RESTFRQ": REST_HZ}, 4, [0, 0, 1, 0]),
        (("WAVE", C / 1.03e8, C / 1.02e8 - C / 1.03e8, 1), {}, 4, [0, 0, 1, 0]),
    ],
)
def test_along_the_spectrum(axis, cards, bands, want):
    write_model(opened(1), [axis], **cards)
    assert cleaned_planes("model.fits", bands) == [want]


def test_planes_that_cannot_be_placed():
    write_model(opened(1), [("VRAD", 0, 1e3, 1)])
    with pytest.raises(ValueError, match="RESTFRQ"):
        cleaned_planes("model.fits")
    write_model(opened(1), [("FREQ", 2e8, 1e6, 1)])
    with pytest.raises(ValueError, match="cover none"):
        cleaned_planes("model.fits")


def test_stokes_planes_and_axes_in_any_order():
    pixels = opened(3, 1, shape=(4, 2)) + opened(0, 0, shape=(4, 2))
    write_model(pixels, [("STOKES", 1, 1, 1), ("FREQ", 1e8, 1e6, 1)])
    want = [[1, 0, 0, 0], [0, 0, 0, 1]]
    assert cleaned_planes("model.fits", pol="IQ") == want
    header = fits.getheader("model.fits")
    keys = "CTYPE", "CRVAL", "CDELT", "CRPIX"
    turned = {f"{key}{5 - i}": header[f"{key}{i}"] for key in keys for i in (1, 2, 3, 4)}
    fits.writeto("turned.fits", pixels.T, fits.Header(turned))
    assert cleaned_planes("turned.fits", pol="IQ") == want


def test_an_array():
    assert cleaned_planes(opened(2)[2] > 0) == [[1, 1, 1, 1]]
    assert cleaned_planes(opened(2)) == [[0, 0, 1, 0]]
    with pytest.raises(ValueError, match=r"shape \(3, 32, 32\)"):
        cleaned_planes(opened(0, shape=(3,)))
