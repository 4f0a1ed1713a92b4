"""A model's header is honoured or refused."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from commands import MS, column, direct, edit, point, predict, write_model
from reference import fourier_matrix, relative_error
from writers import CELL_RAD, Part, write_ms

pytestmark = pytest.mark.usefixtures("in_a_folder")
CUBE = [("FREQ", 1e8, 0.15e8, 1), ("STOKES", 1, 1, 1)]
NO_STEPS = {"CDELT1": None, "CDELT2": None}


@pytest.fixture
def part(rng):
    part = Part(rng, correlations="I")
    write_ms(MS, [part])
    return part


@pytest.mark.parametrize(
    ("scale", "cards"),
    [
        (1e3, {"BUNIT": "mJy/pixel"}),
        (1e6, {"BUNIT": "uJy pix-1"}),
        (1e3, {"BUNIT": "mJy/beam"}),
        (1, {"BUNIT": "JY/PIXEL"}),
        (1, {"BUNIT": None}),
        (1, {"CUNIT1": "DEG", "CUNIT2": "DEGREES", "CUNIT3": "HZ", "CUNIT4": "none"}),
        (1, {"CUNIT1": "ARCMIN", "CRVAL1": 20400, "CDELT1": -30}),
        (1, {"CUNIT3": "MHZ", "CRVAL3": 100, "CDELT3": 15, "CTYPE3": "FREQ-LSR"}),
        (1, {"CTYPE3": "Frequency", "CDELT4": 0}),
        (1, {**NO_STEPS, "CD1_1": -0.5, "CD2_2": 0.5}),
        (1, {"CDELT1": 1, "PC1_1": -0.5, "PV2_1": 0, "PV2_2": 0, "LONPOLE": 180}),
        (1, {"CDELT1": 1, "PC001001": -0.5}),
        (1, {"RADESYS": "ICRS"}),
        (1, {"EPOCH": 2000, "CRVAL1": -20.001, "CRVAL2": -29.999}),
    ],
)
def test_spellings(part, scale, cards):
    write_model(scale * np.array([[point(), point(5, 30)]]), CUBE, **cards)
    assert predict() == 0
    want = np.c_[direct(part, point())[:, :1], direct(part, point(5, 30))[:, 1:]]
    assert relative_error(column(), want) < 1e-4


@pytest.mark.parametrize(
    "cards",
    [
        {"LONPOLE": 0},
        {"LONPOLE": 90},
        {"PV1_3": 270},
        {"CROTA2": 90},
        {**NO_STEPS, "CD1_2": 0.5, "CD2_1": 0.4},
        {"CTYPE1": "DEC--SIN", "CRVAL1": -30, "CTYPE2": "RA---SIN", "CRVAL2": 340, "CRPIX1": 3},
    ],
)
def test_turned_and_swapped_axes_put_a_source_where_wcslib_does(part, cards):
    write_model(point()[:25], **cards)
    source = WCS(fits.getheader("model.fits")).pixel_to_world(9, 20)
    centre = type(source)(340, -30, unit="deg")
    radius, angle = np.sin(centre.separation(source).rad), centre.position_angle(source).rad
    l, m = radius * np.array([[np.sin(angle)], [np.cos(angle)]])
    assert predict() == 0 and radius > 4 * CELL_RAD
    want = fourier_matrix(part.uvw_m, part.freq_hz, l, m, divide_by_n=False)
    assert relative_error(column(), want) < 1e-4


@pytest.mark.parametrize("kind", ["extension", "tiles", "gzip", "integers", "sky last"])
def test_containers(part, kind):
    write_model(point())
    pixels, header = fits.getdata("model.fits", header=True, memmap=False)
    if kind == "gzip":
        Path("model.fits").write_bytes(gzip.compress(Path("model.fits").read_bytes()))
    elif kind == "integers":
        scaled = fits.PrimaryHDU(pixels, header)
        scaled.scale("int16", bscale=0.25, bzero=2)
        scaled.writeto("model.fits", overwrite=True)
    elif kind == "sky last":
        wcs = WCS(header).sub([0, 1, 2])
        wcs.wcs.ctype[0], wcs.wcs.crval[0] = "FREQ", 1e8
        fits.writeto("model.fits", point()[..., None], wcs.to_header(), overwrite=True)
    else:
        lossless = {"compression_type": "GZIP_1", "quantize_level": 0}
        packed = fits.CompImageHDU(pixels, header, **lossless)
        unit = packed if kind == "tiles" else fits.ImageHDU(pixels, header)
        fits.HDUList([fits.PrimaryHDU(), unit]).writeto("model.fits", overwrite=True)
    assert predict() == 0
    assert relative_error(column(), direct(part, point())) < 1e-4


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        *(
            ({"BUNIT": unit}, unit)
            for unit in ("K", "MJy/sr", "Jy/arcsec2", "MJY/PIXEL", "Jy km/s")
        ),
        ({"LONPOLE": 170}, "LONPOLE"),
        ({"EQUINOX": 1950}, "FK4 1950"),
        ({"RADESYS": "FK5", "EQUINOX": 2015.5}, "FK5 2015.5"),
        ({"CTYPE1": "GLON-SIN", "CTYPE2": "GLAT-SIN"}, "GLON/GLAT"),
        ({"CTYPE1": "RA---NCP", "CTYPE2": "DEC--NCP"}, "RA---NCP"),
        ({"CRVAL2": -30.1}, "360 arcsec"),
        ({"PV2_2": 0.3}, "PV2_2"),
        ({"PV1_2": 80}, "PV1_2"),
        ({"A_ORDER": 2}, "distortion"),
        ({"PC1_3": 0.1}, "mixes its axes"),
        ({"CTYPE3": "VRAD"}, "VRAD"),
        ({"CUNIT3": "furlong"}, "coordinates"),
        ({"CDELT2": None}, "CDELT2"),
        ({"CRPIX1": "middle"}, "CRPIX1"),
        ({"SPECSYS": "LSRK", "CDELT3": 1e3}, "in LSRK, and the data's in TOPOCENT"),
    ],
)
def test_refusals(part, capsys, cards, cause):
    with edit("SPECTRAL_WINDOW") as table:
        table.putcol("MEAS_FREQ_REF", np.full(2, 5))
    write_model(np.ones((1, 2, 32, 32)), CUBE, **cards)
    assert predict() == 1
    assert cause in (said := capsys.readouterr().err) and said.count("\n") == 1


def test_at_the_pole_a_longitude_is_a_rotation(part, capsys):
    with edit("FIELD") as table:
        table.putcell("PHASE_DIR", 0, np.radians([[340, 90.0]]))
    write_model(point(), CRVAL1=0, CRVAL2=90, LONPOLE=180)
    assert predict() == 1 and "rotated by 20 degrees" in capsys.readouterr().err
    write_model(point(), CRVAL2=90)
    assert predict() == 0 and "no LONPOLE" in capsys.readouterr().err
    assert relative_error(column(), direct(part, point())) < 1e-4
