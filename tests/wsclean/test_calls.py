"""The stand-in's command line, its files and its column, judged by the direct sum."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from commands import column, contents
from reference import relative_error
from writers import direct_image

from rascil_hankel.cli.main import main
from rascil_hankel.wsclean import flags, layout

GEOMETRY = "-size 64 64 -scale 0.5"
CLEAN = "-weight natural -niter 5000 -mgain 0.8 -auto-threshold 3"
DEBIAN = pytest.mark.skipif(not shutil.which("wsclean"), reason="needs WSClean")


def wsclean(line, geometry=GEOMETRY):
    return main(["wsclean", *geometry.split(), *line.split(), "a.ms"])


def written():
    return {path.name for path in Path().iterdir()} - {"a.ms"}


def has_model_column():
    with pytest.importorskip("casacore.tables").table("a.ms", ack=False) as table:
        return "MODEL_DATA" in table.colnames()


def test_the_version_and_the_help(capsys):
    assert main(["wsclean", "--version"]) == 0
    assert re.search(r"\nWSClean version 3\.7 \(.*rascil-hankel", capsys.readouterr().out)
    assert main(["wsclean"]) == 0
    listed = set(re.findall(r"(?<![\w-])-([a-z][\w-]*)", capsys.readouterr().out))
    works = {name for name, flag in flags.FLAGS.items() if flag.effect is not flags.Effect.REFUSED}
    assert listed == works


def test_the_manual_has_the_table():
    assert (
        flags.manual_tables() in (Path(__file__).parents[2] / "docs/wsclean.md").read_text() + "\n"
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-apply-primary-beam", "the telescope 'test', whose beam is unknown"),
        ("-grid-with-beam", "-grid-with-beam is not supported"),
        ("-apply-facet-solutions a.h5 phase000", "need -facet-regions"),
        ("-pol xx,xy", "-pol XY is not supported"),
        ("-pol xx -niter 1 -save-source-list", "-save-source-list is not supported"),
        ("-sise 3", "-sise is no flag"),
        ("-niter many", "-niter: 'many' is not a whole number"),
        ("-j x", "-j: 'x'"),
        ("-weight briggs x", "-weight briggs: 'x'"),
        ("-niter 1 -auto-mask 1 -auto-threshold 3", "-auto-threshold must be less than -auto-mask"),
        ("-name missing/x", "missing does not exist"),
        ("-channels-out 9", "-channels-out is 9"),
        ("-predict", "wsclean-model.fits does not exist"),
    ],
)
def test_a_failure_is_told_as_wsclean_tells_it(part, capsys, line, message):
    assert wsclean(line) == 255
    assert re.search(rf"\+ An exception occured:\n.*{message}", capsys.readouterr().out)
    assert not written()


def test_the_dirty_image_is_the_direct_sum(part):
    assert (
        wsclean(
            "--weight uniform -weight natural -dd-psf-grid 1 1 -make-psf",
            "-size 63 64 -scale 30amin",
        )
        == 0
    )
    assert written() == {f"wsclean-{kind}.fits" for kind in ("dirty", "image", "psf")}
    reach = np.abs(part.uvw_m[:, :2]).max(1)[:, None] * part.freq_hz / 299_792_458
    assert reach.max() < 0.5 / np.radians(0.5)
    for kind in "dirty", "image", "psf":
        want = direct_image([part], psf=kind == "psf", shape=(64, 64))
        assert relative_error(fits.getdata(f"wsclean-{kind}.fits"), want) < 1e-4


@pytest.mark.parametrize(
    ("line", "fills"),
    [
        (CLEAN, True),
        (f"{CLEAN} -mgain 1", False),
        (f"{CLEAN} -no-update-model-required", False),
        (f"{CLEAN} -no-update-model-required -no-reorder", True),
        ("-mgain 0.8", False),
    ],
)
def test_when_the_column_is_filled(part, line, fills):
    assert wsclean(line) == 0
    assert has_model_column() == fills


@pytest.mark.parametrize("joining", ["", "-join-channels", "-intervals-out 2"])
def test_all_four_parameters_reach_the_column(part, joining):
    assert wsclean(f"{CLEAN} -pol vuqi -channels-out 4 {joining}") == 0
    is_cross = part.antennas[:, 0] != part.antennas[:, 1]
    cleaned = column()
    assert relative_error(cleaned, part.sky * is_cross[:, None, None]) < 0.02
    assert wsclean(f"-predict -pol iquv -channels-out 4 -model-column NEW {joining}", "") == 0
    assert relative_error(column("NEW"), cleaned) < 1e-4


def test_stokes_i_replaces_the_parallel_hands_alone(part):
    assert wsclean(f"{CLEAN} -mgain 1") == 0
    assert main(["predict", "a.ms", "--model", "wsclean-model.fits"]) == 0
    with pytest.importorskip("casacore.tables").table("a.ms", readonly=False, ack=False) as table:
        table.putcol("MODEL_DATA", part.data)
    assert wsclean("-predict -channel-range 1 4", "") == 0
    model = fits.getdata("wsclean-model.fits")
    want = part.data.copy()
    values = (part.matrix((64, 64)).conj() @ model.ravel()).reshape(-1, 4)
    want[:, 1:, 0] = want[:, 1:, 3] = values[:, 1:]
    is_cross = part.antennas[:, 0] != part.antennas[:, 1]
    assert relative_error(column()[is_cross], want[is_cross]) < 1e-4


def test_a_model_with_nan_changes_nothing(part, capsys):
    assert wsclean(f"{CLEAN} -channels-out 2") == 0
    before = column()
    with fits.open("wsclean-0001-model.fits", mode="update") as hdus:
        hdus[0].data[..., 3, 3] = np.nan
    assert wsclean("-predict -channels-out 2") == 255
    assert "holds NaN" in capsys.readouterr().out
    assert np.array_equal(column(), before)


def test_a_clean_goes_on_from_its_models(part):
    assert wsclean(f"{CLEAN} -niter 5") == 0
    first = fits.getdata("wsclean-model.fits", memmap=False).sum()
    assert wsclean(f"{CLEAN} -niter 5 -continue") == 0
    second = fits.getdata("wsclean-model.fits", memmap=False).sum()
    assert second > 1.3 * first
    assert wsclean("-continue") == 0 and fits.getdata("wsclean-model.fits").sum() == second


def test_without_a_psf_only_the_bands_state_a_given_beam(part):
    assert wsclean("-beam-size 1deg -channels-out 2") == 0
    beams = [fits.getval(f"wsclean-{band}-image.fits", "BMAJ") for band in ("0001", "MFS")]
    assert beams == pytest.approx([1, 0])


def test_an_interval_may_end_beyond_the_last_time(part):
    assert wsclean("-interval 0 9999 -name more") == wsclean("-name all") == 0
    assert np.array_equal(fits.getdata("more-image.fits"), fits.getdata("all-image.fits"))


def test_flagged_data_give_blank_images(part):
    with pytest.importorskip("casacore.tables").table("a.ms", readonly=False, ack=False) as table:
        table.putcol("FLAG", np.ones(part.flags.shape, bool))
    assert wsclean(f"{CLEAN} -channels-out 2 -join-channels") == 0
    assert np.isnan(fits.getdata("wsclean-MFS-image.fits")).all()
    assert not column().any()


def test_a_full_disk_leaves_no_half_file(part, monkeypatch, capsys):
    write_plane = layout.write_plane

    def failing(path, *rest):
        write_plane(path, *rest)
        if "residual" in path.name:
            os.truncate(path, 3000)
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(layout, "write_plane", failing)
    before = contents("a.ms")
    assert wsclean(CLEAN) == 255
    assert "wsclean-residual.fits could not be written" in capsys.readouterr().out
    assert "wsclean-residual.fits" not in written() and contents("a.ms") == before
    assert all(fits.getdata(name).shape == (1, 1, 64, 64) for name in written())


def test_sets_of_different_times_are_not_divided(part, capsys):
    shutil.copytree("a.ms", "b.ms")
    assert wsclean("-intervals-out 2 b.ms") == 0
    with pytest.importorskip("casacore.tables").table("b.ms", readonly=False, ack=False) as table:
        table.putcol("TIME", table.getcol("TIME") + 1e4)
    assert wsclean("-intervals-out 2 b.ms") == 255
    assert "different times" in capsys.readouterr().out


def test_run_puts_it_on_the_path_and_passes_refusals_on(part):
    Path("real").mkdir()
    Path("real/wsclean").write_text('#!/bin/sh\necho "the real one: $*"\nexit 7\n')
    Path("real/wsclean").chmod(0o755)
    Path("numpy.py").write_text("raise SystemExit('a pipeline has its own modules')")
    script = f"wsclean -quiet {GEOMETRY} a.ms && sh -c \"wsclean -fit-rm -name 'a b' a.ms\""
    variables = {"PATH": f"{Path('real').resolve()}:/usr/bin:/bin", "XDG_CACHE_HOME": "cache"}
    program = Path(sys.executable).with_name("rascil-hankel")
    command = [program, "run", "--replace", "wsclean", "sh", "-c", script]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (7, "the real one: -fit-rm -name a b a.ms\n")
    assert "-fit-rm is not supported" in done.stderr and Path("wsclean-image.fits").exists()


def test_a_lasting_one_spares_another(in_a_folder, capsys):
    assert main(["install-wsclean", "it's here"]) == main(["install-wsclean", "it's here"]) == 0
    done = subprocess.run(
        ["it's here/wsclean", "-fit-rm"], env={"PATH": "it's here"}, text=True, capture_output=True
    )
    assert done.returncode == 255 and "is not supported" in done.stdout
    Path("wsclean").write_text("the real one")
    assert main(["install-wsclean", "."]) == 1 and "--overwrite" in capsys.readouterr().err
    assert Path("wsclean").read_text() == "the real one"


@DEBIAN
@pytest.mark.parametrize(
    "line",
    [
        "-weight natural -minuv-l 3 -maxuv-l 14 -taper-gaussian 2deg -taper-inner-tukey 4",
        "-padding 1.5 -taper-tukey 5 -maxuv-l 20 -make-psf -save-uv -beam-fitting-size 3",
        "-super-weight 2 -taper-edge 40 -taper-edge-tukey 9 -maxuvw-m 50 -channels-out 2",
        "-weight natural -shift 22h50m00s -29d00m00s -pol iq -intervals-out 2 -interval 10 800",
        f"{CLEAN} -channels-out 2 -join-channels -fit-spectral-pol 2 -save-source-list",
        f"{CLEAN} -pol iv -no-dirty -circular-beam -horizon-mask 80deg",
    ],
)
def test_names_headers_and_dirty_images_are_wscleans(part, monkeypatch, line):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    line = f"-use-wgridder -wgridder-accuracy 1e-5 -no-small-inversion -reorder {GEOMETRY} {line}"
    for folder in "ours", "theirs":
        Path(folder).mkdir()
    subprocess.run(["wsclean", "-name", "theirs/x", *line.split(), "a.ms"], check=True)
    assert wsclean(f"{line} -name ours/x") == 0
    assert sorted(os.listdir("ours")) == sorted(os.listdir("theirs"))
    for path in Path("theirs").glob("*.fits"):
        want, theirs = fits.getdata(path, header=True)
        got, ours = fits.getdata(Path("ours", path.name), header=True)
        if "psf" in path.name:  # WSClean 3.1 has not yet read the time when it writes these
            del theirs["DATE-OBS"]
        assert set(theirs) - set(ours) <= {"COMMENT", "OBSERVER"}, path
        for key in filter(re.compile(r"NAXIS|C[A-Z]{4}\d|B[UT]|DATE|SPECSYS|EQU").match, theirs):
            is_number = isinstance(theirs[key], float)
            wanted = pytest.approx(theirs[key], rel=1e-9) if is_number else theirs[key]
            assert ours[key] == wanted, (path, key)
        if "image" in path.name and "WSCIMGWG" in theirs:
            for key in "BMAJ", "BMIN", "WSCIMGWG":
                assert ours[key] == pytest.approx(theirs[key], rel=0.01), (path, key)
        if re.search("dirty|psf|uv|mask", path.name):
            assert np.abs(got - want).max() < 1e-3 * max(np.abs(want).max(), 1e-2), path


def test_our_predict_takes_the_mean_model_with_its_wrong_unit(part):
    assert wsclean(f"{CLEAN} -mgain 1 -channels-out 2") == 0
    assert main(["predict", "a.ms", "--model", "wsclean-MFS-model.fits"]) == 0
    want = part.matrix((64, 64)).conj() @ fits.getdata("wsclean-MFS-model.fits").ravel()
    assert relative_error(column()[..., 0], want) < 1e-4
    assert main(["predict", "a.ms", "--model", "wsclean-MFS-residual.fits"]) == 1
