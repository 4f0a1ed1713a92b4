"""Several files in one image, an image away from the phase centre, and the budget of memory."""

import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from commands import (
    GEOMETRY,
    MS,
    column,
    contents,
    direct,
    edit,
    image,
    point,
    predict,
    refusal,
    write_model,
)
from reference import relative_error
from writers import Part, direct_image, write_ms

from rascil_hankel.cli.main import main
from rascil_hankel.formats import angles
from rascil_hankel.imaging.reading import job
from rascil_hankel.imaging.reading.batches import gathered
from rascil_hankel.imaging.reading.selection import Samples
from rascil_hankel.imaging.reading.tally import Tally

pytestmark = pytest.mark.usefixtures("in_a_folder")
FILES = ["a.ms", "b.ms", "c.ms"]


@pytest.fixture
def sub_bands(rng):
    parts = [Part(rng), Part(rng, freq_hz=(1.3e8, 1.4e8)), Part(rng, correlations="RR LL")]
    for name, part in zip(FILES, parts, strict=True):
        write_ms(Path(name), [part])
    return parts


def run(*words, output="out.fits"):
    return main(["image", *words, "--output", output, "--overwrite"])


@pytest.mark.parametrize(
    "flags", ["", "--weight briggs --channels-out 2 --psf", "--method wp-fft --max-support 15"]
)
def test_files_are_weighted_together(sub_bands, flags):
    want = image(write_ms(Path("whole.ms"), sub_bands), *flags.split())
    assert run(*FILES, *GEOMETRY, *flags.split()) == 0
    assert relative_error(fits.getdata("out.fits"), want) < 1e-4
    assert flags or relative_error(fits.getdata("out.fits"), direct_image(sub_bands)) < 1e-4


def test_predict_into_each(sub_bands):
    write_model(point())
    assert main(["predict", *FILES, "--model", "model.fits", "--memory-mb", "1"]) == 0
    for name, part in zip(FILES, sub_bands, strict=True):
        assert relative_error(column(path=name)[..., 0], direct(part, point())) < 1e-4


def test_files_that_do_not_belong_together(sub_bands, capsys):
    write_model(point())
    with edit("FIELD", "c.ms") as fields:
        fields.putcell("PHASE_DIR", 0, fields.getcell("PHASE_DIR", 0) + np.array([0, 1e-3]))
    before = contents(".")
    assert main(["predict", *FILES, "--model", "model.fits"]) == run(*FILES, *GEOMETRY) == 1
    errors = capsys.readouterr().err.splitlines()
    assert len(errors) == 2 and contents(".") == before
    assert "lies 206 arcsec from" in errors[0] and "c.ms are 206 arcsec apart" in errors[1]
    assert run("a.ms", "./a.ms", *GEOMETRY) == 1 and "given twice" in capsys.readouterr().err
    assert run(*FILES[:2], *GEOMETRY, output="b.ms/x.fits") == 1
    with edit(path="b.ms") as table:
        table.addcols({"CORRECTED_DATA": table.getcoldesc("DATA")})
    assert run(*FILES[:2], *GEOMETRY) == 1 and "with --data-column" in capsys.readouterr().err


def sexagesimal(value, marks):
    minutes, seconds = divmod(abs(value) * 3600, 60)
    fields = f"{int(minutes // 60):02d}", f"{int(minutes % 60):02d}", f"{seconds:012.9f}"
    return "-" * (value < 0) + "".join(map("".join, zip(fields, [*marks, ""], strict=False)))


@pytest.mark.parametrize("style", ["degrees", "letters", "colons", "dots"])
def test_a_shifted_image_is_a_cutout(rng, style):
    part = Part(rng)
    write_ms(MS, [part])
    assert run("a.ms", "--size", "96", "80", "--scale", "0.5deg", output="large.fits") == 0
    large = WCS(fits.getheader("large.fits")).celestial
    ra, dec = map(float, large.wcs_pix2world(70, 21, 0))
    words = {
        "degrees": [repr(ra), f"{dec}deg"],
        "letters": [sexagesimal(ra / 15, "hms"), sexagesimal(dec, "dms")],
        "colons": [sexagesimal(ra / 15, "::"), sexagesimal(dec, "::")],
        "dots": [sexagesimal(ra / 15, "::"), sexagesimal(dec, "..")],
    }[style]
    assert words[1].startswith("-")
    assert (
        relative_error(
            image(MS, "--shift", *words, "--psf"), direct_image([part], shape=(80, 96))[5:37, 54:86]
        )
        < 1e-4
    )
    corners = np.array([[0, 0], [31, 5]])
    places = WCS(fits.getheader("out.fits")).celestial.wcs_pix2world(corners, 0)
    assert np.allclose(places, large.wcs_pix2world(corners + np.array([54, 5]), 0), 0, 1e-8)
    psf = fits.getdata("out-psf.fits")[0, 0]
    assert psf[16, 16] == pytest.approx(1, abs=1e-4) and psf.max() == psf[16, 16]


def test_a_shifted_image_serves_as_a_model(rng):
    part = Part(rng)
    image(write_ms(MS, [part]), "--shift", "350", "-25")
    with fits.open("out.fits") as units:
        units[0].data[...], wcs = point(), WCS(units[0].header).celestial
        units.writeto("model.fits")
    l, m = np.radians(wcs.wcs.cdelt * ([10, 21] - wcs.wcs.crpix))
    assert main(["predict", "a.ms", "--model", "model.fits"]) == 0
    turns = (
        np.outer(part.uvw_m @ [l, m, np.sqrt(1 - l * l - m * m) - 1], part.freq_hz) / 299_792_458
    )
    assert relative_error(column()[..., 0], np.exp(2j * np.pi * turns)) < 1e-4


def test_the_sign_of_a_declination_under_one_degree():
    assert np.degrees(angles.direction_rad("1h30m", "-00:30:00")) == pytest.approx([22.5, -0.5])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("160 30", "within 90 degrees"),
        ("340 -91", "no place on the sky"),
        ("25:00:00 0", "no place on the sky"),
        ("22:61:00 -30", "cannot read"),
        ("340 -2h0m", "cannot read"),
        ("nan 0", "cannot read"),
        ("340 -30 --method wp-fft", "needs --method auto"),
    ],
)
def test_a_bad_shift_is_named(rng, capsys, words, message):
    assert message in refusal(capsys, write_ms(MS, [Part(rng)]), "--shift", *words.split())


def test_batches_hold_the_budget_and_lose_nothing():
    def part(rows, number):
        cells = np.zeros((rows, 50, 1))
        window = SimpleNamespace(file=0, number=number)
        labels = np.zeros((rows, 2), np.int32), np.zeros(rows)
        return Samples(np.zeros((rows, 3)), *labels, cells, cells, None, window)

    tracemalloc.start()
    parts = ((number % 3, part(100, number % 2)) for number in range(300))
    rows = sum(
        len(s.uvw_m)
        for batch in gathered(parts, range(3), 1 << 20, Tally())
        for own in batch.windows.values()
        for s in own
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows == 30_000 and peak < 3 << 20


def test_a_failure_in_gridding_stops_the_reading(rng, monkeypatch, capsys):
    read, samples = [], job.Selection.samples
    monkeypatch.setattr("rascil_hankel.imaging.reading.parts._BLOCK_SAMPLES", 3)
    monkeypatch.setattr(job, "batch_bytes", lambda *_: 1)
    monkeypatch.setattr(job.Selection, "samples", lambda *a: read.append(1) or samples(*a))
    assert "reaches" in refusal(capsys, write_ms(MS, [Part(rng, rows=60, longest_m=1e15)]))
    assert len(read) < 10


@pytest.mark.parametrize("choice", [[], ["--field", "first"], ["--field", "0, 1"]])
def test_fields_in_one_direction_go_together(rng, capsys, choice):
    write_ms(MS, parts := [Part(rng), Part(rng, field_id=1)])
    with edit("FIELD") as fields:
        fields.putcell("NAME", 1, "first")
        fields.putcell("PHASE_DIR", 1, np.radians([[-20, -30.01]]))
    assert relative_error(image(MS, *choice), direct_image(parts)) < 1e-4
    assert "up to 36 arcsec" in capsys.readouterr().err
    assert "36 arcsec apart: choose with" in refusal(capsys, MS, *choice, "--scale", "5amin")
    write_model(point())
    assert predict(*choice) == 0 and "is zero in" not in capsys.readouterr().err
    for window, part in enumerate(parts, 1):
        assert relative_error(column(window=window)[..., 0], direct(part, point())) < 1e-4
