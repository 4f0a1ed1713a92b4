"""Programs written against a release keep working, and the files that it stored keep opening."""

import json
import shutil
import tarfile
from pathlib import Path

import interface
import numpy as np
import pytest
from astropy.io import fits
from reference import fourier_matrix, relative_error
from writers import Part, direct_image, write_ms

from rascil_hankel import HankelWProjection, simulate
from rascil_hankel.cli.main import main
from rascil_hankel.core.config import tomllib

RELEASES = sorted((Path(__file__).parent / "data").glob("released-*"))

#: The earlier defaults of which the changelog tells.
NEW_DEFAULTS = {"imaging.clean": {"*weight='natural'", "*multiscale=False", "*mf_weighting=False"}}

every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@pytest.fixture(params=RELEASES[:3], ids=lambda folder: folder.name)
def release(request):
    """Those with new versions of the images and the settings."""
    return request.param


@pytest.fixture
def stored(in_a_folder):
    """Release 3's set, half changed by a killed subtraction, and what that release made of it."""
    return unpacked(RELEASES[2])


def unpacked(release):
    pytest.importorskip("casacore.tables")
    shutil.copytree(release, ".", dirs_exist_ok=True)
    shutil.unpack_archive(
        "half-changed.ms.tar.gz", **{"filter": "data"} if hasattr(tarfile, "data_filter") else {}
    )
    return Part(np.random.default_rng(3), rows=60)


def promises(release):
    return json.loads((release / "interface.json").read_text()).items()


@every_release
def test_the_signatures(release):
    """New parameters come last or as keywords, and have defaults."""
    now = interface.signatures()
    for name, promised in promises(release):
        if " " not in name:
            assert name in now
            if promised is not None:
                ordered = [parameter for parameter in promised if not parameter.startswith("*")]
                assert now[name][: len(ordered)] == ordered, name
                assert set(promised) - NEW_DEFAULTS.get(name, set()) <= set(now[name]), name
                assert all("=" in new or "**" in new for new in {*now[name]} - {*promised}), name


@every_release
def test_the_flags(release):
    now = interface.flags()
    for flag, choices in promises(release):
        if " " in flag:
            assert set(choices) <= set(now[flag]), flag


def test_a_simulated_file(release, tmp_path):
    flags = ["--size", "16", "--scale", "1amin", "--output", str(tmp_path / "out.fits")]
    assert main(["image", str(release / "5diag.uvfits"), *flags]) == 0
    sky, (y, x) = simulate.observe("5diag", 2), np.indices((16, 16)).reshape(2, -1) - 8
    matrix = fourier_matrix(sky.uvw_m, sky.freq_hz, *np.radians([-x, y]) / 60, divide_by_n=False)
    want = (sky.vis[:, 0] @ matrix).real / len(sky.vis)
    assert relative_error(fits.getdata(tmp_path / "out.fits"), want) < 1e-4


def test_a_cube_with_uneven_planes(release, rng, tmp_path):
    """By its FREQ axis, the channel at 109 MHz would take the first plane."""
    tables = pytest.importorskip("casacore.tables")
    part = Part(rng, freq_hz=(1.0e8, 1.09e8, 1.35e8), correlations="I")
    ms = write_ms(tmp_path / "a.ms", [part])
    model = shutil.copy(release / "cube.fits", tmp_path)
    fits.setval(model, "BUNIT", value="Jy/pixel")  # it is a dirty image
    assert main(["predict", str(ms), "--model", model]) == 0
    cube, header = fits.getdata(release / "cube.fits", header=True)
    y, x = np.indices((16, 16)).reshape(2, -1) + 1
    l, m = np.radians([header["CRPIX1"] - x, y - header["CRPIX2"]]) * header["CDELT2"]
    matrix = fourier_matrix(part.uvw_m, part.freq_hz, l, m, divide_by_n=False)
    want = np.einsum("rcp,cp->rc", matrix.reshape(30, 3, -1), cube[0].reshape(3, -1))
    with tables.table(str(ms), ack=False) as table:
        assert relative_error(table.getcol("MODEL_DATA"), want) < 1e-4


def test_the_settings(release):
    files = list(release.glob("*.toml"))
    for file in files:
        stored = tomllib.loads(file.read_text())
        assert stored.items() <= HankelWProjection.from_config(file).as_dict().items()
    assert len(files) == 2


GEOMETRY = ["--size", "32", "--scale", "0.5deg"]


def stored_column(name):
    with pytest.importorskip("casacore.tables").table("a.ms", ack=False) as table:
        return table.getcol(name)


@pytest.mark.parametrize("release", RELEASES[2:], ids=lambda folder: folder.name)
def test_a_set_left_half_changed(release, in_a_folder, capsys):
    stored = unpacked(release)
    assert not np.array_equal(stored_column("DATA"), stored.data)
    assert main(["image", "a.ms", *GEOMETRY, "--output", "out.fits"]) == 1
    assert "--undo" in capsys.readouterr().err
    assert main(["predict", "a.ms", "--undo"]) == 0
    assert np.array_equal(stored_column("DATA"), stored.data)


def test_a_series_with_its_time_axis(stored):
    assert main(["predict", "a.ms", "--undo"]) == 0
    assert main(["image", "a.ms", *GEOMETRY, "--intervals-out", "2", "--output", "now.fits"]) == 0
    with fits.open("series.fits") as old, fits.open("now.fits") as new:
        assert relative_error(new[0].data, old[0].data) < 1e-4
        for key in old[0].header:
            assert key in ("HISTORY", "ORIGIN", "") or new[0].header[key] == pytest.approx(
                old[0].header[key]
            ), key
        for name in old["INTERVALS"].columns.names:
            assert np.allclose(new["INTERVALS"].data[name], old["INTERVALS"].data[name], 1e-9, 0)


def test_the_files_of_a_clean(stored):
    """The model and the list agree with the direct sum, and a clean goes on from them."""
    assert main(["predict", "a.ms", "--undo"]) == 0
    model = fits.getdata("x-model.fits", memmap=False)
    want = (stored.matrix().conj() @ model.ravel()).reshape(60, 3)
    for file in "x-model.fits", "x-sources.txt":
        assert main(["predict", "a.ms", "--model", file]) == 0
        assert relative_error(stored_column("MODEL_DATA")[..., 0], want) < 1e-4
    flags = ["--output", "x.fits", "--continue", "--niter", "0", "--save-source-list"]
    flags += ["--weight", "natural"]
    assert main(["clean", "a.ms", *GEOMETRY, *flags]) == 0
    assert np.array_equal(fits.getdata("x-model.fits"), model)
    stored.data -= want[..., None] * np.float32([1, 0, 0, 1])
    assert relative_error(fits.getdata("x-residual.fits")[0, 0], direct_image([stored])) < 1e-4
