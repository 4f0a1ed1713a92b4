"""`predict` never harms a Measurement Set."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import MS, column, contents, direct, edit, point, predict, tables, write_model
from reference import relative_error
from writers import Part, write_ms

from rascil_hankel.formats.ms_writing import model_column

pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.fixture(params=["one shape", "two shapes", "selection"])
def target(request, rng):
    """The set to predict into, beside a.ms and a model."""
    second = (1.3e8,) * (3 if request.param == "one shape" else 1)
    write_ms(MS, [Part(rng), Part(rng, second)])
    write_model(point())
    if request.param != "selection":
        return MS
    with tables.table(str(MS), ack=False) as table:
        table.query("DATA_DESC_ID == 1", name="part.ms").close()
    return Path("part.ms")


@pytest.mark.parametrize("fault", [RuntimeError("write error"), KeyboardInterrupt()])
def test_a_failure_at_each_write_leaves_every_byte_as_it_was(target, monkeypatch, fault):
    before, left = contents("."), 0

    def failing(method):
        def write(*arguments, **keywords):
            nonlocal left
            method(*arguments, **keywords)
            if (left := left - 1) == -1:
                raise fault

        return write

    for name in "addcols", "putcol", "flush":
        monkeypatch.setattr(tables.table, name, failing(getattr(tables.table, name)))
    for writes in range(99):
        left = writes
        if not predict(ms=target):
            break
        assert contents(".") == before
    assert writes > 3 and column(path=target).any()


def run_apart(code, target):
    start = "import os, resource, sys\nfrom rascil_hankel.formats.ms_writing import model_column\n"
    end = f"sys.exit(main(['predict', '{target}', '--model', 'model.fits']))"
    code = f"{start}from rascil_hankel.cli.main import main\n{code}\n{end}"
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


@pytest.mark.parametrize("target", ["two shapes"], indirect=True)
@pytest.mark.parametrize("room", [100, 3000, 40_000, 200_000])
def test_a_quota_that_shows_only_when_it_is_reached(target, room):
    """At some of these casacore aborts the process."""
    before = contents(".")
    code = f"""
add = model_column._add_column
def add_with_little_room(*arguments):
    resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))
    add(*arguments)
model_column._add_column, model_column._TILE = add_with_little_room, (4096, 64, 4)
"""
    assert run_apart(code, target).returncode
    assert contents(".") == before


@pytest.mark.parametrize("target", ["selection"], indirect=True)
def test_a_killed_run_is_undone(target):
    before = contents(".")
    done = run_apart("model_column.ColumnWriter.write = lambda *_: os.kill(os.getpid(), 9)", target)
    assert done.returncode == -signal.SIGKILL and contents(".") == before


def test_the_space_is_checked_first(target, monkeypatch, capsys):
    before = contents(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(9, 9, 1000))
    assert predict(ms=target) == 1 and "only 0.001 MB free" in capsys.readouterr().err
    assert contents(".") == before


def test_an_old_column_survives_an_interrupt(rng, monkeypatch):
    part = Part(rng)
    write_ms(MS, [part])
    write_model(point())
    assert predict() == 0
    monkeypatch.setattr(model_column, "_put", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert predict() == 130
    assert relative_error(column()[..., 0], direct(part, point())) < 1e-4


def test_a_selection_leaves_its_parent_whole(rng, capsys):
    parts = [Part(rng), Part(rng, (1.3e8,))]
    write_model(point())
    with tables.table(str(write_ms(MS, parts)), ack=False) as table:
        for window in 1, 2:
            table.query(f"DATA_DESC_ID == {window}", name=f"{window}.ms").close()
    assert predict(ms="1.ms") == 0 and "zero in the 30 rows" in capsys.readouterr().err
    assert column(window=2).shape == (30, 1, 4) and not column(window=2).any()
    assert predict(ms="2.ms") == 0 and "zero" not in capsys.readouterr().err
    for window, part in enumerate(parts, 1):
        for path in MS, f"{window}.ms":
            got = column(window=window, path=path)[..., 3]
            assert relative_error(got, direct(part, point())) < 1e-4


def test_a_set_in_several_parts(rng):
    parts = [Part(rng), Part(rng)]
    names = [str(write_ms(Path(f"{i}.ms"), [part])) for i, part in enumerate(parts)]
    with tables.table(names, ack=False) as table:
        table.rename(str(MS))
    write_model(point())
    assert predict() == 0
    for name, part in zip(names, parts, strict=True):
        assert relative_error(column(path=name)[..., 0], direct(part, point())) < 1e-4


def test_each_hand_has_its_own_model(rng, capsys):
    part = Part(rng, correlations="RR RL LR LL")
    write_ms(MS, [part])
    for code, sky in (-1, point()), (-2, point(3, 4)):
        write_model(sky[None], [("STOKES", code, 1, 1)])
        assert predict() == 0
    assert "holds LL, so RR RL LR stay" in capsys.readouterr().err
    want = np.stack([direct(part, sky) for sky in (point(), 0 * point(), 0 * point(), point(3, 4))])
    assert relative_error(column(), np.moveaxis(want, 0, 2)) < 1e-4
    write_model(point()[None], [("STOKES", -5, 1, 1)])
    assert predict() == 1 and "XX gives none of" in capsys.readouterr().err
    write_model(point()[None], [("STOKES", 4, 1, 1)])
    assert predict("--column", "V") == 0 and "Stokes I becomes zero" in capsys.readouterr().err


@pytest.mark.parametrize("where", ["", "SOURCE"])
def test_what_casa_would_assume_is_said(rng, capsys, where):
    write_ms(MS, [Part(rng), Part(rng, field_id=1)])
    with edit() as table, tables.default_ms_subtable("SOURCE", str(MS / "SOURCE")) as sources:
        table.putkeyword("SOURCE", sources)
        (sources if where else table).putkeyword("definedmodel_field_0", "model_0")
    write_model(point())
    assert predict("--field", "0") == 0
    said = capsys.readouterr().err
    assert "virtual model" in said and "CASA had assumed 1 Jy" in said
    write_model(point(), CRVAL1=50)
    assert predict("--field", "1") == 0 and "CASA" not in capsys.readouterr().err


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("junk", [1e9, -1e30, 1.7e308, np.inf, np.nan])
def test_flagged_rows_may_hold_any_uvw(rng, capsys, junk):
    part = Part(rng)
    want = direct(part, point()) * (np.arange(30) != 6)[:, None]
    part.uvw_m[6] = junk
    write_ms(MS, [part])
    write_model(point()[2:, 4:], CRPIX1=13, CRPIX2=15)
    assert predict() == 0
    assert capsys.readouterr().err.endswith("zero in 1 rows whose uvw are junk\n")
    assert relative_error(column()[..., 0], want) < 1e-4


def compress(name, values):
    manager = {"TYPE": "SiscoStMan", "NAME": name, "SPEC": {"predict_level": 2, "deflate_level": 9}}
    described = tables.maketabdesc(tables.makearrcoldesc(name, 0j, 2, valuetype="complex"))
    with edit() as ms:
        try:
            ms.addcols(described, manager)
        except RuntimeError:
            pytest.skip("this casacore has no Sisco")
        ms.putcol(name, np.full(ms.getcol("DATA").shape, values, "c8"))


@pytest.mark.parametrize("other", [{"field_id": 1}, {"freq_hz": (2e8, 2.1e8, 2.2e8)}, "hands"])
def test_a_column_that_cannot_be_written_in_part_is_refused(rng, capsys, other):
    write_ms(MS, [Part(rng), *[Part(rng, **other) for _ in range(other != "hands")]])
    write_model(point()[None], [("STOKES", -5 if other == "hands" else 1, 1, 1)])
    compress("MODEL_DATA", 5)
    assert predict("--field", "0") == 1 and "SiscoStMan" in capsys.readouterr().err
    with tables.table(str(MS), ack=False) as ms:
        assert all((ms.getcell("MODEL_DATA", row) == 5).all() for row in range(ms.nrows()))


def test_such_a_column_is_written_whole_and_others_are_left_alone(rng, monkeypatch):
    write_ms(MS, [part := Part(rng)])
    write_model(point())
    compress("MODEL_DATA", 5), compress("CORRECTED_DATA", 7)
    monkeypatch.setattr(model_column, "_blocks", lambda window, _: window.blocks(21))
    assert predict() == 0
    with tables.table(str(MS), ack=False) as ms:
        assert relative_error(ms.getcol("MODEL_DATA")[..., 0], direct(part, point())) < 1e-4
        assert (ms.getcol("CORRECTED_DATA") == 7).all()


def test_again_after_each_renaming(rng):
    write_ms(MS, [part := Part(rng)])
    for flux in 1, 2, 3:
        write_model(flux * point())
        assert predict() == 0
        with edit() as ms:
            ms.renamecol("MODEL_DATA", f"ROUND_{flux}")
    for flux in 1, 2, 3:
        assert relative_error(column(f"ROUND_{flux}")[..., 0], direct(part, flux * point())) < 1e-4
