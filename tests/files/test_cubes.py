"""Cubes for line observers, their way back into a set, and casacore's reading of them."""

import numpy as np
import pytest
from astropy.io import fits
from commands import MS, column, edit, header, image, predict, set_frame, tables, write_model
from reference import relative_error
from writers import Part, direct_image, write_ms

pytestmark = pytest.mark.usefixtures("in_a_folder")
images = pytest.importorskip("casacore.images")
EVEN = tuple(1e8 + 1e6 * np.arange(8))


def add_lines(by_window):
    rest = tables.makearrcoldesc("REST_FREQUENCY", 0.0, 1, keywords={"QuantumUnits": ["MHz"]})
    with tables.default_ms_subtable(
        "SOURCE", str(MS / "SOURCE"), tables.maketabdesc(rest)
    ) as table:
        table.addrows(len(by_window))
        table.putcol("SPECTRAL_WINDOW_ID", np.array(list(by_window), "i4"))
        table.putcol("REST_FREQUENCY", np.array([*by_window.values()])[:, None])
    with edit() as ms:
        ms.putkeyword("SOURCE", f"Table: {MS / 'SOURCE'}")


@pytest.mark.parametrize(
    ("lines", "want"), [({-1: 105.0}, 105e6), ({0: 9.0, 2: 106.0}, 106e6), ({1: 9.0, 2: 8.0}, None)]
)
def test_the_rest_frequency(rng, capsys, lines, want):
    write_ms(MS, [Part(rng, EVEN[:4]), Part(rng, EVEN[4:])])
    add_lines(lines)
    image(MS, "--channels-out", "2")
    assert header("RESTFRQ") == [want]
    assert ("rest frequencies differ" in capsys.readouterr().err) == (want is None)


@pytest.mark.parametrize("why", ["antennas", "flags", "weights"])
def test_a_window_with_nothing_to_image_takes_no_planes(rng, capsys, why):
    line, empty = Part(rng, EVEN[4:6]), Part(rng, EVEN[:4])
    getattr(empty, why)[:] = why == "flags"
    write_ms(MS, [empty, line])
    cube = image(MS, "--channels-out", "2")[0]
    for plane in range(2):
        want = direct_image([line], lambda _, plane=plane: np.arange(2) == plane)
        assert relative_error(cube[plane], want) < 1e-4
    assert "take no planes: 1" in capsys.readouterr().err
    assert np.isnan(image(MS, "--channels-out", "6")[0, :4]).all()


def test_each_channel_gets_the_plane_that_it_was_imaged_into(rng, capsys):
    low, high = Part(rng, EVEN[:6], "I"), Part(rng, (2e8, 2.01e8), "I")
    low.flags[2:, 1:4] = True
    write_ms(MS, [low, high])
    image(MS, "--channels-out", "2")
    with fits.open("out.fits") as cube:
        cube[0].data[:], cube[0].header["BUNIT"] = 0, "Jy/pixel"
        cube[0].data[0, :, 16, 16] = 1, 3
        cube.writeto("model.fits")
    capsys.readouterr()
    assert predict() == 0 and "cover" not in capsys.readouterr().err
    assert np.allclose(column()[..., 0], [1, 1, 1, 1, 3, 3], atol=1e-3)
    assert np.allclose(column(window=2), 3, atol=1e-3)


@pytest.mark.parametrize(("planes", "step", "missed"), [(3, 2e6, 3), (4, 3e6, 0), (1, 2e6, 6)])
def test_channels_that_the_model_does_not_cover(rng, capsys, planes, step, missed):
    write_ms(MS, [Part(rng, EVEN)])
    write_model(np.ones((planes, 32, 32)), [("FREQ", 0.995e8, step, 1)])
    assert predict() == 0
    said = capsys.readouterr().err
    assert f"not cover {missed} of the channels" in said if missed else "cover" not in said


@pytest.mark.parametrize("frame", ["J2000", "GALACTIC", "AZEL"])
@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--psf --pol XX,YY --epsilon 1e-7",
        "--channels-out 3",
        "--channels-out 3 --psf --pol IQUV",
    ],
)
def test_casacore_opens_every_image(rng, frame, flags):
    part = Part(rng)
    part.flags[:, 1] = True
    write_ms(MS, [part])
    with edit("FIELD") as fields:
        set_frame(fields, "PHASE_DIR", frame)
    image(MS, *flags.split())
    for name in ["out.fits", "out-psf.fits"][: 1 + ("--psf" in flags)]:
        opened = images.image(name)
        assert np.array_equal(opened.getdata(), fits.getdata(name).astype("f4"), equal_nan=True)
        if "IQUV" in flags and frame != "AZEL":
            beams, written = opened.imageinfo()["perplanebeams"], fits.getdata(name, "BEAMS")
            for row in written:
                read = beams[f"*{row['CHAN'] + 3 * row['POL']}"]["major"]["value"]
                assert read == pytest.approx(row["BMAJ"])
