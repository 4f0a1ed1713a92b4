"""Running the commands in the current folder, and changing the files that they read."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from writers import SIZE

from rascil_hankel.cli.main import main

tables = pytest.importorskip("casacore.tables")
MS, GEOMETRY = Path("a.ms"), ["--size", str(SIZE), "--scale", "0.5deg"]


def image(file, *flags):
    assert main(["image", str(file), *GEOMETRY, "--output", "out.fits", "--overwrite", *flags]) == 0
    return fits.getdata("out.fits", memmap=False)


def refusal(capsys, file, *flags):
    capsys.readouterr()
    assert main(["image", str(file), *GEOMETRY, "--output", "refused.fits", *flags]) == 1
    message = capsys.readouterr().err
    assert (
        message.count("\n") == 1 + message.count(" overrides ")
        and not Path("refused.fits").exists()
    )
    return message


def write_model(pixels, other_axes=(), **changes):
    """A card that is changed to None is left out."""
    cards = {"BUNIT": "Jy/pixel"}
    axes = [("RA---SIN", 340, -0.5, 17), ("DEC--SIN", -30, 0.5, 17), *other_axes]
    for i, values in enumerate(axes, 1):
        cards |= zip(
            (f"{key}{i}" for key in ("CTYPE", "CRVAL", "CDELT", "CRPIX")), values, strict=True
        )
    header = fits.Header({key: v for key, v in (cards | changes).items() if v is not None})
    fits.writeto("model.fits", pixels, header, overwrite=True)


def predict(*flags, ms=MS):
    return main(["predict", str(ms), "--model", "model.fits", *flags])


def column(name="MODEL_DATA", window=1, path=MS):
    with tables.table(str(path), ack=False) as ms, ms.query(f"DATA_DESC_ID == {window}") as rows:
        return rows.getcol(name)


def direct(part, pixels):
    return (part.matrix().conj() @ pixels.ravel()).reshape(part.data.shape[:2])


def edit(subtable="", path=MS):
    return tables.table(str(Path(path, subtable)), readonly=False, ack=False)


def set_frame(table, name, frame):
    table.putcolkeyword(name, "MEASINFO", table.getcolkeyword(name, "MEASINFO") | {"Ref": frame})


def header(*keys):
    found = fits.getheader("out.fits")
    return [found.get(key) for key in keys]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def point(y=20, x=9):
    sky = np.zeros((SIZE, SIZE))
    sky[y, x] = 1
    return sky
