"""The table of docs/facets.md: the time and the memory of a clean in facets, and WSClean's.

python -m examples.benchmarks.facets [JOB ...] [--wsclean PROGRAM]

An array like LOFAR's sees 200 sources for an hour in 32 channels, which is 27 million samples.
The longer observation needs 10 GB of disk, and as much again while it is made.
"""

import argparse
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from examples import sets
from examples.benchmarks.commands import OURS, measured
from examples.workloads import ARCSEC, workload

CLEAN = (
    "-j 2 -weight briggs 0 -niter 100000 -mgain 0.8 -auto-mask 5 -auto-threshold 1 -nmiter 4 "
    "-channels-out 2 -join-channels -no-update-model-required -parallel-gridding 2 "
    "-facet-regions facets.reg -apply-facet-solutions gains.h5 amplitude000,phase000 "
    "-scalar-visibilities"
)
DIFFERENTIAL = "-use-differential-lofar-beam"
_ANTENNAS = 62


class Job(NamedTuple):
    title: str
    side: int = 5  # in facets
    flags: str = ""
    bandwidths: int = 1


JOBS = {
    "9": Job("9 facets", side=3),
    "25": Job("25 facets"),
    "facet-beam": Job("25, with the facet beam", flags=f"-apply-facet-beam {DIFFERENTIAL}"),
    "beam": Job("25, with the primary beam", flags=f"-apply-primary-beam {DIFFERENTIAL}"),
    "cells": Job("25, with 3 x 3 PSFs", flags="-dd-psf-grid 3 3 -parallel-deconvolution 1400"),
    "bounded": Job("25, with 1 GB for the samples", flags="-abs-mem 3"),
    "100": Job("100 facets", side=10),
    "long": Job("25, with 1 GB for ten times the samples", flags="-abs-mem 3", bandwidths=10),
}


def write_field(folder: Path, job: Job) -> None:
    field = workload("lofar")
    steps = np.arange(job.bandwidths * len(field.freq_hz))
    field = replace(field, freq_hz=field.freq_hz[0] + steps * np.diff(field.freq_hz)[0])
    folder.mkdir()
    sets.write_faceted_field(folder, field, _ANTENNAS, job.side, noise_jy=0.5)


def row(job: Job, peer: str | None, work: Path) -> str:
    folder = work / f"{job.side}-{job.bandwidths}"
    if not folder.exists():
        for earlier in work.iterdir():
            shutil.rmtree(earlier)
        write_field(folder, job)
    field = workload("lofar")
    line = f"-size {field.size} {field.size} -scale {field.cell_rad / ARCSEC:g}asec"
    line += f" {CLEAN} {job.flags} a.ms"
    seconds, peak_bytes = measured(f"{OURS} wsclean {line}", folder)
    cells = [job.title, f"{seconds:.1f} s", f"{peak_bytes / 1e9:.1f} GB", "", ""]
    if peer and not job.flags:
        peer_seconds, peer_bytes = measured(f"{peer} {line}", folder)
        cells[3] = f"{peer_seconds:.0f} s, {peer_bytes / 1e9:.1f} GB"
        cells[4] = f"**{peer_seconds / seconds:.0f}**"
    return "| " + " | ".join(cells) + " |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--wsclean", metavar="PROGRAM", help="it takes some 25 s for each facet")
    args = parser.parse_args()
    print("| Job | Ours | Our memory | WSClean | Times as fast |")
    print("|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in args.jobs or JOBS:
            print(row(JOBS[name], args.wsclean, Path(scratch)), flush=True)
