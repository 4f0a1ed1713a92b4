"""The files that the commands write."""

import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from commands import MS, header, image, refusal
from reference import relative_error
from writers import Part, write_ms

from rascil_hankel.formats.outputs import whole_or_nothing
from rascil_hankel.imaging.solving.beam import fit_beam

pytestmark = pytest.mark.usefixtures("in_a_folder")


def gaussian(shape, major, minor, angle):
    north, west = np.indices(shape) - np.array(shape)[:, None, None] // 2
    turned = (north - 1j * west) * np.exp(-1j * np.radians(angle))
    return 0.5 ** (4 * ((turned.real / major) ** 2 + (turned.imag / minor) ** 2))


@pytest.mark.parametrize(
    ("major", "minor", "angle"), [(9, 3, 30), (4, 2.5, -70), (60, 50, 5), (150, 2, 86)]
)
def test_a_gaussian_gives_its_own_beam(major, minor, angle):
    psf = gaussian((301, 256), major, minor, angle)
    assert fit_beam(psf, np.radians(2)) == pytest.approx((2 * major, 2 * minor, angle), rel=1e-4)


@pytest.mark.parametrize("psf", [np.ones((1, 1)), np.ones((8, 3)), np.pad([[1.0]], 4), np.eye(9)])
def test_any_psf_has_a_beam(psf):
    beam = fit_beam(psf, 1e-3)
    assert 0 < beam.minor_deg <= beam.major_deg < np.inf


def elongated(rng, **options):
    part = Part(rng, rows=300, **options)
    part.uvw_m = rng.normal(size=(300, 3)) @ np.array([[30, 14, 0], [-8, 16, 0], [0, 0, 1]]) / 2
    part.flags[:], part.row_flags[:], part.weights[:] = False, False, 1
    return part


@pytest.mark.skipif(not shutil.which("wsclean"), reason="needs WSClean")
def test_the_beam_is_wscleans(rng, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    part = elongated(rng)
    image(write_ms(MS, [part]), "--psf", "--size", "128")
    flags = "-reorder -use-wgridder -no-small-inversion -make-psf -weight natural"
    flags += " -size 128 128 -scale 0.5deg"
    subprocess.run(["wsclean", *flags.split(), MS], check=True, capture_output=True)
    ours, psf = np.array(header("BMAJ", "BMIN", "BPA")), fits.getdata("wsclean-psf.fits")[0, 0]
    theirs = np.array([fits.getval("wsclean-psf.fits", key) for key in ("BMAJ", "BMIN", "BPA")])
    ours, theirs = (gaussian(psf.shape, *beam / [0.5, 0.5, 1]) for beam in (ours, theirs))
    assert relative_error(ours, psf) <= relative_error(theirs, psf), "its search stops short"
    assert relative_error(ours, theirs) < 0.02


def test_each_plane_of_an_uneven_cube_has_its_beam(rng, capsys):
    image(write_ms(MS, [elongated(rng, freq_hz=(1e8, 1.1e8, 2e8))]), "--psf", "--channels-out", "3")
    assert "off by up to 40 MHz" in capsys.readouterr().err
    for name in "out.fits", "out-psf.fits":
        beams = fits.getdata(name, "BEAMS")
        assert beams["BMAJ"] * [1, 1.1, 2] == pytest.approx(beams["BMAJ"][0], rel=0.03)
        assert fits.getval(name, "BMAJ") * 3600 == pytest.approx(beams["BMAJ"][1])
    image(MS, "--channels-out", "2")
    assert "uneven" not in capsys.readouterr().err


def test_overwriting_goes_through_a_link_and_keeps_the_permissions(rng):
    Path("real.fits").touch(0o640)
    Path("out.fits").symlink_to("real.fits")
    image(write_ms(MS, [Part(rng)]))
    assert Path("out.fits").is_symlink() and fits.getdata("real.fits").any()
    assert stat.S_IMODE(os.stat("real.fits").st_mode) == 0o640


def test_a_pipe_is_never_replaced(rng, capsys):
    os.mkfifo("pipe")
    Path("link").symlink_to("pipe")
    Path("loop").symlink_to("loop")
    write_ms(MS, [Part(rng)])
    for name in "pipe", "link", "loop":
        assert "a pipe, a device or a loop" in refusal(capsys, MS, "--output", name, "--overwrite")
    assert Path("pipe").is_fifo() and "neither" in refusal(capsys, "pipe")


def test_a_title_is_plain_text(rng):
    pytest.importorskip("matplotlib")
    image(write_ms(MS, [Part(rng)]).rename("a$_$b.ms"), "--png")
    assert Path("out.png").stat().st_size


def test_the_next_run_removes_what_a_killed_one_hid_and_spares_a_live_one(tmp_path, caplog):
    code = f"""
import os, pathlib
from rascil_hankel.formats.outputs import whole_or_nothing
with whole_or_nothing(pathlib.Path({str(tmp_path)!r}, "killed.fits"), False) as draft:
    draft.write_text("half")
    os.kill(os.getpid(), 9)"""
    subprocess.run([sys.executable, "-c", code])
    assert len(list(tmp_path.iterdir())) == 1
    of_another_host = tmp_path / ".rascil-hankel-elsewhere-0123.partial"
    of_another_host.mkdir()
    with whole_or_nothing(tmp_path / "live", False) as live:
        live.write_text("live")
        with whole_or_nothing(tmp_path / "next", False) as draft:
            draft.write_text("next")
    assert set(tmp_path.iterdir()) == {tmp_path / "live", tmp_path / "next", of_another_host}
    assert of_another_host.name in caplog.text
