"""Whenever `predict` is killed or its disk fills, and however the column is stored."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import MS, column, direct, edit, point, predict, refusal, tables, write_model
from reference import relative_error
from writers import Part, write_ms

from rascil_hankel.cli.main import main
from rascil_hankel.formats.ms.backup import Backup
from rascil_hankel.imaging.operators.image_model import ImageModel

pytestmark = pytest.mark.usefixtures("in_a_folder")
SCRIPT = [sys.executable, str(Path(__file__).parents[1] / "helpers" / "killing.py")]
TRIALS = os.environ.get("HANKEL_KILLS", "10")
PRIVATE = ["unshare", "--mount", "--map-root-user"]


def add_column(kind, values, name="STORED", **options):
    direct_and_fixed = 5 if kind == "StokesIStMan" else 0
    described = tables.makearrcoldesc(
        name, 0j, 2, values.shape[1:], options=direct_and_fixed, valuetype="complex"
    )
    with edit() as ms:
        try:
            ms.addcols(tables.maketabdesc(described), {"TYPE": kind, "NAME": name, "SPEC": options})
        except RuntimeError:
            pytest.skip(f"this casacore has no {kind}")
        ms.putcol(name, values)


@pytest.fixture
def part(rng):
    write_ms(MS, [part := Part(rng, np.linspace(1e8, 1.2e8, 16), rows=600)])
    write_model(point())
    Path("work").mkdir()
    return part


@pytest.mark.parametrize(
    ("kind", "flags"),
    [
        ("TiledColumnStMan", "--subtract --column STORED"),
        ("TiledShapeStMan", "--column STORED"),
        ("StandardStMan", "--subtract --column DATA"),
        ("IncrementalStMan", "--subtract --column STORED"),
        ("StManAipsIO", "--subtract --column STORED"),
        ("SiscoStMan", "--column STORED"),
        ("TiledColumnStMan", "--column NEW"),
    ],
)
def test_kills_at_seeded_moments(part, kind, flags):
    add_column(
        kind, part.data, **{"predict_level": 2, "deflate_level": 9} if "Sisco" in kind else {}
    )
    done = subprocess.run([*SCRIPT, "kill", TRIALS, *flags.split()], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "flags", ["--subtract --column STORED", "--subtract --column DATA", "--column NEW"]
)
def test_a_disk_that_fills_at_each_write(part, flags):
    if not shutil.which("unshare") or subprocess.run([*PRIVATE, "true"]).returncode:
        pytest.skip("this system gives no private mounts")
    add_column("TiledColumnStMan", part.data)
    script = "mount -t tmpfs -o size=8m none work && " + shlex.join(
        [*SCRIPT, "fill", "40", *flags.split()]
    )
    done = subprocess.run([*PRIVATE, "sh", "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def die_with_the_watcher(ms, *flags):
    """After the first write, with the column's header emptied as in the middle of a flush."""
    code = f"""
import os, psutil
from rascil_hankel.cli.main import main
from rascil_hankel.formats.ms_writing import model_column
def die(table, column, *rest, put=model_column._put):
    put(table, column, *rest)
    table.flush()
    os.truncate(f"{{table.partnames()[0]}}/table.f{{table.getdminfo(column)['SEQNR']}}", 0)
    psutil.Process().children()[0].kill()
    os.kill(os.getpid(), 9)
model_column._put = die
main({["predict", ms, "--model", "model.fits", "--column", "STORED", *flags]})"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL


@pytest.mark.parametrize("target", ["it's a $(set).ms", "selection.ms"])
def test_the_command_that_is_named_mends_an_emptied_header(part, capsys, target):
    add_column("TiledColumnStMan", part.data)
    if target == "selection.ms":
        with edit() as ms, ms.query("ANTENNA2 > 0") as rows:
            rows.copy(target).close()
    parent = MS if target == "selection.ms" else MS.rename(target)
    die_with_the_watcher(target, "--subtract")
    for path in parent, target:
        command = refusal(capsys, path).partition("run rascil-hankel")[2]
        assert shlex.split(command) == ["predict", str(Path(target).resolve()), "--undo"]
    assert main(shlex.split(command)) == 0
    assert np.array_equal(column("STORED", path=parent), part.data)


def test_a_plain_predict_may_simply_be_run_again(part):
    add_column("TiledColumnStMan", part.data)
    die_with_the_watcher("a.ms")
    assert predict("--column", "STORED") == 0 and not Backup(MS).folder.exists()
    assert relative_error(column("STORED")[..., 0], direct(part, point())) < 1e-4


@pytest.fixture
def signal_once_final(monkeypatch):
    def finish(self, finish=Backup.mark_finished):
        finish(self)
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Backup, "mark_finished", finish)


def test_a_signal_after_the_point_of_no_return(part, signal_once_final):
    assert predict("--column", "DATA", "--subtract") == 0
    assert relative_error((part.data - column("DATA"))[..., 0], direct(part, point())) < 1e-4


def test_a_signal_once_a_new_column_is_final(part, signal_once_final):
    assert predict("--column", "NEW") == 0
    assert relative_error(column("NEW")[..., 0], direct(part, point())) < 1e-4


def test_a_signal_just_before_a_new_column_is_final(part, monkeypatch):
    monkeypatch.setattr(ImageModel, "warn", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert predict("--column", "NEW") == 130 and not Backup(MS).folder.exists()
    with tables.table(str(MS), ack=False) as ms:
        assert "NEW" not in ms.colnames() and np.array_equal(ms.getcol("DATA"), part.data)


def test_an_error_after_the_point_of_no_return(part, monkeypatch, capsys):
    def broken_print(*_):
        raise BrokenPipeError("nobody reads")

    monkeypatch.setattr("rascil_hankel.cli.predict.print", broken_print, raising=False)
    assert predict("--column", "DATA", "--subtract") == 0
    assert "the work is done" in capsys.readouterr().err


def test_the_work_of_a_live_run_is_not_taken_back(part, monkeypatch):
    def predict_and_undo(*arguments, predict=ImageModel.predict):
        undo = [sys.executable, "-m", "rascil_hankel", "predict", "a.ms", "--undo"]
        assert "still changing" in subprocess.run(undo, capture_output=True, text=True).stderr
        return predict(*arguments)

    monkeypatch.setattr(ImageModel, "predict", predict_and_undo)
    assert predict("--column", "DATA", "--subtract") == 0


def test_a_fault_of_ours_is_not_put_down_to_the_file(part, monkeypatch):
    for fault in TypeError, RuntimeError:
        monkeypatch.setattr(
            ImageModel, "predict", lambda *_, fault=fault: (_ for _ in ()).throw(fault)
        )
        with pytest.raises(fault):
            predict("--column", "DATA", "--subtract")
        assert np.array_equal(column("DATA"), part.data)


def test_a_traceback_on_request(capsys):
    assert predict("--traceback") == 1
    assert "Traceback" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("kind", "options", "stokes", "cause"),
    [
        ("StokesIStMan", {}, 1, ""),
        ("StokesIStMan", {}, 2, "keeps Stokes I alone"),
        ("SiscoStMan", {"predict_level": 2, "deflate_level": 9, "stokes_i": True}, 2, ""),
        ("SiscoStMan", {"predict_level": 2, "deflate_level": 9, "diagonal": True}, 3, ""),
    ],
)
def test_a_column_that_would_not_hold_the_values(part, capsys, kind, options, stokes, cause):
    add_column(kind, old := np.ones_like(part.data) * np.float32([1, 0, 0, 1]), **options)
    write_model(point()[None], [("STOKES", stokes, 1, 1)])
    assert predict("--column", "STORED") == bool(cause) and cause in capsys.readouterr().err
    model = (
        direct(part, point())[..., None] * [[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0]][stokes - 1]
    )
    assert relative_error(column("STORED"), old if cause else model) < 1e-4


@pytest.mark.parametrize("scales_itself", [True, False])
def test_a_column_of_sixteen_bits(part, capsys, scales_itself):
    with edit() as ms:
        stored = [tables.makearrcoldesc("BITS", 0, 2, (16, 4), valuetype="int")]
        stored += [tables.makescacoldesc(n, 0.0, valuetype="float") for n in ("SCALE", "OFFSET")]
        ms.addcols(tables.maketabdesc(stored), {"TYPE": "StandardStMan", "NAME": "bits"})
    fixed = {"SCALE": 1e-6, "OFFSET": 0.0}
    own = {"SCALENAME": "SCALE", "OFFSETNAME": "OFFSET", "AUTOSCALE": True}
    options = own if scales_itself else fixed
    add_column(
        "CompressComplex", part.data / 1e3, SOURCENAME="STORED", TARGETNAME="BITS", **options
    )
    assert predict("--column", "STORED", "--epsilon", "1e-6") == 1
    assert "CompressComplex" in capsys.readouterr().err
    assert predict("--column", "STORED") == (not scales_itself)
    if scales_itself:
        assert relative_error(column("STORED")[..., 0], direct(part, point())) < 1e-4


def test_adding_makes_no_column_that_passes_for_data(part, capsys):
    assert predict("--add", "--column", "CORRECTED_DATA") == 1
    with edit() as ms:
        ms.addcols(tables.makearrcoldesc("CORRECTED_DATA", 0j, 2, valuetype="complex"))
    assert predict("--add", "--column", "CORRECTED_DATA") == 1
    assert "nothing to add to" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["ALL", "2GC", "OLD-DATA", "a/b c", "x.y", "T"])
def test_any_name_of_a_column(part, capsys, name):
    with edit() as ms:
        ms.addcols(tables.makearrcoldesc(name, 0j, 2, valuetype="complex"))
        ms.putcol(name, part.data[:300], 0, 300)
    assert predict("--column", name, "--subtract") == 1
    assert "has not been filled" in capsys.readouterr().err
    with edit() as ms:
        ms.putcol(name, part.data)
    assert predict("--column", name, "--subtract") == 0
    with edit() as ms:
        subtracted = part.data - ms.getcol(name)
    assert relative_error(subtracted[..., 0], direct(part, point())) < 1e-4
