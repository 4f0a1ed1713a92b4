"""`rascil-hankel image` on a Measurement Set, and on one with ten times the rows."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from examples.sets import write_ms
from examples.workloads import workload

MEMORY_MB = 256
#: A child's peak memory includes its parent's, so a small process starts the command.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def image(path: Path, flags: str) -> tuple[float, float]:
    """Seconds, and the peak of resident memory in MB."""
    command = [sys.executable, "-m", "rascil_hankel", "image", path, *flags.split()]
    start = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", MEASURE, *command], cwd=path.parent)
    return time.perf_counter() - start, float(peak)


if __name__ == "__main__":
    job = replace(workload("mwa"), size=2048)
    flags = f"--size {job.size} --scale {job.cell_rad}rad --threads 2 --memory-mb {MEMORY_MB}"
    for copies in 2, 20:
        with tempfile.TemporaryDirectory() as folder:
            longer = replace(job, uvw_m=np.tile(job.uvw_m, (copies, 1)))
            write_ms(path := Path(folder, "data.ms"), longer, job.noise())
            os.sync()
            seconds, peak_mb = min(
                image(path, f"{flags} --output a.fits --overwrite") for _ in range(2)
            )
            print(f"{longer.samples:,} samples: {seconds:.1f} s, {peak_mb:.0f} MB", flush=True)
