"""After `rascil-hankel compile`, nothing compiles."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from rascil_hankel.cli import compile as command
from rascil_hankel.cli.main import main

OLDER_CPU = "x86-64-v2" if os.uname().machine == "x86_64" else "generic"
CALLS = """
import numpy as np, sys
from reference import Problem
from rascil_hankel import wgridder
from rascil_hankel.compiled import cache, tables
cache._writable_folder = lambda: None  # root may write to any folder
tables.Table._stored = lambda *_: sys.exit("a table was not made ahead")
small = dict(uvw=np.eye(3), freq=[1e9], pixsize_x=1e-3, pixsize_y=1e-3, epsilon=1e-4)
wgridder.vis2dirty(vis=wgridder.dirty2vis(dirty=np.eye(32), **small), npix_x=32, npix_y=32, **small)
rng = np.random.default_rng(1)
for case in {}, {"field": 2.2}, {"centre": (0.2, 0.1)}, {"rows": 100_000, "w": 300}:
    for epsilon, real in (1e-3, np.float32), (1e-9, np.float64):
        Problem.random(rng, **case).plan(epsilon=epsilon).normal(np.ones((48, 48), real))
assert "numba" not in sys.modules
"""
ONE_LOOP = """
import numpy as np, sys
from rascil_hankel.compiled import cache
from rascil_hankel.tuned.merging import front
cache._usual_folders = list  # or it would find the code for this processor
front._count(np.tri(3, dtype=np.uint8), counts := np.zeros(3, np.int32))
print(*counts, "numba" in sys.modules)
"""


def python(code, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    helpers = Path(__file__).parents[1] / "helpers"
    done = subprocess.run(
        [sys.executable, *code], cwd=helpers, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_the_command_knows_every_loop(tmp_path):
    code = f"""
import importlib, pkgutil, rascil_hankel
from {command.__name__} import all_variants
known = set(all_variants())
for module in pkgutil.walk_packages(rascil_hankel.__path__, "rascil_hankel."):
    if "__main__" not in module.name:
        try:
            importlib.import_module(module.name)
        except ModuleNotFoundError as error:
            if error.name not in ("dask", "distributed"):  # an extra, which may be absent
                raise
print(len(known) > 50, *set(all_variants()) - known)
"""
    assert python(["-c", code], tmp_path).stdout == "True\n"


def test_nothing_compiles_afterwards_even_where_nothing_can_be_written(tmp_path):
    """It fills the usual cache, so that it shares the work with the other tests."""
    python(["-m", "rascil_hankel", "compile"], cache="")
    assert "compiling" not in python(["-c", CALLS], tmp_path).stderr


def test_one_loop_for_another_processor(tmp_path, monkeypatch, capsys):
    name = "rascil_hankel.tuned.merging.front._count"
    monkeypatch.setattr(command, "all_variants", lambda: [name])
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert main(["compile", "--cpu", OLDER_CPU]) == 0
    assert f"loops for {OLDER_CPU} into {tmp_path}" in capsys.readouterr().out
    assert python(["-c", ONE_LOOP], tmp_path).stdout == "1 2 3 False\n"


@pytest.mark.slow
def test_every_loop_for_another_processor(tmp_path):
    python(["-m", "rascil_hankel", "compile", "--cpu", OLDER_CPU], tmp_path)
    only_there = "from rascil_hankel.compiled import cache; cache._usual_folders = list"
    assert "compiling" not in python(["-c", only_there + CALLS], tmp_path).stderr


@pytest.mark.parametrize(
    ("flags", "folder", "cause"),
    [(["--cpu", "z80"], "", "no processor z80"), ([], os.devnull, "set NUMBA_CACHE_DIR")],
)
def test_refusals(tmp_path, monkeypatch, capsys, flags, folder, cause):
    monkeypatch.setenv("NUMBA_CACHE_DIR", folder or str(tmp_path))
    assert main(["compile", *flags]) and cause in capsys.readouterr().err
