"""Compiled code on disk is never stale, and never fails a call."""

import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rascil_hankel

FILES = {
    "constant.py": "STEP = 1\n",
    "caller.py": """
from rascil_hankel.compiled.jit import loop
from rascil_hankel.constant import STEP
@loop
def stepped(x):
    return x + STEP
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


def start(package, *values, **options):
    code = f"from rascil_hankel.caller import stepped; print(*map(stepped, {values}))"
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
    return [path for path in (package.parent / "cache").rglob("*") if path.is_file()]


def test_an_upgrade_of_another_file(package):
    assert run(package, 1) == ("2", True)
    (package / "constant.py").write_text("STEP = 2\n")
    assert run(package, 1) == ("3", True)
    assert run(package, 1) == ("3", False) and len(entries(package)) == 1


def test_damaged_files(package):
    values = 1, 1.5, 1j, True
    run(package, *values)
    paths = entries(package)
    whole = [path.read_bytes() for path in paths]
    flipped = bytes([whole[2][-99] ^ 1]).join([whole[2][:-99], whole[2][-98:]])
    for path, content in zip(paths, (b"", whole[1][:500], flipped, whole[0]), strict=True):
        path.write_bytes(content)
    assert run(package, *values) == ("2 2.5 (1+1j) 2", True)
    assert run(package, *values) == ("2 2.5 (1+1j) 2", False)


def test_a_full_disk(package):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))

    assert run(package, 1, preexec_fn=little_room) == ("2", True) and not entries(package)


def test_processes_that_save_different_signatures_at_once(package):
    for process in [start(package, value) for value in (1, 1.5, 1j)]:
        process.communicate()
    assert run(package, 1, 1.5, 1j) == ("2 2.5 (1+1j)", False)
