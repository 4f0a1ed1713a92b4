"""Files whose rows of zeros are never written, as Astropy reads them."""

import errno
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

from rascil_hankel import imaging
from rascil_hankel.cli.main import main
from rascil_hankel.formats.fits import writer


@given(st.integers(0, 2**32), st.sampled_from([1, 7, 36]), st.sampled_from([0, 0.2, 0.9, 1]))
def test_a_plane_keeps_every_bit(tmp_path_factory, seed, height, share):
    rng = np.random.default_rng(seed)
    pixels = np.zeros((height, 20), np.float32)  # 36 rows fill a block, which then has no padding
    rows = np.flatnonzero(rng.random(height) < share)
    pixels[rows, rng.integers(20, size=len(rows))] = rng.choice([1, -0.0, np.nan, 1e-44], len(rows))
    cards = {"SIMPLE": True, "BITPIX": -32, "NAXIS": 2, "NAXIS1": 20, "NAXIS2": height}
    path = tmp_path_factory.getbasetemp() / "plane.fits"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer, "_ROWS_BYTES", 400)
        patch.setattr(writer, "set_room_aside", lambda *_: None)  # as on other systems
        writer.write_plane(path, cards, "", pixels)
    assert path.stat().st_size == 2 * 2880
    assert fits.getdata(path).astype("f4").tobytes() == pixels.tobytes()


@pytest.mark.parametrize("step", ["os.posix_fallocate", f"{writer.__name__}._write_pixels"])
def test_a_full_disk_leaves_no_cube(in_a_folder, monkeypatch, step):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert main(["simulate", "5diag", "--times", "2", "--output", "a.uvfits"]) == 0
    monkeypatch.setattr(step, full)
    with pytest.raises(OSError, match="could not be written: No space"):
        imaging.image("a.uvfits", size=64, psf=True, output="x.fits")
    assert [path.name for path in Path().iterdir()] == ["a.uvfits"]
