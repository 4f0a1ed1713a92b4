"""A whole run of `rascil_imager`, with the time that each of its stages takes. It needs RASCIL 0.7.

`simulate` writes a Measurement Set, and `run` images it in a new process. That process is this
file, which calls the unmodified imager and notes a hundred times a second where it is.
"""

import json
import os
import runpy
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from types import FrameType

CHANNELS = 8
IMAGER = (
    f"--mode cip --use_dask False --imaging_ng_threads 1 --ingest_msname sky.ms "
    f"--ingest_vis_nchan {CHANNELS} --imaging_npixel 1024 --imaging_cellsize 2e-4"
)
#: RASCIL's functions, and the stages that they stand for.
STAGES = {
    "<module>": "imports",
    "create_blockvisibility_from_ms": "reading",
    "weight_list_rsexecute_workflow": "weighting",
    "invert_blockvisibility": "gridding",
    "predict_blockvisibility": "gridding",
    "deconvolve_list": "cleaning",
    "deconvolve_cube": "cleaning",
    "restore_cube": "restoring",
}
#: A swapped function runs under another name, so these modules of ours stand for stages too.
_OUR_MODULES = {
    "rascil_hankel.framework.gridder": "gridding",
    "rascil_hankel.framework.reading": "reading",
}
_TICK_S = 0.01


def simulate(folder: Path) -> None:
    """Thirty sources with falling spectra, seen for three hours by the core of SKA-Low."""
    import numpy as np
    from astropy.coordinates import SkyCoord
    from astropy.utils import iers
    from rascil import processing_components as rascil
    from rascil.data_models import PolarisationFrame

    iers.conf.auto_download = False
    freq_hz, rng = np.linspace(110e6, 138e6, CHANNELS), np.random.default_rng(5)
    vis = rascil.create_blockvisibility(
        rascil.create_named_configuration("LOWBD2", rmax=1000, skip=2),
        np.linspace(-0.4, 0.4, 9),
        freq_hz,
        channel_bandwidth=np.gradient(freq_hz),
        phasecentre=SkyCoord(15, -45, unit="deg"),
        polarisation_frame=PolarisationFrame("stokesI"),
    )
    values = vis["vis"].data[..., 0]
    values[...] = rng.normal(0, 0.2, (*values.shape, 2)) @ [1, 1j]
    for flux_jy in np.geomspace(4, 0.2, 30):
        l, m = rng.uniform(-0.08, 0.08, 2)
        turns = vis["uvw_lambda"].data @ [l, m, np.sqrt(1 - l * l - m * m) - 1]
        values += flux_jy * (freq_hz / 120e6) ** -0.8 * np.exp(-2j * np.pi * turns)
    rascil.export_blockvisibility_to_ms(str(folder / "sky.ms"), [vis])


def run(folder: Path, swapped: bool, context: str = "ng") -> tuple[dict[str, float], Path]:
    """On one thread: the CPU seconds of each stage, and the restored image."""
    command = [sys.executable, __file__, *IMAGER.split(), "--imaging_context", context]
    if swapped:
        command[1:1] = "-m", "rascil_hankel", "run", "--replace", "all"
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run(
        command, cwd=folder, env=os.environ | one_thread, check=True, capture_output=True
    )
    (restored,) = folder.glob("*_restored.fits")
    return json.loads((folder / "stages.json").read_text()), restored


def _stage_of(frame: FrameType | None) -> str:
    while frame:
        module, function = frame.f_globals.get("__name__"), frame.f_code.co_name
        if function in STAGES and module != "__main__":
            return STAGES[function]
        if module in _OUR_MODULES:
            return _OUR_MODULES[module]
        frame = frame.f_back
    return "the rest"


def _watched_imager() -> None:
    seconds: Counter[str] = Counter()

    def note(_: int, frame: FrameType | None) -> None:
        seconds[_stage_of(frame)] += time.process_time() - seconds.total()

    signal.signal(signal.SIGPROF, note)
    signal.setitimer(signal.ITIMER_PROF, _TICK_S, _TICK_S)
    from astropy.utils import iers

    iers.conf.auto_download = False
    runpy.run_module("rascil.apps.rascil_imager", run_name="__main__")
    signal.setitimer(signal.ITIMER_PROF, 0)
    Path("stages.json").write_text(json.dumps(seconds))


if __name__ == "__main__":
    _watched_imager()
