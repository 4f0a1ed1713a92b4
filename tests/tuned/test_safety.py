"""Memory safety, concurrency, other processors, and caches that are cold or cannot be written."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from reference import Problem, noise, relative_error

from rascil_hankel.compiled import buffers

TESTS = Path(__file__).parents[1]
GUARD = 512  # elements
CHECK = """
import numpy as np
from reference import Problem
rng = np.random.default_rng(1)
Problem.random(rng, (300, 300), fill=0.2).check(rng, 1e-4, np.float32)
"""


def python(code, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", code],
        cwd=TESTS / "helpers",
        env=os.environ | environment,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    messages = process.communicate()[1]
    assert process.returncode == 0, messages
    return messages


def test_the_properties_hold_with_bounds_checks_on(tmp_path):
    code = """
import numpy as np, pytest, sys
from rascil_hankel.compiled.arguments import Doubles
from rascil_hankel.compiled.jit import loop
from rascil_hankel.compiled.simd import load, total
@loop
def beyond(array: Doubles) -> float:
    return total(load(array, 1))
with pytest.raises(IndexError):  # the checks reach vectors too
    beyond(np.zeros(16))
names = "properties.py", "panels.py", "merging.py::test_masks_weights_and_planes"
names += ("snapshots.py::test_any_plane_and_field_out_to_the_horizon",)
tests = [f"../tuned/test_{name}" for name in names] + ["../sources/test_sources.py::test_any_sky"]
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", *tests]))
"""
    finish(python(code, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path)))


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"shape": (333, 401), "fill": 0.1, "w": 40},
        {"shape": (3, 17), "fill": 9},
        {"field": 2.2},
    ],
)
@pytest.mark.parametrize("epsilon", [1e-3, 1e-11])
def test_vectors_stay_between_guard_cells(rng, monkeypatch, case, epsilon):
    """Work arrays start as NaN between NaN guards, so a stray or early read spoils the result."""
    guarded, originals = [], (buffers.aligned_empty, buffers.work_array)

    def between_guards(shape, dtype, team=None):
        guarded.append(np.full(np.prod(shape) + 2 * GUARD, np.nan, dtype))
        return guarded[-1][GUARD:-GUARD].reshape(shape)

    for name, module in list(sys.modules.items()):
        for maker in originals if name.startswith("rascil_hankel.") else ():
            if vars(module).get(maker.__name__) is maker:
                monkeypatch.setattr(module, maker.__name__, between_guards)
    Problem.random(rng, **case).check(rng, epsilon)
    assert len(guarded) >= 4  # the workspace and the coarse image, in each direction
    assert all(
        np.isnan(array[:GUARD]).all() and np.isnan(array[-GUARD:]).all() for array in guarded
    )


@pytest.mark.parametrize("centre", [(0.0, 0.0), (0.1, 0.1)])
def test_any_number_of_threads_and_callers(rng, centre):
    problem = Problem.random(rng, (200, 200), rows=100_000, centre=centre)
    vis, (x, y) = noise(rng, *problem.data_shape), problem.pixels(rng, 60)
    matrix, model = problem.matrix(x, y), np.zeros(problem.shape)
    model[x, y] = 1
    shared = problem.plan(threads=3)
    assert shared.choices["threads"] == 3

    def errors(threads):
        plan = problem.plan(threads=threads) if threads else shared
        inverted = relative_error(plan.invert(vis)[x, y], (vis.ravel() @ matrix).real)
        return inverted, relative_error(plan.predict(model), matrix.conj().sum(1))

    with ThreadPoolExecutor(6) as pool:
        assert np.max(list(pool.map(errors, [0, 0, 0, 1, 2, 32, 128]))) < 1e-4


def test_two_processes_fill_a_cold_cache_and_a_third_loads_it(tmp_path):
    # For another processor, or it would find what `rascil-hankel compile` has made for this one.
    cold = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    first, second = (python(CHECK, **cold) for _ in range(2))
    assert "is compiling" in finish(first) + finish(second)
    assert "is compiling" not in finish(python(CHECK, **cold))


def test_a_generic_processor_with_no_writable_cache():
    nowhere = f"{os.devnull}/cache"
    assert "is compiling" in finish(
        python(CHECK, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=nowhere)
    )


@pytest.mark.parametrize(
    "damage",
    [
        "from numba.core import compiler; del compiler.CompilerBase",
        "from numba.core import codegen; codegen.JITCodeLibrary = type('Changed', (), {})",
    ],
)
def test_a_numba_whose_private_names_have_changed(tmp_path, damage):
    """They are changed while the shortcut is imported, since Numba itself needs them."""
    code = f"""
import numba, importlib, contextlib
from numba.core import codegen, compiler
saved = [(module, dict(vars(module))) for module in (codegen, compiler)]
{damage}
from rascil_hankel.compiled import lowering
assert type(lowering._compiler()).__name__ == "_PublicWay"
for module, names in saved:
    vars(module).update(names)
"""
    whole = CHECK if "CompilerBase" in damage else ""
    finish(python(code + whole, NUMBA_CPU_FEATURES="", NUMBA_CACHE_DIR=str(tmp_path)))


def test_each_precision_of_the_data_meets_each_of_the_plan(rng):
    """Numba 0.60 can take the arguments of one pairing for those of another."""
    problem = Problem.random(rng, (64, 64))
    for epsilon in 1e-2, 1e-6:
        for real in np.float64, np.float32:
            problem.check(rng, epsilon, real)


@pytest.mark.parametrize("scales", [(1, 1e-45, 0), (1e60, 1, 1e-60), (1e-30, 1e-80, 1e-36)])
def test_each_plane_meets_epsilon_by_itself(rng, scales):
    problem = Problem.random(rng, (20, 20), rows=100)
    plan, matrix = problem.plan(), problem.matrix(*np.indices((20, 20)).reshape(2, -1))
    vis, model = noise(rng, *problem.data_shape, 3) * scales, rng.normal(size=(3, 20, 20))
    model *= np.reshape(scales, (3, 1, 1))
    predicted = model.reshape(3, -1) @ matrix.conj().T
    for got, want in (
        (plan.invert(vis), (vis.reshape(-1, 3).T @ matrix).real),
        (np.moveaxis(plan.predict(model), 2, 0), predicted),
        (plan.normal(model), (predicted @ matrix).real),
    ):
        for own, wanted in zip(got, want, strict=True):
            assert np.linalg.norm(own.ravel() - wanted) <= 1e-4 * np.linalg.norm(wanted)
