"""A program under `run` does what it does alone, and its swap ends when it does."""

import os
import signal
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.usefixtures("in_a_folder")
pytest.importorskip("ducc0")
RUN = sys.executable, "-m", "rascil_hankel", "run", "--replace", "ducc0"
WHOSE = """
def whose():
    import ducc0
    return type(ducc0.wgridder.vis2dirty).__module__.partition(".")[0]
"""


def outcome(*command, **environment):
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    return done.returncode, done.stdout, done.stderr


def write(program):
    Path("program.py").write_text(WHOSE + program)


@pytest.mark.parametrize(
    "ending", ["sys.exit(3)", "1 / 0", "os.kill(os.getpid(), signal.SIGTERM)", "pass"]
)
def test_it_is_the_same_program(ending):
    write(f"""
import atexit, os, signal, sys, threading
print(sys.argv, __file__, __spec__, sys.path, {{"numpy", "numba"}} & set(sys.modules), flush=True)
print([signal.getsignal(s) for s in (signal.SIGINT, signal.SIGTERM)], flush=True)
atexit.register(lambda: print("at exit", sys.modules["__main__"].whose.__name__))
threading.Timer(0.2, lambda: print(sys.modules["__main__"].whose.__name__)).start()
{ending}
""")
    words = "program.py", "--", "--replace", "-h", "", "--", "a b"
    assert outcome(*RUN, *words) == outcome(sys.executable, *words)


@pytest.mark.parametrize(
    "words",
    [
        (sys.executable, "program.py"),
        ("env", sys.executable, "-m", "program"),
        ("./with_line.sh",),
        ("bare.sh",),
    ],
)
def test_any_command(words):
    write("print(whose())")
    Path("bare.sh").write_text(script := f'"{sys.executable}" program.py\n')
    Path("with_line.sh").write_text("#!/bin/sh\n" + script)
    Path("with_line.sh").chmod(0o755)
    said = "rascil-hankel: ducc0.wgridder is replaced\n"
    assert outcome(*RUN, *words) == (0, "rascil_hankel\n", said)


def test_a_shell_keeps_its_signals():
    words = "sh", "-c", "yes | head -1; kill -PIPE $$"
    assert outcome(*RUN, *words) == outcome(*words) == (-signal.SIGPIPE, "y\n", "")


def test_nothing_is_claimed_where_nothing_was_replaced():
    write("print(whose())")
    assert outcome(*RUN, "env", "-i", sys.executable, "program.py") == (0, "builtins\n", "")


def test_the_variable_alone_reaches_an_isolated_python():
    if not Path(sysconfig.get_path("purelib"), "rascil_hankel_swaps.pth").exists():
        pytest.skip("the package is not installed")
    write("print(whose())")
    done = outcome(sys.executable, "-I", "program.py", RASCIL_HANKEL_REPLACE="ducc0, duck")
    assert done[1] == "rascil_hankel\n" and "not duck" in done[2]


def test_beside_a_sitecustomize_that_fails():
    write("print(whose())")
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text("import what_is_missing")
    _, out, err = outcome(*RUN, "program.py", PYTHONPATH="site")
    assert out == "rascil_hankel\n" and "what_is_missing" in err


def test_a_fork_server_that_outlasts_a_swap():
    write("""
import multiprocessing, rascil_hankel
def in_child():
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        print(pool.apply(whose))
if __name__ == "__main__":
    for swapped in eval(__import__("sys").argv[1]):
        swap = swapped and rascil_hankel.replace("ducc0")
        in_child()
        swap and swap.undo()
""")
    for order in [0, 1, 0], [1, 0, 1]:
        out = outcome(sys.executable, "program.py", str(order))[1]
        assert out.split() == ["rascil_hankel" if on else "builtins" for on in order]


def test_on_a_standing_cluster_it_lasts_as_long_as_some_program_wants_it(start_cluster):
    from distributed import Client

    write("""
import sys, distributed
client = distributed.Client(sys.argv[1])
print(client.submit(whose, pure=False).result(), flush=True)
sys.stdin.read()
""")
    exec(WHOSE, own := {"__name__": "__main__"})

    def settles_on(client, wanted):
        for _ in range(200):
            if set(client.run(own["whose"]).values()) == {wanted}:
                return True
            time.sleep(0.05)

    with start_cluster(1) as cluster, Client(cluster) as client:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = *RUN, "program.py", cluster.scheduler_address
        ends, is_killed = (subprocess.Popen(command, **pipes) for _ in range(2))
        assert ends.stdout.readline() == is_killed.stdout.readline() == "rascil_hankel\n"
        ends.communicate()
        time.sleep(0.5)
        assert settles_on(client, "rascil_hankel")
        is_killed.kill()
        is_killed.communicate()
        assert settles_on(client, "builtins")
