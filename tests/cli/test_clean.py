"""From a set to a cleaned image, judged by the direct sum."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from commands import MS, column, contents, write_model
from reference import noise, relative_error
from skies import source_sum
from writers import CELL_RAD, Part, direct_image, write_ms

from rascil_hankel.cleaners.minor.cycle import CandidateCycle
from rascil_hankel.cli.main import main
from rascil_hankel.formats.ms.reader import MeasurementSet
from rascil_hankel.imaging.operators.data import LocalData
from rascil_hankel.imaging.reading import job

pytestmark = pytest.mark.usefixtures("in_a_folder")
SHAPE = 56, 64
SOURCES = {(20, 12): 1.0, (40, 50): 0.5, (30, 33): 0.2}  # by y and x
COMMAND = ["clean", "a.ms", "--size", "64", "56", "--scale", "0.5deg", "--output", "x.fits"]
COMMAND += ["--weight", "natural"]  # as the direct sum has them


@pytest.fixture(scope="module")
def observed(tmp_path_factory):
    """A field so wide that the PSF changes across it."""
    rng = np.random.default_rng(3)
    part = Part(rng, (1e8, 1.03e8, 1.07e8, 1.1e8), "XX YY", rows=900)
    part.uvw_m = rng.normal(0, [18, 18, 12], (900, 3))
    lm = [((32 - x) * CELL_RAD, (y - 28) * CELL_RAD) for y, x in SOURCES]
    flux = np.outer(list(SOURCES.values()), 1 - 2 * (np.array(part.freq_hz) / 1.05e8 - 1))
    sky = source_sum(-part.uvw_m, part.freq_hz, lm, flux)[..., None] * [1.2, 0.8]
    part.data = (sky + 0.05 * noise(rng, *sky.shape)).astype(np.complex64)
    return part, write_ms(tmp_path_factory.mktemp("clean") / MS, [part])


@pytest.fixture
def part(observed):
    shutil.copytree(observed[1], MS)
    return observed[0]


def clean(*flags):
    return main([*COMMAND, *" ".join(flags).split()])


def pixels(kind=""):
    return fits.getdata(f"x{'-' * bool(kind)}{kind}.fits", memmap=False)


def true_residual(part, model, channels=slice(None), terms=None):
    keep = np.zeros(4)
    keep[channels] = 1
    values, weights = part.weighted(terms)
    matrix = part.matrix(SHAPE)
    left = (values.ravel() - matrix.conj() @ model.ravel()) * (weights * keep).ravel()
    return (left @ matrix).real.reshape(SHAPE) / (weights * keep).sum()


def sky():
    """At the middle of the band."""
    model = np.zeros(SHAPE)
    model[tuple(np.transpose([*SOURCES]))] = [*SOURCES.values()]
    return model


def cycles(said):
    return re.findall(r"^cycle \d+: peak .* noise .* flux .* s$", said, re.M)


@pytest.mark.parametrize(
    "flags", ["", "--multiscale", "--local-rms --auto-threshold 3", "--threshold 6mJy --mgain 0.9"]
)
def test_the_fluxes_and_the_true_residual(part, capfd, flags):
    before = contents(MS)
    assert clean(flags) == 0 and contents(MS) == before
    said = capfd.readouterr()
    assert len(said.out.splitlines()) == len(cycles(said.out)) + 5 and not said.err
    assert "because it has converged" in said.out
    residual = true_residual(part, pixels("model"))
    assert np.abs(pixels("residual") - residual).max() < 1e-4
    if "mJy" in flags:
        assert np.abs(residual).max() < 6e-3
    elif "local" in flags:
        assert np.abs(residual).max() < 4 * residual.std() < 5 * true_residual(part, sky()).std()
    else:
        assert residual.std() < 1.05 * true_residual(part, sky()).std()
    assert [pixels()[0, 0][at] for at in SOURCES] == pytest.approx([*SOURCES.values()], abs=0.02)
    assert relative_error(pixels("psf"), direct_image([part], psf=True, shape=SHAPE)) < 1e-4
    restored, model = fits.getheader("x.fits"), fits.getheader("x-model.fits")
    assert (restored["BUNIT"], model["BUNIT"], "BMAJ" in model) == ("Jy/beam", "Jy/pixel", False)
    beam_pixels = np.pi / np.log(16) * restored["BMAJ"] * restored["BMIN"] / 0.25
    assert (pixels() - residual).sum() / beam_pixels == pytest.approx(pixels("model").sum(), 0.02)


def test_bands_and_polarisations(part):
    assert clean("--channels-out 2 --pol IQ --png") == 0
    for pol, sign in enumerate([1, -1]):
        for band, channels in enumerate([slice(2), slice(2, 4)]):
            want = true_residual(
                part, pixels("model")[pol, band], channels, {"XX": 0.5, "YY": sign / 2}
            )
            assert np.abs(pixels("residual")[pol, band] - want).max() < 1e-4
    assert pixels()[..., 20, 12] == pytest.approx(np.outer([1, 0.2], [1.067, 0.933]), abs=0.02)
    weights = fits.getdata("x.fits", "PLANES")["SUMWT"][:, 0]
    assert np.abs(pixels("mfs")[0, 0] - np.average(pixels()[0], 0, weights)).max() < 0.01
    assert Path("x.png").exists()


@pytest.mark.parametrize("flags", ["", "--multiscale", "--channels-out 2", "--shift 342 -29"])
def test_predict_takes_the_model_and_the_list(part, flags):
    assert clean("--save-source-list --nmiter 2", flags) == 0
    assert clean("--save-source-list --continue", flags) == 0
    spectrum = ["--fit-spectral-pol", "2"] * ("channels" in flags)
    assert main(["predict", "a.ms", "--model", "x-model.fits", *spectrum]) == 0
    assert main(["predict", "a.ms", "--model", "x-sources.txt", "--column", "LIST"]) == 0
    assert relative_error(column("LIST"), column()) < (0.02 if "scale" in flags else 2e-4)
    least = relative_error(part.matrix(SHAPE).conj() @ sky().ravel(), part.data.mean(2))
    assert relative_error(column().mean(2), part.data.mean(2)) < 1.05 * least


@pytest.fixture
def rows(monkeypatch):
    """The number of rows in each block that has been read."""
    rows, read = [], MeasurementSet.read
    monkeypatch.setattr(
        MeasurementSet, "read", lambda *a: rows.append(len((r := read(*a)).data)) or r
    )
    return rows


def test_the_data_are_read_once_or_else_in_batches_or_on_dask(part, monkeypatch, rows):
    flags = "--weight briggs --channels-out 2 --threshold 0.02 --overwrite"
    assert clean(flags) == 0 and sum(rows) == 900
    whole = pixels()
    assert clean(flags, "--workers 2") == 0 and np.abs(pixels() - whole).max() < 3e-3
    monkeypatch.setattr("rascil_hankel.imaging.reading.parts._BLOCK_SAMPLES", 1000)
    monkeypatch.setattr(job, "batch_bytes", lambda *_: 30_000)
    assert clean(flags) == 0 and sum(rows) > 4 * 900 and np.abs(pixels() - whole).max() < 3e-3


@pytest.mark.parametrize(("machine_bytes", "is_read_once"), [(1 << 30, True), (1 << 20, False)])
def test_a_clean_takes_a_share_of_the_machine(part, monkeypatch, rows, machine_bytes, is_read_once):
    monkeypatch.setattr(job, "_USUAL_BYTES", 100_000)
    monkeypatch.setattr(job, "_BATCHES_HELD", 16)
    monkeypatch.setattr(job, "allowed_bytes", lambda: machine_bytes)
    assert clean("--weight briggs --nmiter 1") == 0
    assert (sum(rows) == 900) == is_read_once


def clean_two_cycles(monkeypatch, *flags):
    """It is interrupted in the third, so the second is not cleaned as a last one."""
    normal, left = LocalData.normal, iter(range(2))

    def interrupted(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return normal(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(LocalData, "normal", interrupted)
        assert clean(*flags) == 130


def test_an_interrupt_loses_one_cycle(part, monkeypatch, capsys):
    clean_two_cycles(monkeypatch, "--mgain 0.5")
    assert {path.name for path in Path().iterdir()} == {"a.ms", "x-model.fits"}
    flux = float(re.search(r"flux (\S+)", cycles(capsys.readouterr().out)[1])[1])
    assert pixels("model").sum() == pytest.approx(flux, 1e-3)
    assert clean() == 1 and "pass --continue" in capsys.readouterr().err
    assert clean("--continue --scale 0.4deg") == 1 and "another --scale" in capsys.readouterr().err
    assert clean("--continue --niter 0") == 0 and pixels("model").sum() == pytest.approx(flux, 1e-3)
    assert clean("--continue") == 0
    assert true_residual(part, pixels("model")).std() < 1.05 * true_residual(part, sky()).std()


@pytest.mark.parametrize("factor", [300, -1, np.nan])
def test_a_clean_that_diverges_keeps_its_best_model(part, monkeypatch, capsys, factor):
    clean_two_cycles(monkeypatch)
    best, run, calls = pixels("model"), CandidateCycle.clean, []

    def overshooting(*arguments):
        calls.append(found := run(*arguments))
        return found and found._replace(fluxes=found.fluxes * (factor if len(calls) == 3 else 1))

    monkeypatch.setattr(CandidateCycle, "clean", overshooting)
    if factor == 300:  # it is cut to size
        assert clean("--overwrite") == 0 and "converged" in capsys.readouterr().out
        assert pixels("residual").std() < 1.05 * true_residual(part, sky()).std()
        return
    assert clean("--overwrite") == 0 and "diverges" in capsys.readouterr().err
    assert relative_error(pixels("model"), best) < 1e-5
    assert np.abs(pixels("residual") - true_residual(part, best)).max() < 1e-4


def test_a_mask(part, capsys):
    mask = np.zeros(SHAPE)
    fits.writeto("bare.fits", mask.T)
    assert clean("--fits-mask bare.fits") == 1 and "56 x 64 pixels" in capsys.readouterr().err
    write_model(mask, CRPIX1=33, CRPIX2=29)
    assert clean("--fits-mask model.fits") == 1 and "zero everywhere" in capsys.readouterr().err
    mask[15:25, 8:16], mask[0, 0] = 1, np.nan
    write_model(mask, CRPIX1=33, CRPIX2=29)
    assert clean("--fits-mask model.fits") == 0
    assert pixels("model")[0, 0, 20, 12] > 0.8 and not pixels("model")[0, 0, mask != 1].any()


def test_refusals_leave_nothing(rng, monkeypatch, capsys):
    part = Part(rng)
    write_ms(MS, [part])
    assert clean("--auto-mask 3 --auto-threshold 4") == 1 and "less than" in capsys.readouterr().err
    monkeypatch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(9, 9, 1000))
    assert clean() == 1 and "MB are free" in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["a.ms"]


def test_a_file_name_alone():
    assert main(["simulate", "5diag", "--times", "4", "--output", "sky.uvfits"]) == 0
    assert main(["clean", "sky.uvfits", "--size", "128"]) == 0
    assert fits.getdata("sky-clean.fits")[0, 0, 64, 64] == pytest.approx(1, abs=0.1)


def test_the_defaults_are_briggs_weights_on_one_grid_and_multiscale(part):
    plain = ["clean", "a.ms", "--size", "64", "--scale", "0.5deg", "--channels-out", "2"]
    assert main([*plain, "--output", "x.fits"]) == 0
    flags = "--weight briggs --robust 0 --mf-weighting --multiscale --output y.fits"
    assert main([*plain, *flags.split()]) == 0
    assert np.array_equal(pixels(), fits.getdata("y.fits"))
    assert main([*plain, "--no-join-channels", "--no-multiscale", "--output", "z.fits"]) == 0
    assert "mf_weighting" not in str(fits.getheader("z.fits")["HISTORY"])


def test_going_on_deletes_nothing_and_keeps_the_list_true(part, monkeypatch):
    assert clean("--channels-out 4 --nmiter 1 --save-source-list --png") == 0
    before = {path: path.read_bytes() for path in Path().glob("x*")}
    with monkeypatch.context() as patch:
        patch.setattr("rascil_hankel.cli.clean.print", stop_at_a_cycle, raising=False)
        assert clean("--channels-out 4 --continue") == 130
    changed = {path.name for path, content in before.items() if path.read_bytes() != content}
    assert changed == {"x-model.fits", "x-sources.txt"}
    assert clean("--channels-out 4 --continue --fit-spectral-pol 2") == 0
    assert np.abs(np.diff(pixels("model")[0, :, 20, 12], 2)).max() < 0.03  # uneven bands
    assert main(["predict", "a.ms", "--model", "x-model.fits"]) == 0
    assert main(["predict", "a.ms", "--model", "x-sources.txt", "--column", "LIST"]) == 0
    assert relative_error(column("LIST"), column()) < 1e-3


def stop_at_a_cycle(progress, **_):
    if str(progress).startswith("cycle"):
        raise KeyboardInterrupt


@pytest.mark.parametrize("bands", [1, 2])
def test_going_on_with_other_channels_is_refused(part, capsys, bands):
    assert clean(f"--channels-out {bands} --nmiter 1 --channel-range 0 2") == 0
    assert clean(f"--channels-out {bands} --continue --channel-range 2 4") == 1
    assert "another --channel-range" in capsys.readouterr().err


def test_overwriting_spares_a_list_that_no_clean_has_written(part):
    assert clean("--nmiter 1") == 0
    Path("x-sources.txt").write_text("a source finder's")
    assert clean("--nmiter 1 --overwrite") == 0 and Path("x-sources.txt").exists()


def test_each_interval_is_cleaned_by_itself(part):
    assert clean("--intervals-out 2 --dirty") == 0
    together = {kind: fits.getdata(f"x{kind}.fits") for kind in ("", "-model", "-dirty")}
    edges = fits.getdata("x.fits", "INTERVALS")
    assert len(edges) == 2
    steps = len(np.unique(column("TIME")))
    for interval, span in enumerate([(0, steps // 2), (steps // 2, steps)]):
        assert clean("--dirty --overwrite --interval {} {}".format(*span)) == 0
        for kind, cube in together.items():
            assert np.abs(cube[interval] - fits.getdata(f"x{kind}.fits")).max() < 2e-3


def test_the_dirty_image_is_the_direct_sum(part):
    assert clean("--dirty") == 0
    assert np.abs(pixels("dirty") - true_residual(part, np.zeros(SHAPE))).max() < 1e-4
