"""Several model files, smooth spectra, other columns, and changes in place."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from commands import MS, column, direct, edit, image, point, predict, refusal, tables, write_model
from reference import relative_error
from writers import Part, write_ms

from rascil_hankel.cli.main import main
from rascil_hankel.formats.ms_writing import model_column

pytestmark = pytest.mark.usefixtures("in_a_folder")
IN_PLACE = ["--model", "model.fits", "--column", "DATA", "--subtract"]


@pytest.fixture
def part(rng):
    write_ms(MS, [part := Part(rng, (1e8, 1.04e8, 1.13e8, 1.2e8))])
    write_model(point())
    return part


def write_plane(name, pixels, freq_hz, stokes=1, width_hz=1e7):
    write_model(pixels[None, None], [("FREQ", freq_hz, width_hz, 1), ("STOKES", stokes, 1, 1)])
    return str(Path("model.fits").rename(name))


def test_a_file_for_each_channel_and_stokes_parameter(part, capsys):
    def flux(freq_hz):
        return 1 + (np.divide(freq_hz, 1e7) - 10.5) ** 2

    files = [
        write_plane(f"{freq:g}-{code}.fits", flux(freq) * point(code, 9), freq, code)
        for freq in (1.2e8, 1e8, 1.1e8)
        for code in (2, 1)
    ]
    xx = direct(part, point(1, 9) + point(2, 9))
    assert main(["predict", "--model", *files, "a.ms"]) == 0
    assert relative_error(column()[..., 0], xx * flux([1e8, 1e8, 1.1e8, 1.2e8])) < 1e-4
    assert main(["predict", "a.ms", "--model", *files, "--fit-spectral-pol", "3"]) == 0
    assert relative_error(column()[..., 0], xx * flux(part.freq_hz)) < 1e-4
    assert main(["predict", "a.ms", "--model", *files, "--fit-spectral-pol", "2"]) == 0
    line = np.polyfit(planes := [1e8, 1.1e8, 1.2e8], flux(planes), 1)
    assert relative_error(column()[..., 0], xx * np.polyval(line, part.freq_hz)) < 1e-4
    Path("sky.txt").write_text("format = Ra, Dec, I\n")
    for given, cause in (
        ([*files, write_plane("mfs.fits", point(), 1.1e8, 1, 3e7)], "leave out any MFS model"),
        ([write_plane("mfs.fits", point(), 1.05e8, 1, 2e7), *files], "leave out any MFS model"),
        (files[1:], "no model gives Q at 120000000 Hz"),
        ([*files, write_plane("small.fits", point()[2:], 2e8)], "different pixels"),
        ([*files, "--fit-spectral-pol", "4"], "only 3 planes"),
        ([*files, "sky.txt"], "images or source lists"),
    ):
        assert main(["predict", "a.ms", "--model", *given]) == 1
        assert cause in capsys.readouterr().err


def test_another_column_and_changes_in_place(part, capsys):
    model = direct(part, point())[..., None] * [1, 0, 0, 1]
    assert predict("--column", "PEEL", "--subtract") == 1
    assert "no column PEEL" in capsys.readouterr().err
    assert predict("--column", "PEEL", "--add") == predict("--column", "PEEL", "--add") == 0
    assert relative_error(column("PEEL"), 2 * model) < 1e-4
    assert predict("--column", "DATA", "--subtract", "--channel-range", "1", "4") == 0
    assert relative_error(part.data - column("DATA"), model * [[0], [1], [1], [1]]) < 1e-4
    assert predict("--column", "FLAG") == 1 and "not hold visibilities" in capsys.readouterr().err
    with edit() as ms:
        assert "MODEL_DATA" not in ms.colnames() and not ms.getcolkeywords("DATA")
    assert not list(MS.glob("*.undo"))


@pytest.mark.parametrize("fault", [KeyboardInterrupt, OSError("the disk is full")])
@pytest.mark.parametrize("writes", [0, 1, 4])
def test_a_failure_restores_every_set(part, monkeypatch, fault, writes):
    shutil.copytree(MS, "b.ms")
    put, left = model_column._put, iter(range(writes))

    def failing(*arguments):
        put(*arguments)
        if next(left, None) is None:
            raise fault

    monkeypatch.setattr(model_column, "_put", failing)
    monkeypatch.setattr(model_column, "_CELLS_AT_ONCE", 160)
    assert main(["predict", "a.ms", "b.ms", *IN_PLACE])
    for path in MS, Path("b.ms"):
        assert np.array_equal(column("DATA", path=path), part.data)
        image(path)


@pytest.mark.parametrize("target", ["a.ms", "selection.ms", "multi.ms"])
def test_a_killed_change_is_told_and_can_be_undone(part, capsys, target):
    with edit() as ms, ms.query("ANTENNA2 > 0") as rows:
        rows.copy("selection.ms").close()
    tables.table(["a.ms"], ack=False).rename("multi.ms")
    code = f"""
import os
from rascil_hankel.cli.main import main
from rascil_hankel.formats.ms_writing import model_column
def killed(table, *rest, put=model_column._put):
    put(table, *rest)
    table.flush()
    os.kill(os.getpid(), 9)
model_column._put, model_column._CELLS_AT_ONCE = killed, 160
main({["predict", target, *IN_PLACE]})"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL
    assert not np.array_equal(column("DATA"), part.data)
    with Path(target, "DATA.undo").open("ab") as file:
        file.write(b"\x93NUMPY\x01")  # a record that was cut short
    assert f"{target} --undo" in refusal(capsys, MS)
    assert main(["predict", target, *IN_PLACE]) == 1 and "half changed" in capsys.readouterr().err
    assert main(["predict", target, "--undo"]) == 0
    assert np.array_equal(column("DATA"), part.data)
    assert main(["predict", target, *IN_PLACE]) == 0


@pytest.mark.parametrize("blank", [0.0, np.nan])
def test_a_fit_weighs_each_plane_and_leaves_out_a_blank_one(part, capsys, blank):
    freq_hz, flux, weights = [1e8, 1.1e8, 1.2e8, 1.3e8], [1, blank, 4, 2], [1.0, 0.0, 9.0, 4.0]
    files = [
        write_plane(f"{hz}.fits", jy * point(), hz) for hz, jy in zip(freq_hz, flux, strict=True)
    ]
    command = ["predict", "a.ms", "--model", *files, "--fit-spectral-pol", "2"]
    if blank:
        assert main(command) == 1 and files[1] in capsys.readouterr().err
    for file, weight in zip(files, weights, strict=True):
        fits.setval(file, "WSCIMGWG", value=weight)
    assert main(command) == 0
    line = np.polyfit(freq_hz, np.nan_to_num(flux), 1, w=np.sqrt(weights))
    want = direct(part, point()) * np.polyval(line, part.freq_hz)
    assert relative_error(column()[..., 0], want) < 1e-4
