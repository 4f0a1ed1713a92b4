"""What we assume of Numba, NumPy and the processor is checked."""

import os
import re
from pathlib import Path

import numba
import pytest
from llvmlite import binding
from numba.core.datamodel.models import ArrayModel

from rascil_hankel.compiled import arguments, guards, lowering, machine_code
from rascil_hankel.compiled.machine_code import Processor


def test_the_shortcut_is_on_where_it_is_tested(monkeypatch):
    lowest = re.search(
        r"numba==(\d+)\.(\d+)", (Path(__file__).parents[1] / "lowest.txt").read_text()
    )
    assert tuple(map(int, lowest.groups())) in lowering.SHORTCUT_RELEASES
    is_tested = numba.version_info.short in lowering.SHORTCUT_RELEASES
    assert (type(lowering._compiler()).__name__ == "Shortcut") == is_tested
    monkeypatch.setenv(lowering.SHORTCUT_VARIABLE, "0")
    assert not lowering.wants_shortcut()


def test_another_layout_of_arrays(monkeypatch):
    monkeypatch.setattr(ArrayModel, "get_field_position", lambda *_: 0)
    with pytest.raises(RuntimeError, match="lays an array out"):
        guards.check_arrays.__wrapped__()


def test_another_calling_convention():
    module = binding.parse_assembly("define double @entry(i64 %a, i64 %b) { ret double 0.0 }")
    with pytest.raises(RuntimeError, match="calls its functions"):
        guards.check_convention(module.get_function("entry"))


def test_another_place_for_numpys_address(monkeypatch):
    monkeypatch.setattr(arguments, "address", id)
    with pytest.raises(RuntimeError, match="NumPy"):
        arguments._check_address()


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="the names are those of x86")
@pytest.mark.parametrize(("hidden", "runs"), [("-avx512f", False), ("-pku,-xop", True)])
def test_a_virtual_machine_that_hides_features(monkeypatch, hidden, runs):
    monkeypatch.setattr(
        machine_code, "host", lambda: Processor("skylake-avx512", f"+sse2,{hidden}")
    )
    assert (Processor("skylake-avx512") in machine_code.runnable()) == runs
