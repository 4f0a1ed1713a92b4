"""`rascil-hankel image` on a Measurement Set, and on one with ten times the rows."""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from examples.benchmarks.commands import OURS, measured
from examples.sets import write_ms
from examples.workloads import workload

MEMORY_MB = 256


if __name__ == "__main__":
    job = replace(workload("mwa"), size=2048)
    flags = f"--size {job.size} --scale {job.cell_rad}rad --threads 2 --memory-mb {MEMORY_MB}"
    for copies in 2, 20:
        with tempfile.TemporaryDirectory() as folder:
            longer = replace(job, uvw_m=np.tile(job.uvw_m, (copies, 1)))
            write_ms(Path(folder, "data.ms"), longer, job.noise())
            os.sync()
            command = f"{OURS} image data.ms {flags} --output a.fits --overwrite"
            seconds, peak_bytes = min(measured(command, Path(folder)) for _ in range(2))
            peak_mb = peak_bytes / 2**20
            print(f"{longer.samples:,} samples: {seconds:.1f} s, {peak_mb:.0f} MB", flush=True)
