"""Source lists as programs and people write them."""

from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from commands import MS, column, edit, set_frame
from hypothesis import given
from hypothesis import strategies as st
from reference import relative_error
from skies import source_sum
from writers import Part, write_ms

from rascil_hankel.cli.main import main
from rascil_hankel.formats import angles

pytestmark = pytest.mark.usefixtures("in_a_folder")
LIST = """\
Format = Name, Type, Patch, Ra, Dec, I, Q, U, V, SpectralIndex='[]', LogarithmicSI, \
ReferenceFrequency='1.1e8', MajorAxis, MinorAxis, Orientation
# The format = as above.
, , bright, 00:00:00, +00.00.00
a, POINT, bright, 22:48:00.0, -31.30.00.0, 2, 0.3, -0.2, 0.1, [-0.7, 0.4], true
b, GAUSSIAN, bright, -01:30:00, -28.00.36, 1.5, , , , [0.5,-2], false, 1e8, 3600, 1800, 30

c, point, , 335deg, -0.5rad, -0.25
"""
RA_DEG, DEC_DEG = [342, -22.5, 335], [-31.5, -28.01, np.degrees(-0.5)]
CENTRE = SkyCoord(340, -30, unit="deg")


def cosines(places):
    return places.transform_to(CENTRE.skyoffset_frame()).cartesian.xyz.value[1:].T


def wanted(part):
    freq_hz, lm = np.array(part.freq_hz), cosines(SkyCoord(RA_DEG, DEC_DEG, unit="deg"))
    x, y = np.log10(freq_hz / 1.1e8), freq_hz / 1e8 - 1
    flux = [2 * 10 ** (-0.7 * x + 0.4 * x * x), 1.5 + 0.5 * y - 2 * y * y, 0 * x - 0.25]
    i = source_sum(-part.uvw_m, freq_hz, lm, flux, np.radians([[0, 0, 0], [1, 0.5, 30], [0, 0, 0]]))
    q, u, v = (source_sum(-part.uvw_m, freq_hz, lm[:1], jy) for jy in (0.3, -0.2, 0.1))
    linear = part.names[0] == "XX"
    return np.dstack(
        [i + q, u + 1j * v, u - 1j * v, i - q] if linear else [i + v, q + 1j * u, q - 1j * u, i - v]
    )


def predict(text, *flags, encoding="utf-8"):
    Path("sky.txt").write_bytes(text.encode(encoding))
    return main(["predict", str(MS), "--model", "sky.txt", *flags])


@pytest.fixture
def part(rng):
    write_ms(MS, [part := Part(rng)])
    return part


@pytest.mark.parametrize("flags", [[], ["--workers", "2"]])
def test_points_gaussians_spectra_and_polarisations(rng, capsys, flags):
    write_ms(MS, parts := [Part(rng), Part(rng, (2e8, 1e8), "RR RL LR LL")])
    assert predict(LIST, *flags) == 0 and "Stokes I alone" in capsys.readouterr().err
    for window, part in enumerate(parts, 1):
        assert relative_error(column(window=window), wanted(part)) < 1e-4


HEAD, BODY = LIST.split("\n", 1)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"# ({HEAD[9:]}) = format\n{BODY}", "utf-8"),
        (f"# caf\xe9\n#{HEAD.upper()}\n{BODY}", "latin-1"),
        (LIST.replace("\n", "\r\n"), "utf-8"),
        (LIST.replace("\n", "\r").replace("-", "\N{MINUS SIGN}"), "utf-8-sig"),
        (LIST.replace(", ", ";"), "utf-8"),
        ('"' + HEAD.replace(",", '","') + f'"\n{BODY}', "utf-8"),
        (LIST.replace(", ", "\t").replace("Format = ", "format="), "utf-8"),
        (LIST.replace("[0.5,-2]", '"[0.5,-2]"').replace("true", "T # the usual"), "utf-8"),
        (
            LIST.replace(
                "\nc, point, , 335deg, -0.5rad, -0.25",
                "format = I Dec Ra Type=fixed'POINT'\n-0.25  -0.5rad 22h20m",
            ),
            "utf-8",
        ),
    ],
)
def test_other_spellings(part, text, encoding):
    assert predict(text, encoding=encoding) == 0
    assert relative_error(column(), wanted(part)) < 1e-4


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("GAUSSIAN", "SHAPELET", "line 5: the type SHAPELET"),
        ("U, V,", "U, RotationMeasure,", "line 4: RotationMeasure is not modelled"),
        ("U, V,", "U, Spin,", "line 1: the column Spin"),
        ("U, V,", "U, U,", "named twice"),
        ("335deg", "335", "line 7: Ra is 335, which DP3 takes for radians"),
        ("-28.00.36", "-28.71.36", "line 5: Dec is"),
        ("-0.5rad", "-91deg", "line 7: Dec is"),
        ("-0.25", "nan", "line 7: I is 'nan'"),
        (", -0.25", "", "line 7: it has no I"),
        ("1800, 30", "1800, 30, 7", "line 5: it has 16 values"),
        (", 1800, 30", "", "line 5: it has no MinorAxis"),
        ("='1.1e8'", "", "line 4: it has no ReferenceFrequency"),
        ("[-0.7, 0.4]", "[-0.7, 0.4", "line 4: the SpectralIndex"),
        ("[-0.7, 0.4]", "[1e9]", "no finite flux"),
        ("GAUSSIAN", "", "line 5: it has a MajorAxis, but no Type"),
        ("true", "maybe", "line 4: LogarithmicSI"),
        ("a, POINT", ", POINT", "line 4: it is a source without a name"),
        ("Format =", "Title", "line 1: it is neither FITS nor a source list"),
    ],
)
def test_a_refusal_names_the_line_and_the_cause(part, capsys, old, new, cause):
    assert predict(LIST.replace(old, new)) == 1 and cause in capsys.readouterr().err
    with edit() as ms:
        assert "MODEL_DATA" not in ms.colnames()


def test_sources_below_the_horizon_are_counted(part, capsys):
    assert predict(LIST + "d, POINT, , 160deg, 25deg, 100\n") == 0
    assert "left out 1 of the 4 sources" in capsys.readouterr().err
    assert relative_error(column(), wanted(part)) < 1e-4


def test_an_absolute_orientation(part):
    """Steps along the two axes on the sphere give them in the plane."""
    place = SkyCoord(10, -60, unit="deg")
    turns, step = np.array([30, 120]) * place.ra.unit, 1e-6 * place.ra.unit
    axes = (cosines(place.directional_offset_by(turns, step)) - cosines(place)) * [[1e6], [0.4e6]]
    _, widths, directions = np.linalg.svd(axes)
    shape = [[*widths, np.arctan2(*directions[0])]]
    head = "format = Type, Ra, Dec, I, MajorAxis, MinorAxis, Orientation, OrientationIsAbsolute"
    assert predict(f"{head}\nGAUSSIAN, 10deg, -60deg, 1, 3600, 1440, 30, true") == 0
    want = source_sum(-part.uvw_m, part.freq_hz, [cosines(place)], 1, shape)
    assert relative_error(column()[..., 0], want) < 1e-4


def test_flagged_rows_far_out(rng, capsys):
    part = Part(rng)
    part.uvw_m[[6, 13, 20]] *= [[1e3], [1e30], [np.nan]]
    write_ms(MS, [part])
    assert predict(LIST) == 0 and "zero in 2 rows" in capsys.readouterr().err
    want = wanted(part)
    want[[13, 20]] = 0
    assert relative_error(column(), want) < 1e-4


def test_a_field_in_another_frame(part, capsys):
    with edit("FIELD") as fields:
        set_frame(fields, "PHASE_DIR", "B1950")
    assert predict(LIST) == 1 and "is in J2000" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "ra_deg", "dec_deg"),
    [
        ("-00:30:00", -7.5, -0.5),
        ("+012.30.36.000", 12.51, 12.51),
        ("1.02.3.6e-01", 1.0334333333333, 1.0334333333333),
        ("2h30m36s", 37.65, 37.65),
        ("-2d30m36s", -2.51, -2.51),
        ("0:59:60.000", 15, 1),
        ("0", 0, 0),
    ],
)
def test_angles(text, ra_deg, dec_deg):
    got = angles.ra_rad(text), angles.dec_rad(text)
    assert np.degrees(got) == pytest.approx([ra_deg, dec_deg], abs=1e-12)


@given(st.floats(0, 6.28), st.floats(-np.pi / 2, np.pi / 2))
def test_angles_come_back(ra, dec):
    assert angles.ra_rad(angles.ra_text(ra)) == pytest.approx(ra, abs=1e-13)
    assert angles.dec_rad(angles.dec_text(dec)) == pytest.approx(dec, abs=1e-13)


PLAIN = "Name, Type, Ra, Dec, I, ReferenceFrequency='{}', SpectralIndex"
SOURCE = "a, POINT, 340deg, -30deg, 2, , [-1]\n"


@pytest.mark.parametrize(
    "text",
    [
        f"format = {PLAIN.format(1e8)}\n# format = {PLAIN.format(6e7)}\n{SOURCE}",
        f"# format = {PLAIN.format(6e7)}\nformat = {PLAIN.format(1e8)}\n{SOURCE}",
        f"format = {PLAIN.format(1e8)}\n# ({PLAIN.format(6e7)}) = format\n{SOURCE}",
        f"# ({PLAIN.format(1e8)}) = format\n# ({PLAIN.format(6e7)}) = format\n{SOURCE}",
        f"# {'long ' * 9000}\nformat = {PLAIN.format(1e8)}\n{SOURCE}# format = Ra, Dec, Spin",
        "format = Name, Type='POINT', Patch, Ra, Dec, I='2', ReferenceFrequency, SpectralIndex\n"
        ", , p, 340deg, -30deg\na, , p, 340deg, -30deg, , 1e8, [-1]",
        "# (component_id,source_id,ra_deg,dec_deg,i_pol_jy,ref_freq_hz,epoch,a_arcsec,b_arcsec,"
        'pa_deg,spec_idx,log_spec_idx) = format\na,,340.0,-30.0,2,1e8,0,0.0,0.0,0.0,"[-1,,]",true',
    ],
    ids=range(7),
)
def test_what_the_writer_meant(part, text):
    assert predict(text) == 0
    assert relative_error(column()[..., 0], np.tile(2e8 / np.array(part.freq_hz), (30, 1))) < 1e-4


def test_joined_lists_whose_formats_are_comments(part, capsys):
    assert predict("".join(f"# ({PLAIN.format(hz)}) = format\n{SOURCE}" for hz in (1e8, 2e8))) == 0
    assert "line 3: this comment is taken as a new format" in capsys.readouterr().err
    assert relative_error(column()[0, :, 0], 6e8 / np.array(part.freq_hz)) < 1e-4


@pytest.mark.parametrize(("wavelength_m", "fraction"), [("", 0.25), (299792458 / 1.5e8, 0.5)])
def test_a_rotation_measure_of_zero_makes_q_follow_i(part, wavelength_m, fraction):
    head = (
        "Ra, Dec, I, Q, U, ReferenceFrequency, SpectralIndex, RotationMeasure, ReferenceWavelength"
    )
    assert (
        predict(f"format = {head}\n340deg, -30deg, 2, 0.5, 0, 75e6, [-1], 0, {wavelength_m}") == 0
    )
    i = 2 * 75e6 / np.array(part.freq_hz)
    assert relative_error(column()[0, :, ::3], np.outer(i, [1 + fraction, 1 - fraction])) < 1e-4


def test_an_absurd_line(part, capsys):
    assert predict(LIST + "d, POINT, , 0, 0, 1, , , , " + "[" * 10_000) == 1
    assert "line 8: it is longer than the limit of 10,000" in capsys.readouterr().err
