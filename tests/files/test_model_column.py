"""MODEL_DATA holds whole models, and nobody's values are mixed with another's."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import GEOMETRY, MS, column, direct, edit, point, predict, refusal, write_model
from reference import relative_error
from writers import Part, write_ms

from rascil_hankel.cli.main import main
from rascil_hankel.formats.ms.reader import MeasurementSet
from rascil_hankel.formats.ms_writing import model_column

pytestmark = pytest.mark.usefixtures("in_a_folder")
LINEAR = {"I": [1, 0, 0, 1], "Q": [1, 0, 0, -1], "U": [0, 1, 1, 0], "V": [0, 1j, -1j, 0]}
CIRCULAR = {"I": [1, 0, 0, 1], "Q": [0, 1, 1, 0], "U": [0, 1j, -1j, 0], "V": [1, 0, 0, -1]}


@pytest.fixture
def part(rng):
    write_ms(MS, [part := Part(rng, rows=60)])
    write_model(point())
    return part


@pytest.mark.parametrize(("names", "feeds"), [("XX XY YX YY", LINEAR), ("RR RL LR LL", CIRCULAR)])
def test_each_stokes_parameter_keeps_the_others(rng, names, feeds):
    write_ms(MS, [part := Part(rng, correlations=names)])
    skies = {}
    for number, name in enumerate("QIVUI"):
        skies[name] = point(3 + number, 20 - number)
        write_model(skies[name][None], [("STOKES", 1 + "IQUV".index(name), 1, 1)])
        assert predict() == 0
        want = sum(direct(part, sky)[..., None] * feeds[each] for each, sky in skies.items())
        assert relative_error(column(), want) < 1e-4
    Path("list.txt").write_text("Format = Name, Ra, Dec, I\na, 340deg, -30deg, 2\n")
    assert main(["predict", "a.ms", "--model", "list.txt"]) == 0
    assert np.allclose(column(), 2 * np.array(feeds["I"]), atol=1e-4)


def test_a_new_column_takes_cells_of_another_window(part):
    assert predict() == 0
    with edit() as ms:
        ms.addrows(1)
        ms.putcell("MODEL_DATA", 60, np.ones((8, 2), "c8"))
        assert ms.getcell("MODEL_DATA", 60).shape == (8, 2)


def test_models_of_several_flags_add_up(part):
    for name in "ab":
        Path(name).write_text("Format = Name, Ra, Dec, I\na, 340deg, -30deg, 2\n")
    assert main(["predict", "a.ms", "--model", "a", "--model", "b"]) == 0
    assert np.allclose(column()[..., 0], 4, atol=1e-3)


def test_a_restored_image_is_no_model(part, capsys):
    write_model(point(), BUNIT="JY/BEAM", BMAJ=1.0, BMIN=1.0)
    assert predict() == 1 and "has a beam" in capsys.readouterr().err


def test_an_interrupted_replacement_leaves_the_old_model_in_every_set(part, monkeypatch):
    assert predict() == 0
    old, put, left = column(), model_column._put, iter(range(7))
    shutil.copytree(MS, "b.ms")

    def interrupted(*arguments):
        put(*arguments)
        if next(left, None) is None:
            raise KeyboardInterrupt

    write_model(3 * point())
    monkeypatch.setattr(model_column, "_put", interrupted)
    monkeypatch.setattr(model_column, "_CELLS_AT_ONCE", 120)
    assert main(["predict", "a.ms", "b.ms", "--model", "model.fits"]) == 130
    assert np.array_equal(column(), old) and np.array_equal(column(path="b.ms"), old)


def kill_half_way(*flags, with_watcher=False):
    code = f"""
import os, psutil
from rascil_hankel.cli.main import main
from rascil_hankel.formats.ms_writing import model_column
def killed(table, column, rows, cells, put=model_column._put):
    put(table, column, rows, cells)
    table.flush()
    if rows[-1] >= 29:
        {with_watcher} and psutil.Process().children()[0].kill()
        os.kill(os.getpid(), 9)
model_column._put, model_column._CELLS_AT_ONCE = killed, 120
main({["predict", "a.ms", "--model", "model.fits", *flags]})"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)  # waits for both
    assert done.returncode == -signal.SIGKILL


@pytest.mark.parametrize("flags", [["--subtract"], []])
@pytest.mark.parametrize("newer", [slice(0, 60), slice(10, 20), slice(0, 0)])
def test_undo_keeps_what_another_program_has_written_since(part, capsys, flags, newer):
    kill_half_way("--column", "DATA", *flags)
    want = part.data.copy()
    want[newer] = 5
    with edit() as ms:
        for row in range(60)[newer]:
            ms.putcell("DATA", row, want[row])
    assert main(["predict", "a.ms", "--undo"]) == 0
    assert np.array_equal(column("DATA"), want)
    assert ("another program has written" in capsys.readouterr().err) == bool(newer.stop)


def test_undo_keeps_a_new_column_that_another_program_has_filled(part):
    kill_half_way(with_watcher=True)
    with edit() as ms:
        ms.putcol("MODEL_DATA", part.data)
    assert main(["predict", "a.ms", "--undo"]) == 0
    assert np.array_equal(column(), part.data)


def test_a_reader_that_is_overtaken_refuses(part, monkeypatch, capsys):
    def overtaken(*arguments, read=MeasurementSet.read):
        subtract = "predict", "a.ms", "--model", "model.fits", "--column", "DATA", "--subtract"
        subprocess.run([sys.executable, "-m", "rascil_hankel", *subtract], check=True)
        return read(*arguments)

    monkeypatch.setattr(MeasurementSet, "read", overtaken)
    assert "changed by another run" in refusal(capsys, MS)


def test_a_set_that_another_program_has_locked(part):
    with edit() as ms:
        ms.lock()
        command = sys.executable, "-m", "rascil_hankel", "clean", "a.ms", "--update-model"
        done = subprocess.run([*command, *GEOMETRY], capture_output=True, text=True)
    assert done.returncode == 1 and "is locked by another program" in done.stderr
