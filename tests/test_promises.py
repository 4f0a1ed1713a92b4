"""Programs written against a release keep working, and the files that it stored keep opening."""

import json
from pathlib import Path

import interface
import numpy as np
import pytest
from astropy.io import fits
from reference import fourier_matrix, relative_error
from writers import Part, write_ms

from rascil_hankel import simulate
from rascil_hankel.cli.main import main

RELEASED = Path(__file__).parent / "data" / "released-1"
PROMISED = json.loads((RELEASED / "interface.json").read_text())


def test_the_signatures():
    """New parameters come last or as keywords, and have defaults."""
    now = interface.signatures()
    for name, promised in PROMISED.items():
        if " " not in name:
            assert name in now
            if promised is not None:
                ordered = [parameter for parameter in promised if not parameter.startswith("*")]
                assert now[name][: len(ordered)] == ordered, name
                assert set(promised) <= set(now[name]), name
                assert all("=" in new or "**" in new for new in {*now[name]} - {*promised}), name


def test_the_flags():
    now = interface.flags()
    for flag, choices in PROMISED.items():
        if " " in flag:
            assert set(choices) <= set(now[flag]), flag


def test_a_simulated_file(tmp_path):
    flags = ["--size", "16", "--scale", "1amin", "--output", str(tmp_path / "out.fits")]
    assert main(["image", str(RELEASED / "5diag.uvfits"), *flags]) == 0
    sky, (y, x) = simulate.observe("5diag", 2), np.indices((16, 16)).reshape(2, -1) - 8
    matrix = fourier_matrix(sky.uvw_m, sky.freq_hz, *np.radians([-x, y]) / 60, divide_by_n=False)
    want = (sky.vis[:, 0] @ matrix).real / len(sky.vis)
    assert relative_error(fits.getdata(tmp_path / "out.fits"), want) < 1e-4


def test_a_cube_with_uneven_planes(rng, tmp_path):
    """By its FREQ axis, the channel at 109 MHz would take the first plane."""
    tables = pytest.importorskip("casacore.tables")
    part = Part(rng, freq_hz=(1.0e8, 1.09e8, 1.35e8), correlations="I")
    ms = write_ms(tmp_path / "a.ms", [part])
    assert main(["predict", str(ms), "--model", str(RELEASED / "cube.fits")]) == 0
    cube = fits.getdata(RELEASED / "cube.fits")[0].reshape(3, -1)
    want = np.einsum("rcp,cp->rc", part.matrix((16, 16)).conj().reshape(30, 3, -1), cube)
    with tables.table(str(ms), ack=False) as table:
        assert relative_error(table.getcol("MODEL_DATA"), want) < 1e-4
