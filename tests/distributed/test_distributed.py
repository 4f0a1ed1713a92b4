"""On a real Dask cluster on loopback."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from reference import Problem, noise, relative_error
from writers import Part, direct_image, write_aips_uvfits, write_ms

from rascil_hankel import Settings, distributed
from rascil_hankel.cli.main import main
from rascil_hankel.distributed import waiting
from rascil_hankel.distributed.slabs import probe_w, slab_edges
from rascil_hankel.imaging.runners import cluster

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")


@pytest.fixture(scope="module")
def client(start_cluster):
    with start_cluster() as cluster, cluster.get_client() as client:
        yield client


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("slabs", [None, 5])
def test_arrays_equal_the_direct_sum(rng, client, lazy, slabs):
    problem = Problem.random(rng, (24, 31), w=40)
    vis, weights = noise(rng, *problem.data_shape), rng.uniform(-0.2, 1, problem.data_shape).clip(0)
    wrap = da.from_array if lazy else lambda array, _: array
    uvw, model = wrap(problem.uvw_m, (90, 3)), rng.normal(size=problem.shape)
    options = {"weights": wrap(weights, (55, 2)), "slabs": slabs, "settings": Settings(1e-7)}
    image = distributed.invert(
        uvw, problem.freq_hz, wrap(vis, (130, 3)), problem.shape, problem.cell_rad, **options
    )
    assert relative_error(image, problem.image(vis * weights)) < 1e-7
    predicted = distributed.predict(uvw, problem.freq_hz, model, problem.cell_rad, **options)
    want = (
        problem.matrix(*np.indices(problem.shape).reshape(2, -1)).conj()
        @ model.ravel()
        * weights.ravel()
    )
    assert (
        isinstance(predicted, da.Array) == lazy
        and relative_error(np.asarray(predicted), want) < 1e-7
    )


def test_slabs_share_out_the_stacks_where_chunks_of_time_repeat_them(rng):
    problem = Problem.random(rng, (1024, 1024), w=300, rows=4000)

    def stacks(groups):
        return sum(
            Problem(problem.uvw_m[rows], problem.freq_hz, problem.shape, problem.cell_rad)
            .plan()
            .choices["stacks"]
            for rows in groups
        )

    slab = np.digitize(np.abs(problem.uvw_m[:, 2]), slab_edges(probe_w(problem.uvw_m), 4))
    assert stacks(slab == i for i in range(1, 5)) < 0.5 * stacks(np.split(np.arange(4000), 4))


def test_each_worker_grids_a_slab_once_the_exchange_is_over(rng, client):
    problem = Problem.random(rng, (24, 24))
    vis = da.from_array(noise(rng, *problem.data_shape), (50, 3))
    with pytest.importorskip("distributed").get_task_stream(client) as stream:
        distributed.invert(problem.uvw_m, problem.freq_hz, vis, problem.shape, problem.cell_rad)
    names = [dask.utils.key_split(task["key"]).lstrip("_") for task in stream.data]
    slabs = [task for task, name in zip(stream.data, names, strict=True) if name == "grid_slab"]
    assert len({task["worker"] for task in slabs}) == len(slabs) == 2
    assert "joined" in names and "joined" not in names[names.index("grid_slab") :]


def die_once(block, marker):
    try:
        Path(marker).touch(exist_ok=False)
    except FileExistsError:
        return block
    os._exit(1)


def test_a_killed_worker_is_survived(rng, client, tmp_path):
    problem, marker = Problem.random(rng, (24, 24)), tmp_path / "died"
    vis = noise(rng, *problem.data_shape)
    lazy = da.from_array(vis, (100, 3)).map_blocks(die_once, str(marker), meta=vis[:0])
    image = distributed.invert(
        problem.uvw_m, problem.freq_hz, lazy, problem.shape, problem.cell_rad
    )
    assert marker.exists() and relative_error(image, problem.image(vis)) < 1e-4
    client.wait_for_workers(2)


def test_errors_come_home(rng, client):
    problem = Problem.random(rng)
    with pytest.raises(ValueError, match="uvw has 400 rows"):
        distributed.invert(problem.uvw_m, problem.freq_hz, np.ones((3, 3)), 16, 0.01)
    with pytest.raises(ValueError, match="NaN"):
        distributed.invert(problem.uvw_m, problem.freq_hz, np.full((400, 3), np.nan), 16, 0.01)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_mask_is_never_dropped(rng, client, lazy):
    problem = Problem.random(rng)
    vis = np.ma.masked_greater(rng.normal(size=problem.data_shape), 1)
    with pytest.raises(ValueError, match="vis is a masked array"):
        given = da.from_array(vis, (100, 3)) if lazy else vis
        distributed.invert(problem.uvw_m, problem.freq_hz, given, 16, 0.01)
    with pytest.raises(ValueError, match="the image is a masked array"):
        distributed.predict(problem.uvw_m, problem.freq_hz, vis, 0.01)


def test_waiting_for_a_worker_is_said(rng, start_cluster, caplog, monkeypatch):
    monkeypatch.setattr(waiting, "_PATIENCE_S", 0.05)
    problem = Problem.random(rng, (8, 8))
    vis = noise(rng, *problem.data_shape)
    with start_cluster(n_workers=0) as cluster, cluster.get_client() as empty:
        threading.Timer(0.5, cluster.scale, [1]).start()
        geometry = problem.shape, problem.cell_rad
        image = distributed.invert(problem.uvw_m, problem.freq_hz, vis, *geometry, client=empty)
    assert "waiting for a worker" in caplog.text
    assert relative_error(image, problem.image(vis)) < 1e-4


def test_a_task_that_kills_every_worker(rng, in_a_folder, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "_probe", lambda *_: os._exit(1))
    flags = ["--workers", "1", "--output", "out.fits"]
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        assert main(["image", str(write_ms(Path("a.ms"), [Part(rng)])), *flags]) == 1
    assert "error: every worker that tried one of the tasks died" in capsys.readouterr().err


@pytest.mark.parametrize("write", [write_ms, write_aips_uvfits])
def test_workers_read_their_own_rows(rng, client, tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rascil_hankel.imaging.reading.parts._BLOCK_SAMPLES", 100)
    monkeypatch.setattr(cluster, "_TASK_BLOCKS", 1)
    parts = [Part(rng, (1.1e8, 1.0e8, 1.5e8, 1.4e8), "RR LL", 90)]
    command = [
        "image",
        str(write(Path("data"), parts)),
        "--size",
        "32",
        "--scale",
        "0.5deg",
        "--output",
    ]
    where = ["--scheduler", client.scheduler.address] if write is write_ms else ["--workers", "2"]
    assert main([*command, "natural.fits", *where]) == 0
    assert relative_error(fits.getdata("natural.fits"), direct_image(parts)) < 1e-4
    if write is write_ms:
        uniform = ["--weight", "uniform", "--channels-out", "2"]
        assert (
            main([*command, "there.fits", *uniform, *where])
            == main([*command, "here.fits", *uniform])
            == 0
        )
        assert relative_error(fits.getdata("there.fits"), fits.getdata("here.fits")) < 2e-4


def test_a_client_that_is_not_the_default():
    code = """
import numpy as np, distributed as dask, rascil_hankel
local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
with dask.Client(set_as_default=False, n_workers=1, **local) as client:
    uvw_m, vis = np.arange(30.0).reshape(10, 3), np.ones((10, 1), "c8")
    invert = rascil_hankel.distributed.invert
    print(invert(uvw_m, [1e8], vis, 8, 1e-3, client=client)[4, 4])"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(10, rel=1e-4)
