"""The limits that batch systems set, forks, and absurd requests."""

import multiprocessing
import os
import resource
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest

from rascil_hankel import Plan
from rascil_hankel.cli.main import main
from rascil_hankel.compiled.threads import serial_blas
from rascil_hankel.core import machine
from rascil_hankel.core.forks import COMPILER_LOCK

UVW = np.array([[10.0, 20, 3]])


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    def make(memberships, files):
        for name, text in (files | {"memberships": memberships}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in "OMP_NUM_THREADS", "NUMBA_NUM_THREADS":
        monkeypatch.delenv(name, raising=False)
    return make


def test_nested_groups_of_version_2(control_groups):
    files = {"job/memory.max": "200000000\n", "job/step/memory.max": "max\n"}
    control_groups(
        "0::/job/step/task\n", files | {"job/cpu.max": "250000 100000", "cpu.max": "max 100000"}
    )
    assert machine.available_cores() == 3
    with pytest.raises(MemoryError, match=r"may use 0\.2 GB"):
        Plan(UVW, 1e8, 8192, 1e-5)


def test_nested_groups_of_version_1(control_groups):
    files = {"memory/job/memory.limit_in_bytes": "300000000", "cpu/cpu.cfs_quota_us": "-1"}
    files |= {"cpu/a/cpu.cfs_quota_us": "400", "cpu/a/cpu.cfs_period_us": "100"}
    control_groups(
        "5:memory:/job/step\n4:cpu,cpuacct:/a/b\n", files | {"cpu/cpu.cfs_period_us": "1"}
    )
    assert (machine.allowed_bytes(), machine.available_cores()) == (3e8, 4)


@pytest.mark.parametrize(
    ("name", "text", "threads"),
    [("OMP", "5,2", 5), ("NUMBA", "6", 6), ("OMP", "", 64), ("OMP", "0", 64), ("OMP", "999", 64)],
)
def test_threads_in_the_environment(control_groups, monkeypatch, name, text, threads):
    monkeypatch.setenv(f"{name}_NUM_THREADS", text)
    assert machine.available_cores() == threads
    monkeypatch.setattr(machine, "in_dask_task", lambda: True)
    assert machine.available_cores() == (threads if name == "NUMBA" else 64)


def test_ulimit():
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9, before[1]))
    try:
        with pytest.raises(MemoryError, match="reduce the image size"):
            Plan(UVW, 1e8, 20_000, 1e-5)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("held", [serial_blas, lambda: COMPILER_LOCK])
def test_a_fork_while_another_thread_plans_or_compiles(held):
    def hold():
        with held():
            holding.set()
            threading.Event().wait(0.3)

    def plan():
        with COMPILER_LOCK:
            pass
        assert Plan(UVW, 1e8, 16, 1e-3).invert([[1]])[8, 8] == pytest.approx(1, abs=1e-3)

    plan()
    holding = threading.Event()
    threading.Thread(target=hold).start()
    holding.wait()
    child = multiprocessing.get_context("fork").Process(target=plan)
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("", "epsilon = " + "[" * 5000),
        ("", "epsilon = " + "[\n" * 5000),
        ("", "epsilon = " + "[\n" * 90 + "]" * 90),
        ("", "a" + ".a" * 200_000 + " = 1"),
        ("", "# padding\n" * 200_000),
        ("", "threads = " + "9" * 400),
        ("", "epsilon = " + "9" * 400),
        ("", f"method = '{'x' * 900}'"),
        ("", "x" * 900 + " = 1"),
        ("--threads 100000", ""),
        ("--threads " + "9" * 400, ""),
        ("--size " + "9" * 400, ""),
        ("--size 999999999999", ""),
        ("--scale 1e-300rad", ""),
        ("--scale 1e300rad", ""),
        ("--channels-out 999999999999", ""),
        ("--workers 100000", ""),
        ("--method wp-hankel --num-wplanes " + "9" * 400, ""),
    ],
    ids=lambda text: text[:20],
)
def test_absurd_settings_get_one_short_line(in_a_folder, capsys, flags, settings):
    Path("a.toml").write_text(settings)
    file = Path(__file__).parents[1] / "data/released-1/5diag.uvfits"
    try:
        status = main(
            ["image", str(file), "--output", "a.fits", "--config", "a.toml", *flags.split()]
        )
    except SystemExit as exit:
        status = exit.code
    said = capsys.readouterr().err
    assert status and said.count("\n") == 1 and len(said) < 200
