"""What a UVFITS file says is honoured or refused."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from commands import header, image, refusal
from reference import C, relative_error
from writers import Part, direct_image

pytestmark = pytest.mark.usefixtures("in_a_folder")
MIDNIGHT_JD = 2457870.5


def table(name, version=1, **columns):
    made = [fits.Column(key.replace("_", " "), kind, array=v) for key, (kind, v) in columns.items()]
    return fits.BinTableHDU.from_columns(made, name=name, ver=version)


SETUP = table(
    "AIPS FQ",
    FRQSEL=("J", [1]),
    IF_FREQ=("2D", [[0, 4e7]]),
    CH_WIDTH=("2E", [[1e7] * 2]),
    SIDEBAND=("2J", [[1, 1]]),
)


@pytest.fixture
def part(rng):
    part = Part(rng, (1e8, 1.1e8, 1.4e8, 1.5e8), "RR LL")
    part.row_flags[:], part.antennas = False, np.c_[1 + np.arange(30) % 2, 3 + np.arange(30) % 3]
    return part


def write(part, *tables, **cards):
    """Row n is at n / 100 days. A card given as None is left out."""
    cells = np.stack([part.data.real, part.data.imag, part.weights * ~part.flags], -1)
    parameters = dict(zip(("UU", "VV", "WW"), part.uvw_m.T / C, strict=True))
    parameters |= {"BASELINE": part.antennas @ [256, 1], "DATE": MIDNIGHT_JD + np.arange(30) / 100}
    data = fits.GroupData(
        cells.reshape(30, 1, 1, 2, 2, 2, 3),
        parnames=list(parameters),
        pardata=list(parameters.values()),
        bitpix=-64,
    )
    axes = {"COMPLEX": 1, "STOKES": -1, "FREQ": 1e8, "IF": 1, "RA": 9, "DEC": 8}
    usual = {"DATE-OBS": "2017-04-27", "CDELT3": -1, "CDELT4": 1e7, "TELESCOP": "VLA"}
    for i, (name, value) in enumerate(axes.items(), 2):
        usual |= {f"CTYPE{i}": name, f"CRVAL{i}": value}
    groups = fits.GroupsHDU(data)
    groups.header.update({key: v for key, v in (usual | cards).items() if v is not None})
    fits.HDUList([groups, SETUP, *tables]).writeto("a.uvfits", overwrite=True)
    return Path("a.uvfits")


def sources(epoch):
    return table(
        "AIPS SU", SOURCE=("8A", ["x"]), RAEPO=("D", [5]), DECEPO=("D", [6]), EPOCH=("D", [epoch])
    )


@pytest.mark.parametrize(
    ("tables", "cards", "want"),
    [
        ([], {}, ["RA---SIN", 9, 8, "FK5"]),
        ([], {"EPOCH": 1950.0}, ["RA---SIN", 9, 8, "FK4"]),
        ([], {"CUNIT6": "arcmin", "CRVAL6": 90}, ["RA---SIN", 1.5, 8, "FK5"]),
        ([], {"CUNIT4": "MHZ", "CRVAL4": 100, "CDELT4": 10}, ["RA---SIN", 9, 8, "FK5"]),
        ([], {"CTYPE6": "GLON", "CTYPE7": "GLAT"}, ["GLON-SIN", 9, 8, None]),
        ([], {"CRVAL6": 0, "CRVAL7": 0, "OBSRA": 3, "OBSDEC": 4}, ["RA---SIN", 3, 4, "FK5"]),
        ([], {"OBSRA": 3, "OBSDEC": 4}, ["RA---SIN", 9, 8, "FK5"]),
        ([sources(1950)], {"CRVAL6": 0, "CRVAL7": 0, "OBSRA": 3}, ["RA---SIN", 5, 6, "FK4"]),
        ([sources(-1)], {"CRVAL6": 0, "CRVAL7": 0}, ["RA---SIN", 5, 6, "GAPPT"]),
    ],
)
def test_the_phase_centre(part, tables, cards, want):
    assert relative_error(image(write(part, *tables, **cards)), direct_image([part])) < 1e-4
    assert header("CTYPE1", "CRVAL1", "CRVAL2", "RADESYS") == want
    about = ["TOPOCENT", "2017-04-27T00:00:00.000", "VLA"]
    assert header("SPECSYS", "DATE-OBS", "TELESCOP") == about


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ({"CROTA7": 12.0}, "rotated by 12"),
        ({"CRVAL7": 100}, "no place on the sky"),
        ({"CTYPE6": "AZ", "CTYPE7": "EL"}, "phase centre"),
        ({"CUNIT4": "km/s"}, "km/s"),
        ({"EQUINOX": "soon"}, "not a year"),
        ({"CRVAL4": None}, "CRVAL4"),
        ({"CRVAL4": "high"}, "malformed"),
    ],
)
def test_refusals(part, capsys, cards, cause):
    assert cause in refusal(capsys, write(part, **cards))


def test_subarrays_and_calibration_tables(part, capsys):
    arrays = [table("AIPS AN", version, NOSTA=("J", [1])) for version in (1, 2)]
    for array in arrays:
        array.header["FREQ"] = 1e8
    image(write(part, *arrays, table("AIPS SN", TIME=("D", [0]))))
    assert "calibration tables (SN), which are not applied" in capsys.readouterr().err
    arrays[1].header["FREQ"] = 2e8
    assert "subarrays at different frequencies" in refusal(capsys, write(part, *arrays))


def flag_table(version, *entries):
    usual = {
        "SOURCE": ("J", 0),
        "SUBARRAY": ("J", 0),
        "FREQ_ID": ("J", -1),
        "ANTS": ("2J", [0, 0]),
        "TIME_RANGE": ("2E", [0, 9999]),
        "IFS": ("2J", [1, 0]),
        "CHANS": ("2J", [1, 0]),
        "PFLAGS": ("4X", [1, 1, 1, 1]),
    }
    columns = {
        key: (kind, np.array([e.get(key, v) for e in entries])) for key, (kind, v) in usual.items()
    }
    return table("AIPS FG", version, **columns)


def test_the_newest_flag_table_is_applied(part, monkeypatch):
    monkeypatch.setattr("rascil_hankel.imaging.reading.parts._BLOCK_SAMPLES", 28)
    newest = flag_table(
        2,
        {"TIME_RANGE": [0.05, 0.08]},
        {"ANTS": [4, 0], "IFS": [2, 2]},
        {"ANTS": [5, 1], "CHANS": [1, 1], "PFLAGS": [0, 1, 0, 0], "SUBARRAY": 1, "FREQ_ID": 1},
        {"SUBARRAY": 2},
        {"FREQ_ID": 2},
    )
    file = write(part, newest, flag_table(1, {}))
    part.flags[5:9] = part.flags[part.antennas[:, 1] == 4, 2:] = True
    part.flags[(part.antennas == (1, 5)).all(1), ::2, 1] = True
    want = [direct_image([part], terms={hand: 1}) for hand in ("RR", "LL")]
    assert relative_error(image(file, "--pol", "RR,LL"), want) < 1e-4


def test_gzip(part, capsys, monkeypatch):
    monkeypatch.setattr("rascil_hankel.imaging.reading.parts._BLOCK_SAMPLES", 28)
    whole = gzip.compress(write(part).read_bytes())
    Path("a.gz").write_bytes(whole)
    assert relative_error(image("a.gz", "--weight", "natural"), direct_image([part])) < 1e-4
    for length in 5, 100, len(whole) // 2, len(whole) - 5:
        Path("a.gz").write_bytes(whole[:length])
        assert "a.gz is" in refusal(capsys, "a.gz")
    Path("a.gz").write_bytes(whole[:-900] + bytes(8) + whole[-892:])
    assert "a.gz is" in refusal(capsys, "a.gz")
