"""Many images from one read, and choosing times and channels."""

import copy
import gzip
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from commands import GEOMETRY, MS, column, direct, edit, image, point, predict, refusal, write_model
from reference import relative_error
from writers import Part, direct_image, write_aips_uvfits, write_ms

from rascil_hankel.cli.main import main
from rascil_hankel.formats.ms.reader import MeasurementSet
from rascil_hankel.imaging.reading import job

pytestmark = pytest.mark.usefixtures("in_a_folder")
CUBE = ["--channels-out", "2", "--pol", "XX,YY"]


def during(first, end, freq_hz=(0, np.inf)):
    """A part's row is its step of time."""

    def keep(part):
        rows, freq = np.arange(part.rows)[:, None], np.array(part.freq_hz)
        return (first <= rows) & (rows < end) & (freq_hz[0] <= freq) & (freq <= freq_hz[1])

    return keep


@pytest.fixture
def parts(rng):
    write_ms(MS, parts := [Part(rng), Part(rng, (1.5e8, 1.4e8, 1.3e8), rows=20)])
    return parts


@pytest.mark.parametrize("budget", [None, 3000, 200])
@pytest.mark.parametrize("order", ["TIME", "ANTENNA2"])
def test_each_plane_is_the_direct_sum_of_its_own_rows(parts, monkeypatch, budget, order):
    if budget:
        monkeypatch.setattr(job, "batch_bytes", lambda *_: budget)
    with edit() as ms, ms.sort(order) as rows:
        rows.copy("sorted.ms", deep=True).close()
    got = image("sorted.ms", "--intervals-out", "4", "--psf", *CUBE)
    psf, table = fits.getdata("out-psf.fits"), fits.getdata("out.fits", "INTERVALS")
    assert got.shape == psf.shape == (4, 2, 2, 32, 32)
    for (interval, pol, band), _ in np.ndenumerate(got[..., 0, 0]):
        keep, terms = during(30 * interval // 4, 30 * (interval + 1) // 4), {("XX", "YY")[pol]: 1}
        weight = (parts[band].weighted(terms)[1] * keep(parts[band])).sum()
        assert table["SUMWT"][interval, band, pol] == pytest.approx(weight)
        assert np.isfinite(table["BMAJ"][interval, band, pol]) == (weight > 0)
        for cube, is_psf in (got, False), (psf, True):
            if weight:
                want = direct_image([parts[band]], keep, is_psf, terms=terms)
                assert relative_error(cube[interval, pol, band], want) < 1e-4
    assert np.isnan(got[3, :, 1]).all()


def test_the_time_axis(parts):
    images = pytest.importorskip("casacore.images")
    image(MS, "--intervals-out", "5", "--psf", "--png", *CUBE)
    header, table = fits.getheader("out.fits"), fits.getdata("out.fits", "INTERVALS")
    middles_s = 5e9 + 3 + 6 * np.arange(5)  # from 0.5 s before a time to 1.5 s after the sixth
    assert table["TIME"] * 86400 == pytest.approx(middles_s, abs=1e-4, rel=0)
    assert table["LENGTH"] == pytest.approx([7] * 5)
    on_axis = WCS(header, fix=False).sub([5]).wcs_pix2world(np.arange(5), 0)[0]
    assert on_axis + 86400 * header["MJDREF"] == pytest.approx(middles_s, abs=1e-4, rel=0)
    assert images.image("out.fits").shape() == [5, 2, 2, 32, 32]
    fits.open("out.fits").verify("exception")
    assert image(MS, "--intervals-out", "1").shape == (1, 1, 1, 32, 32)
    assert image(MS).shape == (1, 1, 32, 32) and "MJDREF" not in fits.getheader("out.fits")


def test_a_gap_in_time_is_named(parts, capsys):
    with edit() as ms:
        ms.putcol("TIME", (times := ms.getcol("TIME")) + 1000 * (times >= 5e9 + 10))
    image(MS, "--intervals-out", "3")
    assert "too uneven for the time axis" in capsys.readouterr().err


@pytest.mark.parametrize("flags", [["--weight", "uniform"], ["--weight", "briggs", *CUBE]])
def test_each_interval_is_weighted_by_itself(parts, monkeypatch, flags):
    alone = [image(MS, "--interval", str(at), str(at + 6), *flags) for at in (2, 8, 14)]
    flags = ["--interval", "2", "20", "--intervals-out", "3", *flags]
    assert relative_error(image(MS, *flags), alone) < 2e-4
    monkeypatch.setattr(job, "batch_bytes", lambda *_: 200)
    assert relative_error(image(MS, *flags), alone) < 2e-4
    pytest.importorskip("distributed")
    assert relative_error(image(MS, *flags, "--workers", "2"), alone) < 2e-4


@pytest.mark.parametrize("flag", ["--intervals-out", "--channels-out"])
def test_many_planes_need_the_memory_of_a_few(rng, flag):
    rows, channels = (120, 1) if flag == "--intervals-out" else (4, 120)
    write_ms(MS, [Part(rng, np.linspace(1e8, 1.1e8, channels), rows=rows)])
    command = ["image", "a.ms", "--size", "400", "--scale", "1amin", "--threads", "2", "--output"]
    assert main([*command, "first.fits"]) == 0
    tracemalloc.start()
    assert main([*command, "out.fits", flag, "120"]) == 0
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < Path("out.fits").stat().st_size / 3


@pytest.mark.parametrize(
    ("flags", "keep"),
    [
        ("--interval 5 25", during(5, 25)),
        ("--channel-range 1 5", during(0, 30, (1.1e8, 1.4e8))),
        ("--spw 2", during(0, 30, (1.3e8, 1.5e8))),
        ("--spw 2 --channel-range 0 2 --interval 18 30", during(18, 30, (1.3e8, 1.4e8))),
    ],
)
def test_choices_in_both_directions(parts, monkeypatch, flags, keep):
    sizes, read = [], MeasurementSet.read
    monkeypatch.setattr(
        MeasurementSet, "read", lambda *a: sizes.append((r := read(*a)).data.size) or r
    )
    assert relative_error(image(MS, *flags.split()), direct_image(parts, keep)) < 1e-4
    assert sum(sizes) == 4 * sum(keep(part).sum() for part in parts)
    write_model(point(3, 4))
    assert predict() == 0
    before = [column(window=window) for window in (1, 2)]
    write_model(point())
    assert predict(*flags.split()) == 0
    for window, (part, old) in enumerate(zip(parts, before, strict=True), 1):
        new, chosen = column(window=window), keep(part)
        assert (new[~chosen] == old[~chosen]).all()
        assert np.abs(new[..., 0] - direct(part, point()))[chosen].max(initial=0) < 3e-4


def test_an_if_is_a_spectral_window(rng):
    write_aips_uvfits(Path("a.uvfits"), parts := [Part(rng, (1.1e8, 1.0e8, 1.5e8, 1.4e8), "RR LL")])
    for flags, band in ("--spw 1", (1.4e8, 1.5e8)), ("--channel-range 1 3", (1.1e8, 1.4e8)):
        want = direct_image(parts, during(0, 30, band))
        assert relative_error(image("a.uvfits", *flags.split()), want) < 1e-4


def test_the_times_of_uvfits():
    assert main(["simulate", "5diag", "--times", "6", "--output", "a.uvfits"]) == 0
    cube = image("a.uvfits", "--intervals-out", "3")
    with fits.open("a.uvfits") as hdus:
        rows = len(hdus[0].data) // 3
        hdus[0].data.data[:rows, ..., 2] = hdus[0].data.data[2 * rows :, ..., 2] = 0
        hdus.writeto("middle.uvfits")
    assert relative_error(cube[1], want := image("middle.uvfits")) < 2e-4
    assert relative_error(image("a.uvfits", "--interval", "2", "4"), want) < 2e-4


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--interval 0 31", "all are --interval 0 30"),
        ("--interval 4 4", "all are --interval 0 30"),
        ("--interval -1 4", "all are --interval 0 30"),
        ("--interval 25 30 --spw 2", "holds no rows"),
        ("--channel-range 2 7", "all are --channel-range 0 6"),
        ("--spw 0", "choose --spw from 1, 2"),
        ("--interval 3 5 --intervals-out 3", "only 2 times"),
        ("--subtract-model", "no MODEL_DATA"),
    ],
)
def test_a_wrong_choice_gives_the_range(parts, capsys, flags, cause):
    assert cause in refusal(capsys, MS, *flags.split())


def test_the_data_less_the_model(parts):
    write_model(point())
    assert predict() == 0
    left = copy.deepcopy(parts)
    for window, part in enumerate(left, 1):
        part.data -= column(window=window)
    got = image(MS, "--subtract-model", "--intervals-out", "2", "--channel-range", "1", "6")
    assert relative_error(got[1], direct_image(left, during(15, 30, (1.1e8, 2e8)))) < 1e-4


def test_a_compressed_output(parts):
    assert main(["image", "a.ms", *GEOMETRY, "--output", "out.fits.gz"]) == 0
    assert gzip.decompress(Path("out.fits.gz").read_bytes()).startswith(b"SIMPLE")
    assert relative_error(fits.getdata("out.fits.gz"), direct_image(parts)) < 1e-4


def test_where_no_thread_can_start(parts, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    got = image(MS, "--interval", "6", "30", "--intervals-out", "8", "--threads", "2")
    assert relative_error(got[0], direct_image(parts, during(6, 9))) < 1e-4
    assert fits.getheader("out.fits")["MJD-OBS"] * 86400 == pytest.approx(5e9 + 6, abs=1e-3, rel=0)


@pytest.mark.parametrize(
    ("slip_s", "length_s"), [(1e-6, 1.0), (0.02, 1.0), (1e-6, 0.0), (0, 500.0)]
)
def test_times_a_small_part_of_an_integration_apart_are_one(parts, slip_s, length_s):
    with edit() as ms:
        ms.putcol("TIME", ms.getcol("TIME") + slip_s * (ms.getcol("DATA_DESC_ID") == 2))
        ms.putcol("INTERVAL", np.full(ms.nrows(), length_s))
    got = image(MS, "--interval", "2", "10", "--intervals-out", "2")
    want = [direct_image(parts, during(first, first + 4)) for first in (2, 6)]
    assert relative_error(got[:, 0, 0], want) < 1e-4


def test_workers_are_local_whatever_dasks_settings_name(parts):
    with pytest.importorskip("dask").config.set(scheduler_address="tcp://127.0.0.1:1"):
        assert relative_error(image(MS, "--workers", "1")[0, 0], direct_image(parts)) < 1e-4
