"""The twin of the framework's Measurement Set reader, beside that reader."""

import os
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from swap_cases import untidy_set

import rascil_hankel
from rascil_hankel.framework import reading
from rascil_hankel.swaps.rascil import READING

pytest.importorskip("casacore.tables")
#: A folder of real sets to read as well.
REAL_SETS = sorted(Path(os.environ.get("HANKEL_REAL_SETS", "none")).glob("*.ms"))
CALLS = [
    {},
    {"start_chan": 1, "end_chan": 1},
    {"selected_dds": [1], "channum": [0]},
    {"average_channels": True},
    {"start_chan": 0, "end_chan": 9999},
]


@pytest.fixture
def reader():
    for module, (name,) in READING.items():
        try:
            return getattr(import_module(module), name)
        except ImportError:
            continue
    pytest.skip("needs a framework with a reader")


def outcome(reader, path, call):
    try:
        return reader(str(path), **call)
    except Exception as error:
        return repr(error)


def assert_twins(reader, path, call, monkeypatch):
    """Returns whether the rows were read by us."""
    theirs, results, read = outcome(reader, path, call), [], reading._read
    monkeypatch.setattr(reading, "_read", lambda *given: results.append(read(*given)) or results[0])
    with rascil_hankel.replace("reading"):
        ours = outcome(reader, path, call)
    if isinstance(theirs, str):
        assert ours == theirs
        return False
    for mine, other in zip(ours, theirs, strict=True):
        assert type(mine) is type(other) and list(mine.attrs) == list(other.attrs)
        assert repr(mine.attrs) == repr(other.attrs)
        for name, variable in other.variables.items():
            assert variable.identical(mine.variables[name]) and variable.dtype == mine[name].dtype
        assert mine.indexes["baselines"].equals(other.indexes["baselines"])
    assert call.get("average_channels") or ours is results[0]
    return True


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("reverses", [False, True])
def test_shuffled_repeated_and_flagged_rows(reader, tmp_path, monkeypatch, call, reverses):
    path = untidy_set(tmp_path / "a.ms", 600, reverses)
    is_read = assert_twins(reader, path, call, monkeypatch)
    assert is_read or reverses or call == CALLS[-1]


@pytest.mark.parametrize("call", CALLS[:3])
@pytest.mark.parametrize("path", REAL_SETS, ids=lambda path: path.stem)
def test_real_sets(reader, path, call, monkeypatch):
    print(path.name, "is read" if assert_twins(reader, path, call, monkeypatch) else "is refused")


def test_a_row_begins_a_time_only_beyond_half_an_integration():
    starts_s = np.array([0, 0, 3, 4.5, 6, 2, 9, 9])
    assert reading._time_numbers(starts_s, np.full(8, 8.0)).tolist() == [0, 0, 0, 1, 1, 1, 2, 2]
