"""The table of docs/performance.md: whole commands, given to WSClean and to our stand-in.

python -m examples.benchmarks.wsclean [JOB ...] [--wsclean PROGRAM]

The sky is 200 points and a few Gaussians in noise, seen by an array like MeerKAT or the MWA.
"""

import argparse
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from examples.benchmarks.commands import OURS, measured
from examples.sets import write_ms
from examples.workloads import ARCSEC, Workload, workload
from rascil_hankel import predict_sources

CLEAN = "-weight briggs 0 -niter 100000 -mgain 0.8 -auto-mask 5 -auto-threshold 1"
NO_COLUMN = "-no-update-model-required"
#: Each job's array, its title and its flags. The prediction takes the first job's models.
JOBS = {
    "continuum": (
        "meerkat",
        "Continuum: four joined bands, local noise, a source list and MODEL_DATA",
        f"{CLEAN} -channels-out 4 -join-channels -fit-spectral-pol 2 -local-rms -save-source-list",
    ),
    "predict": ("meerkat", "`-predict` of those four models", "-predict -channels-out 4"),
    "multiscale": ("mwa", "Multiscale, one band", f"{CLEAN} {NO_COLUMN} -multiscale"),
    "cube": ("mwa", "Eight bands, each cleaned alone", f"{CLEAN} {NO_COLUMN} -channels-out 8"),
    "snapshots": ("mwa", "28 dirty snapshots", "-weight briggs 0 -intervals-out 28"),
}
#: Each array's antennas, and the size of its image.
_ARRAYS = {"meerkat": (64, 3072), "mwa": (128, 2048)}
_NOISE_JY = 0.5


def observed(job: Workload) -> np.ndarray:
    rng = np.random.default_rng(1)
    lm = rng.uniform(-0.45, 0.45, (200, 2)) * job.size * job.cell_rad
    flux_jy = np.outer(np.geomspace(1, 0.003, 200), (job.freq_hz / job.freq_hz[0]) ** -0.7)
    shapes_rad = np.zeros((200, 3))
    shapes_rad[3::40] = 12 * job.cell_rad, 7 * job.cell_rad, 1
    vis = predict_sources(job.uvw_m, job.freq_hz, lm, flux_jy, shapes_rad=shapes_rad)
    return vis + np.float32(_NOISE_JY) * job.noise()


def row(name: str, peer: str, work: Path) -> str:
    array, title, flags = JOBS[name]
    antennas, size = _ARRAYS[array]
    job = replace(workload(array), size=size)
    folder = work / array
    if not folder.exists():
        folder.mkdir()
        write_ms(folder / "a.ms", job, observed(job), antennas)
    line = f"-j 2 -size {size} {size} -scale {job.cell_rad / ARCSEC:g}asec {flags}"
    seconds = []
    noises = []
    for prefix, program in ("theirs", peer), ("ours", f"{OURS} wsclean"):
        seconds.append(measured(f"{program} {line} -name {prefix} a.ms", folder)[0])
        if "-niter" in flags:
            noises.append(fits.getdata(max(folder.glob(f"{prefix}-*residual.fits"))).std())
    if array != "meerkat":
        for path in folder.glob("*.fits"):
            path.unlink()
    cells = [title, f"{job.samples / 1e6:.2g} million, {size}", f"{seconds[1]:.1f} s"]
    cells += [f"{seconds[0]:.0f} s", f"**{seconds[0] / seconds[1]:.1f}**"]
    cells.append(f"{noises[1] / noises[0]:.2f}" if noises else "")
    return "| " + " | ".join(cells) + " |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--wsclean", default=shutil.which("wsclean"), metavar="PROGRAM")
    args = parser.parse_args()
    print(
        "| Job | Samples, pixels | Ours | WSClean | Times as fast | Our residual's rms over its |"
    )
    print("|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for job_name in args.jobs or JOBS:
            print(row(job_name, args.wsclean, Path(scratch)), flush=True)
