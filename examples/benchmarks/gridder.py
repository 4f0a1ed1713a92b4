"""Our speed beside ducc0's, in one run. docs/performance.md reports the results.

python -m examples.benchmarks.gridder [SECTION ...] [--threads N] [--output FOLDER]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import ducc0.wgridder
import numpy as np
import xarray as xr
from astropy.coordinates import SkyCoord
from matplotlib.figure import Figure

from examples import workloads
from examples.workloads import Workload, relative_error, timed, workload
from rascil_hankel import HankelWProjection, Plan, Settings, distributed, wgridder

PIXELS = 200  # at which errors are measured


class Contest:
    """One workload's data, and the right answers at random pixels and rows."""

    def __init__(self, job: Workload, threads: int) -> None:
        self.job, self.threads, self.vis = job, threads, job.noise()
        self.pixels = np.divmod(
            np.random.default_rng(2).choice(job.size**2, PIXELS, False), job.size
        )
        self.rows = slice(None, None, job.samples // 4000 + 1)
        self.want = (
            job.direct_image(self.vis, *self.pixels),
            job.direct_vis(*self.pixels, self.rows),
        )

    def run(self, gridder: Any, epsilon: float, predict: bool) -> tuple[float, float]:
        """Seconds, planning included, and the measured error."""
        real, size = np.float32 if epsilon >= 1e-5 else np.float64, self.job.size
        shared = self.job.arguments(epsilon, self.threads)
        if predict:
            model = np.full((size, size), 0, real)
            model[self.pixels] = 1
            seconds, vis = timed(partial(gridder.dirty2vis, dirty=model, **shared))
            return seconds, relative_error(vis[self.rows], self.want[1])
        vis = self.vis.astype(np.result_type(real, 1j), copy=False)
        seconds, image = timed(
            partial(gridder.vis2dirty, vis=vis, npix_x=size, npix_y=size, **shared)
        )
        return seconds, relative_error(image[self.pixels], self.want[0])


def compile_loops() -> None:
    """For each direction and precision, so that no timing includes compilation."""
    job = replace(workload("mwa"), size=64)  # with samples enough to be merged
    for real, epsilon in (np.float32, 1e-2), (np.float64, 1e-2), (np.float64, 1e-9):
        plan = Plan(job.uvw_m, job.freq_hz, job.size, job.cell_rad, epsilon=epsilon)
        plan.predict(plan.invert(job.noise(real)))


def plan_for(job: Workload, threads: int) -> Plan:
    return Plan(job.uvw_m, job.freq_hz, job.size, job.cell_rad, threads=threads)


def ratios_in_turn(calls: Sequence[Callable[[], Any]], rounds: int = 7) -> np.ndarray:
    """Median times over the first call's. They take turns, so that a slow spell hits them all."""
    seconds = np.array([[timed(call, 1)[0] for call in calls] for _ in range(rounds)])
    return np.median(seconds / seconds[:, :1], axis=0)


def arrays(args: argparse.Namespace) -> None:
    """Five arrays. ducc0 gives about a tenth of the error asked for, so it is asked for 1e-3."""
    for name in workloads.NAMES:
        contest = Contest(workload(name), args.threads)
        for predict in False, True:
            ours, peer = (
                contest.run(wgridder, 1e-4, predict),
                contest.run(ducc0.wgridder, 1e-3, predict),
            )
            print(
                f"{name} {'predict' if predict else 'invert'}: {ours[0]:.2f} s at {ours[1]:.1e}, "
                f"ducc0 {peer[0]:.2f} s at {peer[1]:.1e}: {peer[0] / ours[0]:.1f} times"
            )


def accuracy(args: argparse.Namespace) -> None:
    """Time against measured error, in a wide field and in five cases that favour ducc0."""
    paper, meerkat = workload("paper-small"), workload("meerkat").every(11)
    nyquist = 0.5 * workloads.C / (np.abs(meerkat.uvw_m[:, :2]).max() * meerkat.freq_hz[-1])
    critical = replace(meerkat, size=2048, cell_rad=nyquist)
    cases = {
        "wide field": paper,
        "critically sampled": critical,
        "critically sampled, nothing to merge": critical.scattered(),
        "narrow field": replace(meerkat, size=1024, cell_rad=workloads.ARCSEC),
        "no w-term": replace(meerkat, w_term=False),
        "off centre": replace(meerkat, size=2048, centre=(0.01, 0.02)),
    }
    figure = Figure((10, 6), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True).flat
    for axes, (name, job) in zip(panels, cases.items(), strict=True):
        contest = Contest(job, args.threads)
        for predict, style in (False, "o-"), (True, "s--"):
            direction = "predict" if predict else "invert"
            ours = np.array([contest.run(wgridder, 4 * 10.0**-d, predict) for d in range(2, 11, 2)])
            peer = np.array(
                [contest.run(ducc0.wgridder, 10.0**-d, predict) for d in (1, 3, 5, 7, 9, 11)]
            )
            for (label, runs), colour in zip(
                {"rascil-hankel": ours, "ducc0": peer}.items(), ("C0", "C1"), strict=True
            ):
                axes.loglog(
                    runs[:, 1], runs[:, 0], style, color=colour, ms=3, label=f"{label}, {direction}"
                )
            peer = peer[np.argsort(peer[:, 1])]
            at_our_error = np.exp(np.interp(np.log(ours[:, 1]), *np.log(peer.T[::-1])))
            ratios = (
                f"{error:.0e}: {t / seconds:.1f}"
                for (seconds, error), t in zip(ours, at_our_error, strict=True)
            )
            print(f"{name}, {direction}, times as fast at", ", ".join(ratios))
        axes.set(title=name, xlabel="measured relative error", ylabel="time (s)")
        axes.label_outer()
    axes.invert_xaxis()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(args.output / "time-against-error.png", dpi=100)


def scaling(args: argparse.Namespace) -> None:
    """With threads and with samples, in time and in memory."""
    job = workload("meerkat")
    cases = {
        f"{args.threads} threads": (job, args.threads),
        "1 thread": (job, 1),
        "32 threads": (job, 32),
        "a tenth of the samples": (job.every(10), args.threads),
    }

    def invert(job: Workload, threads: int, vis: np.ndarray) -> None:
        plan_for(job, threads).invert(vis)

    calls = [partial(invert, case, threads, case.noise()) for case, threads in cases.values()]
    for name, call, ratio in zip(cases, calls, ratios_in_turn(calls), strict=True):
        tracemalloc.start()
        call()
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{name}: {ratio:.2f} times as long, {peak_mb:.0f} MB beside the data")


def reuse(args: argparse.Namespace) -> None:
    """A plan used again, and several planes in one pass."""
    for name in "paper-small", "mwa", "meerkat":
        job = workload(name)
        seconds, plan = timed(partial(plan_for, job, args.threads))
        calls = [partial(plan.invert, job.noise(planes=(planes,))) for planes in (1, 2, 4)]
        _, two, four = ratios_in_turn(calls) / (1, 2, 4)
        print(
            f"{name}: a plan {seconds:.2f} s, then each invert {timed(calls[0])[0]:.2f} s; "
            f"2 planes in one pass take {two:.0%} of separate calls, and 4 take {four:.0%}"
        )


def small(args: argparse.Namespace) -> None:
    """10,000 samples on 256 pixels."""
    for cell_arcsec in 60, 240, 480:
        job = replace(
            workload("paper-small").every(50), size=256, cell_rad=cell_arcsec * workloads.ARCSEC
        )
        planning = timed(partial(plan_for, job, args.threads), 20)[0]
        data = {"vis": job.noise(), "npix_x": job.size, "npix_y": job.size}
        calls = [
            partial(gridder.vis2dirty, **data, **job.arguments(epsilon, args.threads))
            for gridder, epsilon in ((wgridder, 1e-4), (ducc0.wgridder, 1e-3))
        ]
        print(
            f"{cell_arcsec} arcsec: planning {planning * 1e3:.1f} ms, "
            f"in all {timed(calls[0], 20)[0] * 1e3:.1f} ms, "
            f"{ratios_in_turn(calls, 41)[1]:.1f} times as fast as ducc0"
        )


def startup(args: argparse.Namespace) -> None:
    """A whole process that makes one small image."""
    code = "import rascil_hankel as h\n"
    code += "h.Plan([[1, 2, 3], [3, 2, 90]], [3e8], 64, 0.01).invert([[1j], [1]])"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        call = partial(subprocess.run, [sys.executable, "-c", code], env=environment, check=True)
        print(f"first {timed(call, 1)[0]:.1f} s, later {timed(call)[0]:.2f} s")


def adapter(args: argparse.Namespace) -> None:
    """HankelWProjection on datasets of the framework's layout, over the array functions."""
    for name in "paper-small", "mwa", "meerkat":
        job = workload(name)
        data, axis = job.noise(np.float64), (np.arange(job.size) - job.size / 2) * job.cell_rad
        weights, flags, dims = (
            np.ones(data.shape),
            np.full(data.shape, 0),
            ("time", "baselines", "frequency", "polarisation"),
        )
        variables = {
            k: (dims, v[None, ..., None])
            for k, v in {"vis": data, "weight": weights, "flags": flags}.items()
        }
        variables["uvw"] = (*dims[:2], "spatial"), job.uvw_m[None]
        centre = {"phasecentre": SkyCoord(0, 0, unit="rad")}
        vis = xr.Dataset(variables, {"frequency": job.freq_hz, "polarisation": ["I"]}, centre)
        model = np.random.default_rng(0).random((job.size, job.size))
        coordinates = {"frequency": job.freq_hz[:1], "polarisation": ["I"], "x": axis, "y": axis}
        image = xr.Dataset({"pixels": ((*dims[2:], "y", "x"), model[None, None])}, coordinates)
        shared = job.arguments(1e-4, args.threads) | {"uvw": job.uvw_m[:, [1, 0, 2]] * [1, -1, 1]}
        plain = {
            "invert": partial(
                wgridder.vis2dirty,
                vis=data,
                wgt=weights,
                npix_x=job.size,
                npix_y=job.size,
                **shared,
            ),
            "predict": partial(wgridder.dirty2vis, dirty=model, **shared),
        }
        for direction, call in plain.items():
            # A cache of no size drops the plan, so the third call makes it and the fourth has it.
            sizes_mb = 0, 1024, 1024
            gridders = (HankelWProjection(threads=args.threads, cache_mb=mb) for mb in sizes_mb)
            calls = call, *(partial(getattr(g, direction), vis, image) for g in gridders)
            _, first, _, kept = ratios_in_turn(calls, 15) - 1
            print(f"{name} {direction}: first call {first:+.0%}, with its plan kept {kept:+.0%}")


def cluster(args: argparse.Namespace) -> None:
    """Local Dask workers of one thread each."""
    from distributed import Client

    warnings.filterwarnings("ignore", "Sending large graph")  # the data start here, as NumPy's
    job = workload("mwa")
    problem = job.uvw_m, job.freq_hz, job.noise(), job.size, job.cell_rad
    print(f"no cluster, 1 thread: {timed(lambda: plan_for(job, 1).invert(problem[2]))[0]:.2f} s")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    for workers in sorted({1, args.threads}):
        with Client(n_workers=workers, threads_per_worker=1, **local):
            call = partial(distributed.invert, *problem, settings=Settings(threads=1))
            print(f"{workers} workers: {timed(call)[0]:.2f} s")


SECTIONS = {
    f.__name__: f for f in (arrays, accuracy, scaling, reuse, small, startup, adapter, cluster)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--output", type=Path, default=Path(), help="a folder for the plot")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()}")
    sys.stdout.reconfigure(line_buffering=True)
    compile_loops()
    for section in args.sections or SECTIONS:
        print(f"# {section}: {SECTIONS[section].__doc__}")
        SECTIONS[section](args)
