"""Compiled code on disk is never stale, and never fails a call."""

import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rascil_hankel
from rascil_hankel.compiled.arguments import record_of
from rascil_hankel.compiled.fingerprint import fingerprint

FILES = {
    "constant.py": "STEP = 1\n",
    "caller.py": """
import numpy as np
from rascil_hankel.compiled.arguments import Reals
from rascil_hankel.compiled.jit import loop
from rascil_hankel.constant import STEP
@loop
def whole(x: int) -> int:
    return x + STEP
@loop
def real(x: float) -> float:
    return x + STEP
@loop
def first(x: Reals) -> float:
    return x[0] + STEP
def stepped(x):
    if isinstance(x, str):
        return first(np.ones(1, x))
    return whole(x) if isinstance(x, int) else real(x)
""",
}


@pytest.fixture
def package(tmp_path):
    source, only_sources = (
        Path(rascil_hankel.__file__).parent,
        shutil.ignore_patterns("__pycache__"),
    )
    copy = shutil.copytree(source, tmp_path / "rascil_hankel", ignore=only_sources)
    for name, text in FILES.items():
        (copy / name).write_text(text)
    return copy


def start(package, *values, before="", **options):
    code = f"{before}\nfrom rascil_hankel.caller import stepped; print(*map(stepped, {values}))"
    return subprocess.Popen(
        [sys.executable, "-B", "-c", code],
        cwd=package.parent,
        env=os.environ | {"NUMBA_CACHE_DIR": str(package.parent / "cache")},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def run(package, *values, **options):
    """What it printed, and whether it compiled."""
    out, err = start(package, *values, **options).communicate()
    return out.strip() or err, "is compiling" in err


def entries(package):
    return [path for path in (package.parent / "cache").rglob("*.*") if path.suffix != ".lock"]


def test_an_upgrade_of_another_file(package):
    assert run(package, 1) == ("2", True)
    (package / "constant.py").write_text("STEP = 2\n")
    assert run(package, 1) == ("3", True)
    assert run(package, 1) == ("3", False) and len(entries(package)) == 1


def test_a_process_that_compiles_nothing_never_imports_numba(package):
    without_numba = "import sys; sys.modules['numba'] = None; from rascil_hankel import *"
    assert "ModuleNotFoundError" in run(package, 1, before=without_numba)[0]
    assert run(package, 1) == ("2", True)
    assert run(package, 1, before=without_numba) == ("2", False)


def test_a_program_s_own_checks_of_bounds_stay_out_of_the_cache(package):
    run(package, "f", before="import numba; numba.config.BOUNDSCHECK = 1")
    (checked,) = entries(package)
    size = checked.stat().st_size
    checked.unlink()
    run(package, "f")
    assert checked.stat().st_size == size


def test_damaged_files(package):
    values = 1, 1.5, "f", "d"
    run(package, *values)
    paths = entries(package)
    whole = [path.read_bytes() for path in paths]
    flipped = bytes([whole[2][-99] ^ 1]).join([whole[2][:-99], whole[2][-98:]])
    for path, content in zip(paths, (b"", whole[1][:500], flipped, whole[0]), strict=True):
        path.write_bytes(content)
    assert run(package, *values) == ("2 2.5 2.0 2.0", True)
    assert run(package, *values) == ("2 2.5 2.0 2.0", False)


def test_a_full_disk(package):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))

    assert run(package, 1, preexec_fn=little_room) == ("2", True) and not entries(package)


def slowly(seconds):
    """Code after which a process says when it really compiles, and takes so long."""
    return f"""
import time
from rascil_hankel.compiled import machine_code
def emit(*arguments, emit=machine_code.emit):
    print("emitting", flush=True)
    time.sleep({seconds})
    return emit(*arguments)
machine_code.emit = emit"""


def test_processes_that_need_one_loop_at_once_compile_it_once(package):
    processes = [start(package, 1, before=slowly(2)) for _ in range(3)]
    said = sorted(process.communicate()[0].split() for process in processes)
    assert said == [["2"], ["2"], ["emitting", "2"]]


def test_a_killed_compiler_blocks_nobody(package):
    with start(package, 1, before=slowly(600)) as killed:
        assert killed.stdout.readline() == "emitting\n"
        patient = "from rascil_hankel.compiled import cache; cache._PATIENCE_S = 1e9"
        with start(package, 1, before=patient) as waiting:
            assert "is compiling" in waiting.stderr.readline()
            killed.kill()
            assert waiting.communicate(timeout=120)[0] == "2\n"


def test_every_long_wait_is_announced(package):
    messages = start(package, 1, 1.5, before=slowly(2.1)).communicate()[1]
    assert messages.count("is compiling") == 2 and messages.count("rascil-hankel compile") == 1


def test_installs_that_share_a_cache_leave_each_other_alone(package, tmp_path):
    other = shutil.copytree(package, tmp_path / "other" / "rascil_hankel")
    (tmp_path / "other" / "cache").symlink_to(tmp_path / "cache")
    assert run(package, 1) == ("2", True) and run(other, 1) == ("2", False)
    (package / "constant.py").write_text("STEP = 2\n")
    assert run(package, 1) == ("3", True)
    assert run(other, 1) == ("2", False) and run(package, 1) == ("3", False)


def test_loops_outside_the_package_are_told_apart_and_follow_edits(package):
    def define(folder, body, step):
        (package.parent / folder).mkdir(exist_ok=True)
        (package.parent / folder / "same.py").write_text(
            "from rascil_hankel.compiled.jit import inner, loop\n"
            f"STEP = {step}\n@inner\ndef callee(x): return {body}\n"
            "@loop\ndef same(x: int) -> int: return callee(x)"
        )

    both = "import one.same, two.same; print(one.same.same(5), two.same.same(5))"
    define("one", "x + STEP", 1), define("two", "x * STEP", 3)
    assert run(package, before=both)[0] == "6 15"
    define("one", "x + STEP", 2), define("two", "x - STEP", 3)
    assert run(package, before=both)[0] == "7 2"


@pytest.mark.parametrize("variable", ["NUMBA_DISABLE_JIT=1", "RASCIL_HANKEL_SHORTCUT=0"])
def test_other_ways_to_compile(package, monkeypatch, variable):
    monkeypatch.setenv(*variable.split("="))
    assert run(package, 1, "f") == ("2 2.0", True)


def test_a_closure_that_holds_itself_has_a_fingerprint_that_follows_its_values():
    def countdown_by(step):
        def countdown(number: int) -> int:
            return countdown(number - step) if number > 0 else number

        return fingerprint(countdown, record_of(countdown))

    assert countdown_by(1) == countdown_by(1) != countdown_by(2)
