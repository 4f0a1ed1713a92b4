"""The table of docs/performance.md: our speed beside ducc0's, on 18 kinds of job.

python -m examples.benchmarks.table [JOB ...] [--threads N]

Each time is taken in a fresh process, after one small call on another problem. So planning and
fresh memory count, and compilation does not. ducc0 is asked for ten times our epsilon.
"""

import argparse
import multiprocessing
import platform
import re
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib import import_module, metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from examples.workloads import Workload, relative_error, timed, workload

JOBS = {
    "paper-small": "VLA, the paper's, 34° across",
    "paper-large": "The same, on the paper's finest pixels",
    "mwa": "MWA, 34°",
    "mwa-dumps": "MWA, a series of 8 dumps",
    "ska-low": "SKA-Low, 11°",
    "meerkat": "MeerKAT, 2.3°",
    "no-w": "The same without the w-term",
    "flagged": "MeerKAT, ten minutes, flagged and with rows missing",
    "band": "MeerKAT, an hour of one band",
    "meerkat-dumps": "MeerKAT, a series of 8 dumps",
    "cube": "MeerKAT, a series of 48 channels",
    "double": "MeerKAT, in double precision at 1e-7",
    "dense": "One instant of 1650 dishes",
    "facet": "A LOFAR facet, 3° from the phase centre",
    "far-facet": "An MWA facet, 22° from it",
    "all-sky": "The whole sky",
    "tight": "SKA-Low's core, in double precision at 1e-11",
    "small": "VLA, a first small call",
}
OURS, PEER = "rascil_hankel.wgridder", "ducc0.wgridder"
_REPEATS, _PATIENCE_S = 3, 3.0  # a longer run is not repeated
_PIXELS, _CHECKED_SAMPLES = 64, 4000


class Timing(NamedTuple):
    seconds: float
    error: float  # against the direct sum, over epsilon; zero if it was not measured


def one_call(gridder: Any, job: Workload, predict: bool, threads: int, check: bool) -> Timing:
    """Noise to an image, or some sources to their visibilities."""
    real = np.float32 if job.epsilon >= 1e-5 else np.float64
    x, y = np.random.default_rng(2).integers(0, job.size, (2, _PIXELS))
    on_sky = np.hypot(x - job.size // 2, y - job.size // 2) * job.cell_rad < 0.999
    pixels, extras = tuple(np.unique([x[on_sky], y[on_sky]], axis=1)), job.weights(real)
    arguments = job.arguments(job.epsilon, threads) | extras
    if predict:
        model = np.full((job.size, job.size), 0, real)
        model[pixels] = 1
        seconds, result = timed(lambda: gridder.dirty2vis(dirty=model, **arguments), 1)
    else:
        arguments |= {"vis": job.noise(real), "npix_x": job.size, "npix_y": job.size}
        seconds, result = timed(lambda: gridder.vis2dirty(**arguments), 1)
    if not check:
        return Timing(seconds, 0.0)
    factors = extras["wgt"] * extras["mask"] if extras else np.ones((len(job.uvw_m), 1), real)
    if predict:
        rows = slice(None, None, job.samples // _CHECKED_SAMPLES + 1)
        got, want = result[rows], job.direct_vis(*pixels, rows) * factors[rows]
    else:
        got, want = result[pixels], job.direct_image(arguments["vis"] * factors, *pixels)
    return Timing(seconds, relative_error(got, want) / job.epsilon)


def whole_job(module: str, name: str, predict: bool, threads: int, check: bool) -> Timing:
    gridder, job = import_module(module), workload(name)
    job = replace(job, epsilon=job.epsilon * (1 if module == OURS else 10))
    little = replace(job.every(97), freq_hz=job.freq_hz[:2], size=256, cell_rad=1.3 * job.cell_rad)
    one_call(gridder, little, predict, threads, check=False)
    *earlier, last = job.calls()
    seconds = sum(one_call(gridder, call, predict, threads, False).seconds for call in earlier)
    timing = one_call(gridder, last, predict, threads, check)
    return timing._replace(seconds=seconds + timing.seconds)


def best_timing(module: str, name: str, predict: bool, threads: int) -> Timing:
    timings: list[Timing] = []
    while len(timings) < _REPEATS and sum(timing.seconds for timing in timings) < _PATIENCE_S:
        check = module == OURS and not timings
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            timings.append(pool.submit(whole_job, module, name, predict, threads, check).result())
    return Timing(min(timing.seconds for timing in timings), timings[0].error)


def row(name: str, threads: int) -> str:
    job, errors = workload(name), []
    calls = job.calls()
    each = " each" if len(calls) > 1 else ""
    cells = [JOBS[name], f"{calls[0].samples / 1e6:.3g} million{each}", f"{job.size:,}"]
    for predict in False, True:
        ours, peer = (best_timing(module, name, predict, threads) for module in (OURS, PEER))
        cells.append(f"{ours.seconds:.2g} s, **{peer.seconds / ours.seconds:.1f}**")
        errors.append(ours.error)
    return "| " + " | ".join([*cells, f"{max(errors):.1f}"]) + " |"


def processor() -> str:
    facts = Path("/proc/cpuinfo")
    named = facts.exists() and re.search(r"model name\s*: (.*)", facts.read_text())
    return named[1] if named else platform.processor()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--threads", type=int, default=2)
    args = parser.parse_args()
    if unknown := set(args.jobs) - set(JOBS):
        parser.error(f"no job {unknown.pop()}")
    print(f"{processor()}, {args.threads} threads, ducc0 {metadata.version('ducc0')}\n")
    print("| Job | Samples | Pixels | Invert | Predict | Our error over epsilon |")
    print("|---" * 6 + "|")
    for job_name in args.jobs or JOBS:
        print(row(job_name, args.threads), flush=True)
