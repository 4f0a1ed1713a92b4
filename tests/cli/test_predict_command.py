"""`rascil-hankel predict`, against the direct sum."""

import shutil
import subprocess

import numpy as np
import pytest
from commands import MS, column, direct, predict, tables, write_model
from reference import relative_error
from writers import Part, write_ms

from rascil_hankel.cli.main import main
from rascil_hankel.formats.ms_writing import model_column

pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.mark.parametrize("layout", ["plain", "cropped", "mirrored"])
def test_a_stokes_i_model_in_one_of_two_fields(rng, layout):
    parts = [Part(rng), Part(rng, (1.3e8,), "RR LL"), Part(rng, field_id=1)]
    write_ms(MS, parts)
    sky = np.zeros((32, 32))
    sky[3:12, 20:30] = rng.normal(size=(9, 10))
    {
        "plain": lambda: write_model(sky),
        "cropped": lambda: write_model(sky[3:12, 20:30], CRPIX1=-3, CRPIX2=14),
        "mirrored": lambda: write_model(
            sky[::-1, ::-1], CDELT1=0.5, CDELT2=-0.5, CRPIX1=16, CRPIX2=16
        ),
    }[layout]()
    assert predict("--field", "first") == 0
    assert relative_error(column(), direct(parts[0], sky)[..., None] * [1, 0, 0, 1]) < 1e-4
    assert relative_error(column(window=2), direct(parts[1], sky)[..., None] * [1, 1]) < 1e-4
    assert not column(window=3).any()


@pytest.mark.parametrize("stokes_last", [True, False])
def test_a_polarised_cube(rng, stokes_last):
    part, sky = Part(rng), rng.normal(size=(4, 2, 32, 32))
    write_ms(MS, [part])
    axes = [("FREQ", 1.05e8, 0.16e8, 1), ("STOKES", 1, 1, 1)]
    write_model(*((sky, axes) if stokes_last else (sky.swapaxes(0, 1), axes[::-1])))
    assert predict() == 0
    i, q, u, v = (np.c_[direct(part, low)[:, :2], direct(part, high)[:, 2:]] for low, high in sky)
    assert relative_error(column(), np.stack([i + q, u + 1j * v, u - 1j * v, i - q], -1)) < 1e-4


def test_an_interrupted_run_harms_nothing_and_can_be_repeated(rng, monkeypatch):
    parts, sky = [Part(rng), Part(rng, (1.3e8,))], rng.normal(size=(32, 32))
    write_ms(MS, parts)
    write_model(sky)
    put = model_column._put

    def interrupted(*arguments):
        put(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(model_column, "_put", interrupted)
        assert predict() == 130
    assert predict() == 0
    for window, part in enumerate(parts, 1):
        assert np.array_equal(column("DATA", window), part.data)
        assert np.array_equal(column("FLAG", window), part.flags)
        assert relative_error(column(window=window)[..., 0], direct(part, sky)) < 1e-4


@pytest.mark.parametrize(
    ("value", "changes", "message"),
    [
        (1, {"CRVAL2": -31}, "from the field's phase centre"),
        (1, {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}, "RA---SIN"),
        (1, {"CROTA2": 10}, "rotated"),
        (np.nan, {}, "NaN"),
    ],
)
def test_a_wrong_model_is_refused_before_anything_is_written(rng, capsys, value, changes, message):
    write_ms(MS, [Part(rng)])
    write_model(np.full((32, 32), float(value)), **changes)
    assert predict() == 1 and message in capsys.readouterr().err
    with tables.table(str(MS), ack=False) as ms:
        assert "MODEL_DATA" not in ms.colnames()


@pytest.mark.skipif(not shutil.which("wsclean"), reason="needs WSClean")
def test_wsclean_predicts_the_same_from_our_own_image(rng, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    part = Part(rng)
    shutil.copytree(write_ms(MS, [part]), "b.ms")
    assert (
        main(["image", "a.ms", "--size", "32", "--scale", "0.5deg", "--output", "model.fits"]) == 0
    )
    shutil.copy("model.fits", "wsclean-model.fits")
    subprocess.run(
        ["wsclean", "-predict", "-reorder", "-use-wgridder", "-wgridder-accuracy", "1e-6", "b.ms"],
        check=True,
        capture_output=True,
    )
    assert predict() == 0
    crosses = part.antennas[:, 1] != 0
    assert relative_error(column()[crosses], column(path="b.ms")[crosses]) < 1e-4
