"""What would bound a call on many cores, measured on one. docs/performance.md reports the results.

python -m examples.benchmarks.node [WORKLOAD ...]

Each call is laid out for N threads, and then one thread does all its work, timing every piece.
"""

import sys
import time
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from examples.workloads import workload
from rascil_hankel import wgridder
from rascil_hankel.compiled import jit
from rascil_hankel.compiled.schedule import Schedule
from rascil_hankel.compiled.threads import Team
from rascil_hankel.tuned.design import shared_design

THREADS = 8, 32, 128


class Trace:
    """Seconds. A region is work between two points at which all threads must meet."""

    def __init__(self) -> None:
        self.compiled = self.shared = self.chain = self.largest = self.ideal = 0.0
        self.threads = 1

    def add_region(self, total: float, largest: float, threads: int) -> None:
        self.shared, self.chain = self.shared + total, self.chain + largest
        self.largest, self.threads = max(self.largest, largest), max(self.threads, threads)
        self.ideal += max(total / threads, largest)

    def run(self, call: Any) -> float:
        """Returns the call's whole time."""
        run, call_loop = Schedule.run, jit.Loop.__call__

        def timed_map(team: Team, function: Any, items: Any) -> list[Any]:
            results, marks = [], [time.perf_counter()]
            for item in items:
                results.append(function(item))
                marks.append(time.perf_counter())
            if team.size > 1:
                self.add_region(marks[-1] - marks[0], np.diff(marks).max(initial=0), team.size)
            return results

        def timed_run(schedule: Schedule, team: Team, *rest: Any) -> float:
            result = run(schedule, Team(), *rest)
            for after in np.unique(schedule.phases["after"]):
                spent = schedule.spent[schedule.phases["after"] == after] / 1e9
                self.add_region(spent[:, 0].sum(), spent[:, 1].max(), team.size)
            return result

        def timed_loop(*arguments: Any) -> Any:
            start, result = time.perf_counter(), call_loop(*arguments)
            self.compiled += time.perf_counter() - start
            return result

        with (
            mock.patch.object(Team, "map", timed_map),
            mock.patch.object(Schedule, "run", timed_run),
            mock.patch.object(jit.Loop, "__call__", timed_loop),
        ):
            shared_design.cache_clear()
            start = time.perf_counter()
            call()
            return time.perf_counter() - start


def report(name: str, direction: str, call: Any) -> None:
    call(nthreads=1)
    for threads in THREADS:
        traces = [Trace() for _ in range(3)]
        runs = [(trace.run(partial(call, nthreads=threads)), trace) for trace in traces]
        whole, trace = min(runs, key=lambda run: run[0] - run[1].shared + run[1].ideal)
        serial = whole - trace.shared
        print(
            f"{name} {direction}, {trace.threads} of {threads} threads: of {whole * 1e3:.0f} ms, "
            f"{(whole - trace.compiled) * 1e3:.0f} may hold the GIL; the chain is "
            f"{(serial + trace.chain) * 1e3:.0f} ({serial * 1e3:.0f} serial), the largest piece "
            f"{trace.largest * 1e3:.1f}; at best {(serial + trace.ideal) * 1e3:.0f} ms",
            flush=True,
        )


if __name__ == "__main__":
    wgridder.set_cache_mb(0)
    for name in sys.argv[1:] or ["paper-small", "mwa", "meerkat", "facet"]:
        job = workload(name)
        shared, size = job.arguments(job.epsilon, 1), {"npix_x": job.size, "npix_y": job.size}
        report(name, "invert", partial(wgridder.vis2dirty, vis=job.noise(), **shared, **size))
        model = np.ones((job.size, job.size), np.float32)
        report(name, "predict", partial(wgridder.dirty2vis, dirty=model, **shared))
