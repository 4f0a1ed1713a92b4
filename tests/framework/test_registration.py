"""`context="hankel"` and its travel to real Dask workers, against the stand-in dispatcher."""

import importlib
import inspect
import logging
import os
import subprocess
import sys
import time
from importlib import util
from pathlib import Path

import pytest
import recorded
from reference import relative_error

from rascil_hankel import HankelWProjection, register, unregister
from rascil_hankel.core.machine import available_cores
from rascil_hankel.framework.detour import Detour

STANDIN = Path(__file__).parents[1] / "standin"
PACKAGES = ("rascil", "ska_sdp_func_python")
EXACT, ROUGH = HankelWProjection(1e-7), HankelWProjection(0.1)
pytestmark = pytest.mark.skipif(
    any(map(util.find_spec, PACKAGES)), reason="a real framework is here"
)


@pytest.fixture(autouse=True)
def clean():
    yield
    unregister()
    for name in [name for name in sys.modules if name.partition(".")[0] in PACKAGES]:
        del sys.modules[name]


@pytest.fixture
def imaging(monkeypatch):
    monkeypatch.syspath_prepend(STANDIN)
    return importlib.import_module("ska_sdp_func_python.imaging.imaging")


@pytest.fixture
def case():
    vis, image, ng = recorded.load("sdp", "stokes-i")
    return vis, image, lambda result: relative_error(result[0]["pixels"].values, ng["dirty"])


def test_names_imported_before_follow_and_other_contexts_do_not(imaging, case, caplog):
    (vis, image, error), invert = case, imaging.invert_visibility
    signature, code = inspect.signature(invert), invert.__code__
    with caplog.at_level(logging.INFO), register(EXACT), register(EXACT):
        assert error(invert(vis, image, context="hankel", gcfcf=None, niter=3)) < 2e-7
        assert error(invert(vis, image, False, True, "hankel", epsilon=0.1)) > 1e-3
        assert imaging.predict_visibility(vis, image, "hankel")["vis"].values.any()
        assert invert(vis, im=image, dopsf=True, a=1) == ("ng", True, {"a": 1})
        assert inspect.signature(invert) == signature
        with pytest.raises(ValueError, match="Unknown imaging context"):
            invert(vis, image, context="other")
    # On registering, and at the first call, by when a program has opened its log.
    assert caplog.text.count('"hankel" is active: HankelWProjection(epsilon=1e-07') == 2
    assert invert.__code__ is code
    with pytest.raises(ValueError, match="Unknown imaging context"):
        invert(vis, image, context="hankel")


def test_several_names_and_nesting(imaging, case):
    vis, image, error = case
    register(EXACT)
    with register(ROUGH, "rough"), register(HankelWProjection(1e-3)):
        assert error(imaging.invert_visibility(vis, image, context="rough")) > 1e-3
        assert 1e-6 < error(imaging.invert_visibility(vis, image, context="hankel")) < 1e-3
    assert error(imaging.invert_visibility(vis, image, context="hankel")) < 2e-7
    with pytest.raises(ValueError, match="must be a new context"):
        register(name="ng")


def test_no_framework_is_said_at_once():
    with pytest.raises(
        ImportError, match="rascil not installed, ska_sdp_func_python not installed"
    ):
        register()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "it has neither"),
        ("def invert_visibility(data, sky): ...", r"takes \(data, sky\)"),
        ("", "no plain function"),
    ],
)
def test_an_unknown_dispatch_is_said_at_once(tmp_path, monkeypatch, source, message):
    (folder := tmp_path / "ska_sdp_func_python" / "imaging").mkdir(parents=True)
    if source is not None:
        (folder / "imaging.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(RuntimeError, match=f"{message}.*ska_sdp_func_python of unknown version"):
        register()


def ical(vis, image, context):
    module = importlib.import_module(
        "rascil.workflows.rsexecute.pipelines.pipeline_skymodel_rsexecute"
    )
    return module.ical_skymodel_list_rsexecute_workflow([vis] * 3, [image], context)


def test_workflows_that_drop_the_context_reach_us(imaging, case):
    vis, image, error = case
    register(EXACT)
    assert max(error(task.compute(scheduler="sync")) for task in ical(vis, image, "hankel")) < 2e-7
    assert all(task.compute(scheduler="sync")[0] == "ng" for task in ical(vis, image, "ng"))


def threads_of(gridder):
    return gridder._for_call({}).threads


def test_dask_workers_before_after_and_after_a_crash(imaging, case, start_cluster):
    from distributed import Client

    vis, image, error = case

    def worst(client):
        tasks = client.compute(ical(vis, image, "hankel"))
        for worker in client.nthreads():
            options = {"context": "hankel", "workers": [worker], "pure": False}
            tasks.append(client.submit(imaging.invert_visibility, vis, image, **options))
        return max(map(error, client.gather(tasks)))

    with start_cluster() as cluster:
        with Client(cluster) as client, register(ROUGH):
            assert 1e-3 < worst(client) < 0.1
            assert client.submit(threads_of, ROUGH).result() == max(available_cores() // 2, 1)
            assert client.submit(threads_of, HankelWProjection(threads=5)).result() == 5
        registration = register(EXACT)
        with Client(cluster.scheduler_address) as client:
            assert worst(client) < 2e-7
            before = set(client.run(os.getpid).values())
            victim = next(iter(client.nthreads()))
            os.kill(client.run(os.getpid)[victim], 9)
            while victim in client.nthreads():
                time.sleep(0.05)
            cluster.scale(3)
            client.wait_for_workers(3)
            assert len(set(client.run(os.getpid).values()) - before) == 2
            assert worst(client) < 2e-7
            registration.undo()
            with pytest.raises(ValueError, match="Unknown imaging context"):
                worst(client)


FIRST_CALL = """
import sys
from ska_sdp_func_python.imaging.imaging import invert_visibility
assert "numba" not in sys.modules
invert_visibility(None, None)
import rascil_hankel
rascil_hankel.HankelWProjection.invert = lambda gridder, *_, **__: gridder
def gridder(context="hankel"):
    return invert_visibility(None, None, context=context)
"""


def run(*arguments):
    command = [sys.executable, "-m", "rascil_hankel", "run", *map(str, arguments)]
    path = {"PYTHONPATH": os.pathsep.join(map(str, (STANDIN, STANDIN.with_name("helpers"))))}
    return subprocess.run(command, env=os.environ | path, capture_output=True, text=True)


def test_run_passes_on_arguments_settings_and_the_exit_status(tmp_path):
    (tmp_path / "hankel.toml").write_text("epsilon = 0.01")
    (tmp_path / "sibling.py").write_text("STATUS = 7")
    (tmp_path / "pipeline.py").write_text(
        FIRST_CALL + "import sibling\n"
        "print(__name__, sys.argv[1:], gridder().epsilon)\n"
        "sys.exit(sibling.STATUS)"
    )
    done = run("--config", tmp_path / "hankel.toml", tmp_path / "pipeline.py", "--config", "x")
    assert (done.returncode, done.stdout) == (7, "__main__ ['--config', 'x'] 0.01\n")
    assert done.stderr.count("is active") == 1


def test_a_context_that_no_call_asks_for_is_not_named(tmp_path):
    (tmp_path / "pipeline.py").write_text(FIRST_CALL)
    done = run("--epsilon", 1e-5, tmp_path / "pipeline.py")
    assert (done.returncode, done.stderr) == (0, "")


def test_run_finds_rascils_apps_and_names_a_missing_program():
    done = run("rascil_imager", "--imaging_context", "hankel")
    assert done.stdout == "--imaging_ng_threads 0 --imaging_context hankel\n"
    done = run("nothing.py")
    assert (
        done.returncode == 1
        and done.stderr.count("\n") == 1
        and "no program nothing.py" in done.stderr
    )


def test_runs_flags_beat_the_file_and_reach_a_program_that_registers_itself(tmp_path):
    (tmp_path / "hankel.toml").write_text("epsilon = 0.01\nthreads = 3")
    (tmp_path / "pipeline.py").write_text(
        FIRST_CALL + "import rascil_hankel\n"
        "print(gridder().epsilon, gridder().threads)\n"
        "rascil_hankel.register(name='own')\n"
        "print(gridder('own').epsilon, gridder('own').threads)"
    )
    done = run("--config", tmp_path / "hankel.toml", "--epsilon", 1e-7, tmp_path / "pipeline.py")
    assert done.stdout == "1e-07 3\n" * 2
    done = run("--epsilon", 3, tmp_path / "pipeline.py")
    assert done.returncode == 1 and "epsilon" in done.stderr and not done.stdout


def test_runs_context_reaches_a_standing_cluster(tmp_path, imaging, case, start_cluster):
    (tmp_path / "pipeline.py").write_text(
        "import sys, distributed, recorded\n"
        "from reference import relative_error\n"
        "from ska_sdp_func_python.imaging.imaging import invert_visibility\n"
        "vis, image, ng = recorded.load('sdp', 'stokes-i')\n"
        "with distributed.Client(sys.argv[1]) as client:\n"
        "    dirty = client.submit(invert_visibility, vis, image, context='hankel').result()[0]\n"
        "print(relative_error(dirty['pixels'].values, ng['dirty']))"
    )
    with start_cluster(1) as cluster:
        done = run("--epsilon", 0.1, tmp_path / "pipeline.py", cluster.scheduler_address)
    assert 1e-3 < float(done.stdout) < 0.1, done.stderr


def test_detours_are_undone_in_any_order():
    def function(a, *, b=2):
        return [a, b]

    def tagged(tag):
        return Detour(function, lambda onward, call: [*onward(*call.args, **call.kwargs), tag])

    first, second = tagged("first"), tagged("second")
    assert function(1) == [1, 2, "first", "second"]
    first.undo()
    assert function(1, b=3) == [1, 3, "second"]
    second.undo()
    assert function(1) == [1, 2] and str(inspect.signature(function)) == "(a, *, b=2)"
