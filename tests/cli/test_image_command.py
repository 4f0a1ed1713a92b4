"""`rascil-hankel image` on every kind of file, against the direct sum."""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from commands import GEOMETRY, MS, image, refusal, tables
from reference import C, relative_error
from writers import CELL_RAD, Part, direct_image, write_aips_uvfits, write_ms

from rascil_hankel import simulate
from rascil_hankel.cli.main import main
from rascil_hankel.imaging.options.values import pixel_rad
from rascil_hankel.imaging.reading import job

pytestmark = pytest.mark.usefixtures("in_a_folder")

KINDS = {
    "four linear": [{}],
    "another order": [{"correlations": "YY XX YX XY"}],
    "two circular": [{"correlations": "RR LL"}],
    "stokes i": [{"correlations": "I"}],
    "descending channels": [{"freq_hz": (1.3e8, 1.2e8, 1.1e8)}],
    "no weight spectrum": [{"weight_spectrum": False}],
    "one row": [{"rows": 1}],
    "windows that differ in every way, as after baseline-dependent averaging": [
        {"freq_hz": (1e8, 1.1e8, 1.2e8, 1.3e8)},
        {"freq_hz": (1.15e8,), "rows": 9, "correlations": "LL RR", "weight_spectrum": False},
    ],
}


@pytest.mark.parametrize("kind", KINDS)
def test_measurement_sets(rng, kind):
    parts = [Part(rng, **options) for options in KINDS[kind]]
    assert relative_error(image(write_ms(MS, parts)), direct_image(parts)) < 1e-4


def test_a_weight_spectrum_in_only_some_rows(rng):
    parts = [Part(rng), Part(rng, weight_spectrum=False)]
    with tables.table(str(write_ms(MS, parts)), readonly=False, ack=False) as ms:
        ms.putcol("DATA_DESC_ID", np.ones(60, np.int32))
    assert relative_error(image(MS), direct_image(parts)) < 1e-4


def test_blocks_and_batches_sum_to_the_whole(rng, monkeypatch):
    parts = [Part(rng, rows=80), Part(rng, freq_hz=(1.4e8, 1.5e8))]
    whole = image(write_ms(MS, parts), "--weight", "briggs", "--channels-out", "2")
    monkeypatch.setattr("rascil_hankel.imaging.reading.parts._BLOCK_SAMPLES", 20)
    monkeypatch.setattr(job, "batch_bytes", lambda *_: 2000)
    assert relative_error(image(MS), direct_image(parts)) < 1e-4
    assert relative_error(image(MS, "--weight", "briggs", "--channels-out", "2"), whole) < 2e-4


@pytest.mark.parametrize("write", [write_ms, write_aips_uvfits])
def test_fields(rng, capsys, write):
    shared = {"freq_hz": (1.1e8, 1.0e8, 1.5e8, 1.4e8), "correlations": "RR LL"}
    parts = [Part(rng, **shared), Part(rng, field_id=1, **shared)]
    file = write(Path("two"), parts)
    assert "several fields" in (message := refusal(capsys, file)) and "(second)" in message
    assert "no rows of field third" in refusal(capsys, file, "--field", "third")
    assert relative_error(image(file, "--field", "second"), direct_image(parts[1:])) < 1e-4
    assert fits.getval("out.fits", "CRVAL1") == pytest.approx(50)
    number = "0" if write is write_ms else "1"
    assert relative_error(image(file, "--field", number), direct_image(parts[:1])) < 1e-4
    assert fits.getval("out.fits", "CRVAL1") == pytest.approx(340)


def test_non_finite_samples_are_dropped_and_counted(rng, capsys):
    part = Part(rng)
    part.flags[:2] = False
    part.data[0, :2, 0], part.data[1, 0, 3], part.data[1, 1, 1] = np.nan, np.inf, np.nan
    part.data[part.flags] = np.nan
    assert relative_error(image(write_ms(MS, [part])), direct_image([part])) < 1e-4
    out, err = capsys.readouterr()
    assert "3 NaN or infinite" in out and "dropped 3 unflagged" in err and "%|" not in err


def test_polarisations(rng, capsys):
    linear, circular = Part(rng), Part(rng, correlations="RR RL LR LL")
    for part, terms in (
        (linear, [{"XX": 0.5, "YY": -0.5}, {"XY": 0.5, "YX": 0.5}, {"XY": -0.5j, "YX": 0.5j}]),
        (circular, [{"RL": 0.5, "LR": 0.5}, {"RL": -0.5j, "LR": 0.5j}, {"RR": 0.5, "LL": -0.5}]),
    ):
        want = [direct_image([part], terms=each) for each in [None, *terms]]
        assert (
            relative_error(image(write_ms(Path(part.names[0]), [part]), "--pol", "iquv"), want)
            < 1e-4
        )
    assert "FITS cannot hold I,Q,V" in refusal(capsys, "XX", "--pol", "IQV")
    single = Part(rng, correlations="YY")
    assert "no Stokes I in the correlations YY: try --pol YY" in refusal(
        capsys, write_ms(MS, [single]), "--pol", "I"
    )
    assert relative_error(image(MS, "--pol", "YY"), direct_image([single])) < 1e-4
    assert fits.getval("out.fits", "CRVAL4") == -6


def test_selections_and_the_psf(rng):
    parts = [Part(rng)]

    def in_range(part):
        length = np.outer(np.hypot(*part.uvw_m[:, :2].T), part.freq_hz) / C
        return (length >= 15) & (length <= 35)

    got = image(write_ms(MS, parts), "--minuv-l", "15", "--maxuv-l", "35", "--psf", "--png")
    assert relative_error(got, direct_image(parts, in_range)) < 1e-4
    assert (
        relative_error(fits.getdata("out-psf.fits"), direct_image(parts, in_range, psf=True)) < 1e-4
    )
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    got = image(MS, "--autocorrelations", "--size", "31", "20", "--epsilon", "1e-9")
    assert relative_error(got, direct_image(parts, autocorrelations=True, shape=(20, 31))) < 1e-9


def test_a_cube_and_its_header(rng):
    part = Part(rng, freq_hz=(1.5e8, 1.4e8, 1.3e8, 1.2e8, 1.1e8, 1.0e8))
    part.flags[:, 2:4] = True
    cube = image(write_ms(MS, [part]), "--channels-out", "3")[0]
    freq, weights = np.array(part.freq_hz), part.weighted()[1].sum(0)
    assert np.isnan(cube[1]).all()
    with fits.open("out.fits") as hdus:
        hdus.verify("exception")
        header, wcs = hdus[0].header, WCS(hdus[0].header)
        for plane, kept in (0, freq < 1.15e8), (2, freq > 1.35e8):
            assert (
                relative_error(cube[plane], direct_image([part], lambda _, kept=kept: kept)) < 1e-4
            )
            mean = np.average(freq, weights=weights * kept)
            assert hdus["PLANES"].data["FREQUENCY"][plane] == pytest.approx(mean)
            assert wcs.wcs_pix2world([[16, 16, plane, 0]], 0)[0] == pytest.approx(
                [340, -30, mean, 1]
            )
    assert header["CDELT1"] == -0.5 and header["BUNIT"] == "Jy/beam" and header["RADESYS"] == "FK5"
    assert "epsilon = 0.0001" in header["HISTORY"]


def test_uniform_weights_count_a_repeated_baseline_once(rng):
    part = Part(rng, freq_hz=(1e8,), correlations="I", rows=4)
    part.uvw_m[1:3], part.flags[:] = [part.uvw_m[0], -part.uvw_m[0]], False
    image(write_ms(MS, [part]), "--weight", "uniform", "--psf")
    want = part.matrix()[[0, 3]].real.mean(0)
    assert relative_error(fits.getdata("out-psf.fits"), want) < 1e-4


@pytest.mark.skipif(not shutil.which("wsclean"), reason="needs WSClean")
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("natural", "natural"), ("uniform", "uniform"), ("briggs --robust -0.5", "briggs -0.5")],
)
def test_weighting_is_wscleans(rng, monkeypatch, ours, theirs):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    part = Part(rng, rows=900)
    part.uvw_m *= rng.random((900, 1)) ** 3
    part.flags |= part.row_flags[:, None, None]
    write_ms(MS, [part])
    flags = "-reorder -use-wgridder -wgridder-accuracy 1e-6 -no-small-inversion"
    flags += f" -size 32 32 -scale 0.5deg -weight {theirs}"
    subprocess.run(["wsclean", *flags.split(), MS], check=True, capture_output=True)
    assert (
        relative_error(image(MS, "--weight", *ours.split()), fits.getdata("wsclean-dirty.fits"))
        < 1e-4
    )


def test_size_and_scale_are_chosen_and_reported(rng, capsys):
    part = Part(rng, longest_m=2000)
    assert main(["image", str(write_ms(MS, [part])), "--output", "out.fits"]) == 0
    assert "size and scale chosen from the data" in capsys.readouterr().out
    header = fits.getheader("out.fits")
    longest = (np.outer(np.hypot(*part.uvw_m[:, :2].T), part.freq_hz) / C)[
        part.weighted()[1] > 0
    ].max()
    assert np.radians(header["CDELT2"]) * longest == pytest.approx(0.25, rel=0.06)
    assert np.radians(header["CDELT2"]) * header["NAXIS1"] == pytest.approx(
        2 * C / 1.1e8 / 25, rel=0.03
    )


@pytest.mark.parametrize(
    "text",
    ["30amin", "30 arcmin", "30'", "0.5deg", "1.8e3asec", '1800"', "1800000mas", f"{CELL_RAD}rad"],
)
def test_angles(text):
    assert pixel_rad(text) == pytest.approx(CELL_RAD)


@pytest.mark.parametrize("text", ["30", "-1deg", "0deg", "3 furlongs", "nandeg"])
def test_bad_angles(capsys, text):
    with pytest.raises(SystemExit):
        main(["image", "a.ms", "--output", "out.fits", f"--scale={text}"])
    assert "not a positive angle with a unit" in capsys.readouterr().err


def test_simulated_files_by_every_method(capsys):
    assert main(["simulate", "5diag", "--times", "20", "--output", "sky.uvfits"]) == 0
    l, m, _ = simulate.observe("5diag", 1).sources[2]
    scale = ["--size", "512", "--scale", f"{-l / 128}rad"]
    few = ["--num-wplanes", "64", "--max-support", "63", "--oversampling", "4"]
    for method, flags, low, high in (
        ("auto", [], 0.98, 1.03),
        ("wp-hankel", few, 0.9, 1),
        ("wp-fft", few, 0.9, 1),
        ("wp-off", [], 0, 0.3),
    ):
        assert low < image("sky.uvfits", *scale, "--method", method, *flags)[0, 0, 128, 384] < high
    sky = WCS(fits.getheader("out.fits")).celestial
    source, centre = sky.pixel_to_world(384, 128), sky.pixel_to_world(256, 256)
    assert centre.position_angle(source).deg == pytest.approx(225)
    assert centre.separation(source).rad == pytest.approx(np.arcsin(np.hypot(l, m)))
    assert "auto does not use num_wplanes" in refusal(capsys, "sky.uvfits", "--num-wplanes", "4")


def test_a_bare_uvfits_file(rng):
    """Stokes I only, with no IF axis and no table."""
    part = Part(rng, correlations="I")
    part.row_flags[:], part.antennas[:] = False, (0, 1)
    cells = np.stack([part.data.real, part.data.imag, part.weights * ~part.flags], -1)[
        :, None, None
    ]
    names, values = ["UU", "VV", "WW"], list(part.uvw_m.T / C)
    groups = fits.GroupsHDU(fits.GroupData(cells, parnames=names, pardata=values, bitpix=-32))
    for i, (name, value) in enumerate(
        {"COMPLEX": 1, "STOKES": 1, "FREQ": 1e8, "RA": 9, "DEC": 9}.items(), 2
    ):
        groups.header.update({f"CTYPE{i}": name, f"CRVAL{i}": value, f"CDELT{i}": value / 10})
    groups.writeto("bare.uvfits")
    assert relative_error(image("bare.uvfits"), direct_image([part])) < 1e-4


def test_refusals(rng, capsys):
    part = Part(rng)
    write_ms(MS, [part])
    for flags, cause in {
        "--data-column CORRECTED_DATA": "no data column CORRECTED_DATA; it has DATA",
        "--size 3000000": "reduce --size",
        "--epsilon 2": "epsilon must be",
        "--channels-out 4": "only 3 channels",
        "--maxuv-l 0.001": "nothing is left to image",
        "--robust 1": "--robust needs --weight briggs",
        "--psf refused.fits": "must name different files",
        "--output a.ms/table.dat --overwrite": "would replace the input",
        "--output nowhere/out.fits": "nowhere does not exist",
    }.items():
        assert cause in refusal(capsys, MS, *flags.split())
    part.uvw_m[0, 2], part.flags[0] = 1e12, False
    assert "|w| reaches" in refusal(capsys, write_ms(Path("far.ms"), [part]))
    part.flags[:] = True
    assert "nothing is left to image; samples dropped: 90 flagged" in refusal(
        capsys, write_ms(Path("b.ms"), [part])
    )


def test_truncated_and_wrong_files(rng, capsys):
    assert "does not exist" in refusal(capsys, "missing.ms")
    assert "not a Measurement Set" in refusal(capsys, Path("empty").mkdir() or "empty")
    Path("text").write_text("hello")
    assert "neither" in refusal(capsys, "text")
    image(write_ms(MS, [Part(rng)]))
    assert "no random groups" in refusal(capsys, "out.fits")
    part = Part(rng, freq_hz=(1.1e8, 1.0e8, 1.5e8, 1.4e8), correlations="RR LL")
    whole = write_aips_uvfits(Path("whole"), [part]).read_bytes()
    for length in range(480, len(whole) - 2879, 480):
        Path("cut").write_bytes(whole[:length])
        assert "cut" in refusal(capsys, "cut")
    for name in "table.dat", "table.f0", "table.f0i", "FIELD/table.f0":
        damaged = shutil.copytree(MS, f"cut-{name.replace('/', '')}.ms")
        Path(damaged, name).write_bytes(Path(damaged, name).read_bytes()[:300])
        assert "not a whole Measurement Set" in refusal(capsys, damaged)


def test_nothing_is_lost(rng, capsys, monkeypatch):
    def state(folder):
        files = (path for path in Path(folder).rglob("*") if path.is_file())
        return {
            path: (hashlib.sha256(path.read_bytes()).digest(), path.stat().st_mtime_ns)
            for path in files
        }

    before = state(write_ms(MS, [Part(rng)]))
    image(MS)
    assert state(MS) == before
    before = state(".")
    assert "pass --overwrite" in refusal(capsys, MS, "--output", "out.fits")

    def interrupted(self, path):
        raise KeyboardInterrupt

    monkeypatch.setattr(fits.HDUList, "writeto", interrupted)
    assert main(["image", "a.ms", *GEOMETRY, "--output", "out.fits", "--overwrite"]) == 130
    assert state(".") == before


def test_a_missing_extra_is_named(rng, capsys, monkeypatch):
    write_ms(MS, [Part(rng)])
    for module, flags, extra in (
        ("distributed", ["--workers", "2"], "dask"),
        ("matplotlib", ["--png"], "plot"),
        ("casacore.tables", [], "ms"),
    ):
        monkeypatch.setitem(sys.modules, module, None)
        assert f"needs the extra '{extra}'" in refusal(capsys, MS, *flags)


def test_the_demo(capsys):
    assert main(["demo"]) == 0
    lines = [
        line.split("peaks")[1].split()[:5]
        for line in capsys.readouterr().out.splitlines()
        if "peaks" in line
    ]
    corrected, plain = np.array(lines, float)
    assert np.abs(corrected - 1).max() < 0.03 and plain[2:].max() < 0.15
    assert {"5diag-w.fits", "5diag-no-w.fits", "5diag.png"} <= set(os.listdir("hankel-demo"))
    assert np.abs(fits.getdata("hankel-demo/5diag-clean-residual.fits")).max() < 0.02
    assert Path("hankel-demo/5diag-clean.png").exists()
