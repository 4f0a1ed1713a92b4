"""RASCIL 0.7's own imager, unmodified, with every call to a gridder counted."""

import inspect
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import rascil_hankel
from rascil_hankel.cli.main import main

components = pytest.importorskip("rascil.processing_components")
pytestmark = pytest.mark.slow


def count_calls(log):
    """In this process, each later call to either gridder adds its name to the file."""
    from astropy.utils import iers
    from rascil.processing_components.imaging import imaging

    def counted(function, name):
        function = getattr(function, "uncounted", function)

        def call(*args, **kwargs):
            with open(log, "a") as file:
                print(name, file=file)
            return function(*args, **kwargs)

        call.uncounted = function
        return call

    iers.conf.auto_download = False
    for verb in "invert", "predict":
        setattr(imaging, f"{verb}_ng", counted(getattr(imaging, f"{verb}_ng"), "ng"))
        ours = rascil_hankel.HankelWProjection
        setattr(ours, verb, counted(getattr(ours, verb), "hankel"))


@pytest.fixture(scope="module")
def measurement_set(tmp_path_factory):
    import real_framework as real
    from rascil.data_models import PolarisationFrame

    centre = real.SkyCoord(real.RA_DEG, real.DEC_DEG, unit="deg")
    vis = components.create_blockvisibility(
        components.create_named_configuration("LOWBD2", rmax=300).isel(id=slice(0, None, 4)),
        np.linspace(-0.7, 0.7, 5),
        real.FREQ_HZ[:2],
        phasecentre=centre,
        channel_bandwidth=np.full(2, 2e6),
        polarisation_frame=PolarisationFrame("stokesI"),
    )
    sky = real.image(np.random.default_rng(0), "stokesI", shape=(256, 256), cell_rad=0.001)
    sky["pixels"].data[...] = 0
    sky["pixels"].data[0, 0, [128, 70, 180], [128, 160, 90]] = 3, 2, 1
    path = tmp_path_factory.mktemp("data") / "sky.ms"
    components.export_blockvisibility_to_ms(str(path), [real.predict(vis, sky)])
    return path


@pytest.mark.parametrize("on_dask", [False, True])
@pytest.mark.parametrize("mode", ["invert", "cip", "ical"])
def test_the_images_of_ng_and_no_call_to_it(
    measurement_set, tmp_path, monkeypatch, start_cluster, mode, on_dask
):
    from distributed import Client

    monkeypatch.chdir(tmp_path)
    Path("hankel.toml").write_text("epsilon = 1e-4")
    flags = f"""--mode {mode} --ingest_dd 0 --ingest_vis_nchan 2 --ingest_chan_per_blockvis 1
        --imaging_npixel 256 --imaging_cellsize 0.001 --clean_nmajor 2 --clean_niter 100
        --clean_algorithm hogbom --clean_restored_output list --use_dask {on_dask}""".split()
    calls = {}
    with start_cluster() as cluster:
        for context in "ng", "hankel":
            (ms := Path(f"{context}.ms")).symlink_to(measurement_set)
            log = tmp_path / f"{context}.calls"
            Path("rascil_imager.py").write_text(
                f"import rascil_hankel, runpy\n{inspect.getsource(count_calls)}\n"
                f"count_calls({str(log)!r})\n"
                "runpy.run_module('rascil.apps.rascil_imager', run_name='__main__')"
            )
            with Client(cluster) as client:
                client.run(count_calls, log)
            own = [
                "--ingest_msname",
                str(ms),
                "--imaging_context",
                context,
                "--dask_scheduler",
                cluster.scheduler_address,
            ]
            assert main(["run", "--config", "hankel.toml", "rascil_imager.py", *flags, *own]) == 0
            calls[context] = Counter(log.read_text().split())
    assert set(calls["ng"]) == {"ng"} and calls["hankel"] == {"hankel": calls["ng"]["ng"]}
    peak = max(np.abs(fits.getdata(path)).max() for path in Path().glob("ng*.fits"))
    for theirs in Path().glob("ng*.fits"):
        ours, theirs = fits.getdata(theirs.name.replace("ng", "hankel", 1)), fits.getdata(theirs)
        assert np.abs(ours - theirs).max() < 1e-4 * peak
