"""Programs written against a release keep working, and the files that it stored keep opening."""

import json
from pathlib import Path

import interface
import numpy as np
import pytest
from astropy.io import fits
from reference import fourier_matrix, relative_error
from writers import Part, write_ms

from rascil_hankel import HankelWProjection, simulate
from rascil_hankel.cli.main import main
from rascil_hankel.core.config import tomllib

RELEASES = sorted((Path(__file__).parent / "data").glob("released-*"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def promises(release):
    return json.loads((release / "interface.json").read_text()).items()


def test_the_signatures(release):
    """New parameters come last or as keywords, and have defaults."""
    now = interface.signatures()
    for name, promised in promises(release):
        if " " not in name:
            assert name in now
            if promised is not None:
                ordered = [parameter for parameter in promised if not parameter.startswith("*")]
                assert now[name][: len(ordered)] == ordered, name
                assert set(promised) <= set(now[name]), name
                assert all("=" in new or "**" in new for new in {*now[name]} - {*promised}), name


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
    assert main(["predict", str(ms), "--model", str(release / "cube.fits")]) == 0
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
