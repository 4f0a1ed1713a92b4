"""The time and the memory of a whole command."""

import os
import subprocess
import sys
from pathlib import Path

#: A child's peak memory includes its parent's, so a small process starts the command.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
"""
OURS = f"{sys.executable} -m rascil_hankel"


def measured(command: str, folder: Path) -> tuple[float, float]:
    """The command's seconds, and its peak of resident memory in bytes."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # WSClean insists
    words = [sys.executable, "-c", _MEASURE, *command.split()]
    seconds, peak_bytes = subprocess.check_output(words, cwd=folder, env=environment).split()
    return float(seconds), float(peak_bytes)
