"""What a writer notes about its data is honoured, or named."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from commands import MS, column, direct, edit, header, image, point, predict, refusal, write_model
from reference import relative_error
from writers import Part, direct_image, write_aips_uvfits, write_ms

pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.fixture
def part(rng):
    write_ms(MS, [part := Part(rng)])
    return part


def uvfits(rng, **cards):
    part = Part(rng, (1.2e8, 1.1e8, 1.5e8, 1.4e8), "RR LL")
    path = write_aips_uvfits(Path("a.uvfits"), [part])
    stored = path.read_bytes()
    end = stored.index(b"END" + b" " * 77)
    old = fits.Header.fromstring(stored[: end + 80])
    length = len(old.tostring())
    old.update(cards)
    path.write_bytes(old.tostring().encode() + stored[length:])
    return path, part


def test_hands_that_sum_to_stokes_i(rng, part):
    with edit() as ms:
        ms.putkeyword("pyuvdata_polconv", "sum")
    assert relative_error(image(MS), direct_image([part], terms={"XX": 1, "YY": 1})) < 1e-4
    assert relative_error(image(MS, "--pol", "XX"), direct_image([part], terms={"XX": 1})) < 1e-4
    write_model(point())
    assert predict() == 0
    assert relative_error(column()[..., 0], direct(part, point()) / 2) < 1e-4
    path, circular = uvfits(rng, POLCONV="sum")
    want = direct_image([circular], terms={"RR": 1, "LL": -1})
    assert relative_error(image(path, "--pol", "V"), want) < 1e-4


def test_a_convention_that_we_do_not_know(rng, capsys):
    assert "convention 'half'" in refusal(capsys, uvfits(rng, POLCONV="half")[0])


def test_feeds_that_do_not_point_north(rng, part, capsys):
    with edit("FEED") as feeds:
        feeds.addrows(1)
        feeds.putcell("RECEPTOR_ANGLE", 0, np.radians([45, 135]))
    image(MS)
    assert "feeds" not in capsys.readouterr().err
    image(MS, "--pol", "IQ")
    assert "turned by 45 degrees" in capsys.readouterr().err
    with edit() as ms:
        ms.putkeyword("pyuvdata_xorient", "east")
    write_model(point()[None], [("STOKES", 2, 1, 1)])
    assert predict() == 0 and "point east" in capsys.readouterr().err
    image(uvfits(rng, XORIENT="east")[0], "--pol", "V")
    assert "point east" in capsys.readouterr().err


def test_several_beams(part, capsys):
    with edit() as ms:
        ms.putcol("FEED1", np.arange(30) // 20 * 3)
    image(MS)
    assert "2 beams (FEED1 is 0, 3)" in capsys.readouterr().err


def test_phases_that_chgcentre_has_shifted(part, capsys):
    with edit("FIELD") as fields:
        fields.putkeywords({"WSCLEAN_DL": 0.0, "WSCLEAN_DM": 0.0})
    image(MS)
    with edit("FIELD") as fields:
        fields.putkeyword("WSCLEAN_DL", 0.01)
    assert "chgcentre -shiftback" in refusal(capsys, MS)
    write_model(point())
    assert predict() == 1


def test_a_column_of_noise_gives_its_inverse_square(rng):
    write_ms(MS, [part := Part(rng, weight_spectrum=False)])
    sigma = part.weights[:, 0] ** -0.5
    sigma[3], part.weights[3] = -1, 0
    with edit() as ms:
        ms.putcol("SIGMA", sigma)
    assert relative_error(image(MS, "--weight-column", "SIGMA"), direct_image([part])) < 1e-4


def test_the_frames_and_the_line_of_uvfits(rng):
    image(uvfits(rng, PHSFRAME="icrs", CTYPE4="FREQ-LSR", RESTFREQ=1.3e8)[0])
    assert header("RADESYS", "SPECSYS", "RESTFRQ") == ["ICRS", "LSRK", 1.3e8]


def in_a_table(name):
    table = fits.BinTableHDU.from_columns([fits.Column("UU", "E", array=[1])], name=name)
    table.writeto("given")


def in_a_folder_with(name):
    Path("given").mkdir()
    Path("given", name).touch()


@pytest.mark.parametrize(
    ("make", "mark", "words"),
    [
        (in_a_table, "UV_DATA", ["FITS-IDI", "importfitsidi"]),
        (in_a_table, "AIPS UV", ["FITAB", "FITTP"]),
        (in_a_folder_with, "visdata", ["Miriad", "op=uvout"]),
        (in_a_folder_with, "ASDM.xml", ["importasdm"]),
        (Path("given").write_bytes, b"\x89HDF\r\n\x1a\n...", ["uvh5", "pyuvdata"]),
    ],
)
def test_another_format_is_named_with_a_way_to_convert_it(capsys, make, mark, words):
    make(mark)
    message = refusal(capsys, "given")
    assert all(word in message for word in words)
