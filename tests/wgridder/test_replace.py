"""Unmodified programs that import ducc0 reach this gridder, in every process that they start."""

import os
import subprocess
import sys
import textwrap

import pytest

import rascil_hankel

pytestmark = pytest.mark.usefixtures("in_a_folder")

# ducc0 refuses an odd size and we take it, so the answer shows who was called.
PROBE = """
import numpy as np

def who(function):
    call = dict(uvw=np.zeros((1, 3)), freq=np.array([1e8]), vis=np.ones((1, 1), complex))
    try:
        image = function(**call, npix_x=3, npix_y=5, pixsize_x=0.01, pixsize_y=0.01, epsilon=1e-3)
    except RuntimeError:
        return "ducc0"
    assert np.allclose(image, 1, atol=1e-3)
    return "ours"

def imported():
    from ducc0.wgridder.experimental import vis2dirty
    return who(vis2dirty)
"""


def run(program, *command, **environment):
    with open("probe.py", "w") as probe, open("program.py", "w") as script:
        probe.write(PROBE)
        script.write("from probe import imported, who\n" + textwrap.dedent(program))
    done = subprocess.run(
        [sys.executable, *command, "program.py"],
        capture_output=True,
        text=True,
        env=os.environ | environment,
    )
    assert done.returncode == 0, done.stderr
    return done


REPLACED = "-m", "rascil_hankel", "run", "--replace", "ducc0"


def test_every_way_to_import_it_and_every_kind_of_child():
    pytest.importorskip("distributed")
    program = """
    import multiprocessing, subprocess, sys
    import ducc0, ducc0.wgridder as ng
    from ducc0.wgridder import experimental, vis2dirty

    if __name__ == "__main__":
        print(who(vis2dirty), *(who(m.vis2dirty) for m in (ducc0.wgridder, ng, experimental)))
        assert ducc0.fft.c2c(ducc0.fft.c2c(__import__("numpy").ones(4) + 0j))[0] == 4
        for method in "fork", "spawn":
            with multiprocessing.get_context(method).Pool(1) as pool:
                print(pool.apply(imported), pool.apply(who, [vis2dirty]))
        child = [sys.executable, "-c", "import probe; print(probe.imported())"]
        print(subprocess.check_output(child, text=True))
        from distributed import Client
        local = dict(host="127.0.0.1", scheduler_kwargs={"dashboard_address": "127.0.0.1:0"})
        with Client(n_workers=1, dashboard_address=None, **local) as client:
            print(client.submit(imported).result(), client.submit(who, vis2dirty).result())
    """
    done = run(program, *REPLACED)
    assert done.stdout.split() == ["ours"] * 11
    assert done.stderr.count("ducc0.wgridder is replaced") == 1


def test_it_is_undone_for_earlier_and_later_imports_and_running_workers():
    pytest.importorskip("distributed")
    program = """
    import os, rascil_hankel
    from ducc0.wgridder import vis2dirty as earlier
    from distributed import Client

    if __name__ == "__main__":
        local = dict(host="127.0.0.1", scheduler_kwargs={"dashboard_address": "127.0.0.1:0"})
        with Client(n_workers=1, dashboard_address=None, **local) as client:
            before, original = dict(os.environ), earlier
            kept = [original]
            with rascil_hankel.replace("ducc0"):
                from ducc0.wgridder import vis2dirty as later
                stored = [later]
                rascil_hankel.replace("ducc0").undo()  # not its own to undo
                print(who(earlier), who(later), client.submit(imported, pure=False).result())
            print(*map(who, [earlier, later, *stored]))
            print(client.submit(imported, pure=False).result())
            assert earlier is later is kept[0] and dict(os.environ) == before
    """
    assert run(program).stdout.split() == ["ours"] * 3 + ["ducc0"] * 4


def test_without_ducc0_and_beside_another_sitecustomize():
    os.mkdir("site")
    with open("site/sitecustomize.py", "w") as file:
        file.write(
            "import builtins\nfrom importlib import machinery\nbuiltins.CUSTOMISED = True\n"
            "find = machinery.PathFinder.find_spec\n"
            "machinery.PathFinder.find_spec = lambda n, *a: None if n == 'ducc0' else find(n, *a)"
        )
    program = """
    import subprocess, sys, ducc0
    print(imported(), hasattr(ducc0, "fft"))
    child = [sys.executable, "-c", "import probe; print(probe.imported(), CUSTOMISED)"]
    print(subprocess.check_output(child, text=True))
    """
    path = os.pathsep.join([os.path.abspath("site"), os.environ.get("PYTHONPATH", "")])
    assert run(program, *REPLACED, PYTHONPATH=path).stdout.split() == [
        "ours",
        "False",
        "ours",
        "True",
    ]


@pytest.mark.parametrize("names", [(), ("ducc",), ("ducc0", None)])
def test_an_unknown_name_changes_nothing(names):
    before = dict(os.environ)
    with pytest.raises(ValueError, match="we can replace ducc0"):
        rascil_hankel.replace(*names)
    assert dict(os.environ) == before


def test_all_makes_the_swaps_that_apply_and_passes_over_the_rest():
    program = """
    import rascil_hankel, sys
    from rascil_hankel.swaps import switches
    with rascil_hankel.replace("all"):
        print(imported(), switches.holders.keys() == switches.SWAPS.keys())
    print(imported())
    """
    assert run(program).stdout.split() == ["ours", "True", "ducc0"]
    assert run("print(imported())", *REPLACED[:-1], "all").stdout.split() == ["ours"]


ERRORS = """
import numpy as np

def errors():
    '''Those of an image and of a prediction, each asked for at 1e-11, and of a PSF's peak.'''
    from ducc0.wgridder import dirty2vis, ms2dirty
    rng = np.random.default_rng(0)
    uvw, freq = rng.uniform(-100, 100, (500, 3)), np.array([299792458.0])
    l, m = (np.indices((32, 32)).reshape(2, -1) - 16) * 1e-3
    matrix = np.exp(2j * np.pi * (np.outer(uvw[:, 0], l) + np.outer(uvw[:, 1], m)))
    vis, sky = rng.normal(size=(500, 1)) + 1j, rng.normal(size=(32, 32))
    geometry = 32, 32, 1e-3, 1e-3, 0, 0, 1e-11
    predicted = dirty2vis(
        uvw=uvw, freq=freq, dirty=sky, pixsize_x=1e-3, pixsize_y=1e-3, epsilon=1e-11
    )
    pairs = [
        (ms2dirty(uvw, freq, vis, None, *geometry), (vis[:, 0] @ matrix).real),
        (predicted, matrix.conj() @ sky.ravel()),
        (ms2dirty(uvw, freq, 1 + 0 * vis, None, *geometry)[16, 16], 500),
    ]
    return [float(np.linalg.norm(a.ravel() - b) / np.linalg.norm(b)) for a, b in pairs]
"""


def test_runs_epsilon_overrides_the_programs():
    done = run(ERRORS + "print(*errors())", *REPLACED, "--epsilon", "1e-3")
    image, prediction, peak = map(float, done.stdout.split())
    assert 1e-6 < image < 1e-3 and 1e-6 < prediction < 1e-3 and peak < 1e-14
    assert "ducc0.wgridder is replaced, with epsilon = 0.001" in done.stderr


def test_the_other_users_of_a_cluster_keep_their_own_functions(start_cluster):
    program = """
import subprocess, sys, dask, distributed
with distributed.Client(os.environ["CLUSTER"]) as client:
    task = dask.delayed(errors, pure=False)()
    print(client.submit(errors, pure=False).result()[0], task.compute()[0], flush=True)
    if "RASCIL_HANKEL_REPLACE" in os.environ:
        others = {k: v for k, v in os.environ.items() if not k.startswith("RASCIL_HANKEL")}
        subprocess.run([sys.executable, "program.py"], env=others, check=True)
"""
    with start_cluster(1) as cluster:
        words = *REPLACED, "--epsilon", "1e-3"
        done = run("import os" + ERRORS + program, *words, CLUSTER=cluster.scheduler_address)
    errors = list(map(float, done.stdout.split()))
    assert min(errors[:2]) > 1e-6 and max(errors[2:]) < 1e-11 and len(errors) == 4
