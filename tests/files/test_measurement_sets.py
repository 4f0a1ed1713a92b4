"""What a Measurement Set's tables say is honoured or refused, and a malformed one is explained."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from commands import (
    GEOMETRY,
    MS,
    column,
    direct,
    edit,
    header,
    image,
    point,
    predict,
    refusal,
    set_frame,
    tables,
    write_model,
)
from reference import relative_error
from writers import Part, direct_image, write_ms

from rascil_hankel.cli.main import main

pytestmark = pytest.mark.usefixtures("in_a_folder")
START_MJD = 5e9 / 86400


@pytest.fixture
def part(rng):
    part = Part(rng)
    write_ms(MS, [part])
    return part


def test_units(part):
    for subtable, name, unit, factor in (
        ("", "UVW", ["km"] * 3, 1e-3),
        ("FIELD", "PHASE_DIR", ["deg", "deg"], 180 / np.pi),
        ("SPECTRAL_WINDOW", "CHAN_FREQ", ["MHz"], 1e-6),
    ):
        with edit(subtable) as table:
            table.putcol(name, table.getcol(name) * factor)
            table.putcolkeyword(name, "QuantumUnits", unit)
    assert relative_error(image(MS), direct_image([part])) < 1e-4
    assert header("CRVAL1", "CRVAL2") == pytest.approx([340, -30])


def test_what_other_programs_look_for(part):
    with edit("SPECTRAL_WINDOW") as table:
        table.putcol("MEAS_FREQ_REF", np.full(2, 3))
    image(MS)
    want = ["BARYCENT", "2017-04-27T08:53:20.000", "UTC", "test", "first", None]
    assert header("SPECSYS", "DATE-OBS", "TIMESYS", "TELESCOP", "OBJECT", "BMAJ") == want


@pytest.mark.parametrize(
    ("frame", "uvw_frame", "want"),
    [
        ("ICRS", "J2000", ["RA---SIN", "ICRS", None, 0, 0]),
        ("B1950", "ITRF", ["RA---SIN", "FK4", 1950, 0, 0]),
        ("B1950", "J2000", ["RA---SIN", "FK5", 2000, 0.64069, 0.27840]),
        ("APP", "ITRF", ["RA---SIN", "GAPPT", None, 0, 0]),
        ("GALACTIC", "GALACTIC", ["GLON-SIN", None, None, 0, 0]),
        ("GALACTIC", "J2000", ["RA---SIN", "FK5", 2000, 266.405, -28.93617]),
        ("AZEL", "J2000", ["ULON-SIN", None, None, 0, 0]),
        ("SUN", "ITRF", ["ULON-SIN", None, None, 0, 0]),
    ],
)
def test_frames(part, frame, uvw_frame, want):
    with edit() as table, edit("FIELD") as fields:
        set_frame(table, "UVW", uvw_frame)
        set_frame(fields, "PHASE_DIR", frame)
        fields.putcell("PHASE_DIR", 0, np.zeros((1, 2)))
    dirty = image(MS)
    got = header("CTYPE1", "RADESYS", "EQUINOX", "CRVAL1", "CRVAL2")
    assert got[:3] == want[:3] and got[3:] == pytest.approx(want[3:], abs=1e-3)
    assert WCS(fits.getheader("out.fits")).has_celestial
    shutil.copy("out.fits", "model.fits")
    assert predict() == 0 and relative_error(column()[..., 0], direct(part, dirty)) < 1e-4


def test_a_polynomial_field(part, capsys):
    with edit("FIELD") as fields:
        fields.putcell("PHASE_DIR", 0, np.radians([[10, 20], [0.01, -0.02]]))
        fields.putcell("TIME", 0, 5e9 - 100)
    image(MS)
    assert header("CRVAL1", "CRVAL2") == pytest.approx([11, 18])
    assert "follows a polynomial" in capsys.readouterr().err


def test_an_ephemeris(part, capsys):
    with edit("FIELD") as fields:
        fields.addcols(tables.maketabdesc(tables.makescacoldesc("EPHEMERIS_ID", 0)))
        fields.putcol("EPHEMERIS_ID", np.full(2, 3))
        fields.putcell("PHASE_DIR", 0, np.zeros((1, 2)))
    assert "follows ephemeris 3" in refusal(capsys, MS)
    columns = {"MJD": START_MJD + np.array([-3, 1]), "RA": [359.0, 3.0], "DEC": [10.0, 14.0]}
    layout = tables.maketabdesc([tables.makescacoldesc(name, 0.0) for name in columns])
    with tables.table(str(MS / "FIELD/EPHEM3_Mars.tab"), layout, 2, ack=False) as table:
        for name, values in columns.items():
            table.putcol(name, np.array(values))
        table.putkeyword("posrefsys", "ICRF/ICRS")
    image(MS)
    assert header("CRVAL1", "CRVAL2") == pytest.approx([2, 13]) and header("RADESYS") == ["ICRS"]
    with edit("FIELD/EPHEM3_Mars.tab") as table:
        table.putcol("MJD", np.array([1.0, 2.0]))
    assert "does not cover" in refusal(capsys, MS)


def test_doubts_are_voiced(part, capsys):
    with edit() as table, edit("FEED") as feeds:
        table.putcolkeyword("DATA", "QuantumUnits", ["K"])
        table.putcol("DATA", 0 * part.data)
        feeds.addrows(1)
        feeds.putcell("BEAM_OFFSET", 0, np.radians([[0.3, 0.4]] * 2))
    image(MS)
    said = capsys.readouterr().err
    assert "are in K" in said and "by 1800 arcsec" in said and "the image is zero" in said


def test_windows_with_different_correlations(rng, capsys):
    parts = [Part(rng, correlations="RR"), Part(rng, (1.3e8,), "LL"), Part(rng, (1.4e8,), "RL")]
    want = [direct_image([part]) for part in parts[:2]]
    assert relative_error(image(write_ms(MS, parts)), want) < 1e-4
    out, err = capsys.readouterr()
    assert "RR,LL from" in out and "RR leaves out the windows that hold only LL or RL: 2, 3" in err
    assert relative_error(image(MS, "--pol", "LL"), want[1]) < 1e-4
    assert header("CRVAL3", "CDELT3") == pytest.approx([1.3e8, 1e6])
    parts[2] = Part(rng, correlations="XX YY")
    assert relative_error(image(write_ms(Path("b.ms"), parts)), direct_image(parts[2:])) < 1e-4


def test_a_lone_hand(rng, capsys):
    part = Part(rng, correlations="XX")
    assert relative_error(image(write_ms(MS, [part])), direct_image([part])) < 1e-4
    assert header("CRVAL4") == [-5] and "the image is of XX" in capsys.readouterr().err


def test_weights_are_named(part, capsys):
    image(MS)
    assert "of DATA with WEIGHT_SPECTRUM;" in capsys.readouterr().out
    with edit() as table:
        table.putcol("WEIGHT_SPECTRUM", 0 * part.weights)
    assert "zero or negative weight (in WEIGHT_SPECTRUM: try --weight-column" in refusal(capsys, MS)
    part.weights[:] = 1
    for choice in "WEIGHT", "none":
        assert relative_error(image(MS, "--weight-column", choice), direct_image([part])) < 1e-4


def test_an_unfilled_column(part, capsys):
    with edit() as table:
        table.addcols(tables.makearrcoldesc("CORRECTED_DATA", 0j, 2, valuetype="complex"))
        table.putcell("CORRECTED_DATA", 0, part.data[0])
    assert "CORRECTED_DATA has not been filled: choose another" in refusal(capsys, MS)
    assert relative_error(image(MS, "--data-column", "DATA"), direct_image([part])) < 1e-4


@pytest.mark.parametrize("name", ["FIELD", "SPECTRAL_WINDOW", "POLARIZATION", "DATA_DESCRIPTION"])
def test_an_empty_subtable_is_named(part, capsys, name):
    with edit(name) as table:
        table.removerows(range(table.nrows()))
    assert f"the {name} table of" in (said := refusal(capsys, MS)) and "is empty" in said


def spoil(table, name, how):
    if how == "removed":
        table.renamecol(name, "OTHER")
        return
    if not table.isscalarcol(name) and table.iscelldefined(name, 0) and how == "odd":
        value = np.asarray(table.getcell(name, 0))
        table.renamecol(name, "OTHER")
        table.addcols(tables.makearrcoldesc(name, value.flat[0].item()))
        table.putcol(name, np.resize(value, (table.nrows(), 7)))
    elif how == "odd":
        value = table.getcell(name, 0) if table.iscelldefined(name, 0) else None
        if type(value) in (int, float):
            table.putcol(name, np.full(table.nrows(), -7 if type(value) is int else np.nan))
    else:
        table.renamecol(name, "OTHER")
        table.addcols(tables.makescacoldesc(name, "text"))


@pytest.mark.parametrize("how", ["removed", "odd", "text"])
def test_no_column_can_cause_a_traceback(rng, capsys, how):
    used = {
        "": "UVW DATA FLAG FLAG_ROW WEIGHT_SPECTRUM TIME FIELD_ID DATA_DESC_ID ANTENNA1 FEED1",
        "FIELD": "NAME PHASE_DIR",
        "SPECTRAL_WINDOW": "CHAN_FREQ CHAN_WIDTH MEAS_FREQ_REF",
        "POLARIZATION": "CORR_TYPE",
        "DATA_DESCRIPTION": "SPECTRAL_WINDOW_ID POLARIZATION_ID",
        "ANTENNA": "DISH_DIAMETER",
        "OBSERVATION": "TELESCOPE_NAME",
    }
    write_ms(MS, [Part(rng, rows=4)])
    write_model(point())
    for subtable, names in used.items():
        for name in names.split():
            copy = shutil.copytree(MS, f"{subtable}{name}.ms")
            with edit(subtable, copy) as table:
                spoil(table, name, how)
            for command in (
                ["image", *GEOMETRY, "--output", f"{copy}.fits"],
                ["predict", "--model", "model.fits"],
            ):
                if main([*command, copy]):
                    assert capsys.readouterr().err.count("error:") == 1
                capsys.readouterr()
