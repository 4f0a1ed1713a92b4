"""The figures of docs/performance.md, beyond its first table.

python -m examples.benchmarks.gridder [SECTION ...] [--threads N] [--output FOLDER]
"""

import argparse
import math
import os
import shutil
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
from unittest import mock

import ducc0.wgridder
import numpy as np
import xarray as xr
from astropy.coordinates import SkyCoord
from matplotlib.figure import Figure

from examples import workloads
from examples.workloads import Workload, relative_error, timed, workload
from rascil_hankel import HankelWProjection, Plan, Settings, distributed, wgridder
from rascil_hankel.tuned.design import shared_design

PIXELS = 200  # at which errors are measured


class Contest:
    """One workload's data, and the right answers at random pixels and rows."""

    def __init__(self, job: Workload, threads: int) -> None:
        self.job, self.threads, self.vis = job, threads, job.noise()
        x, y = np.divmod(np.random.default_rng(2).choice(job.size**2, PIXELS, False), job.size)
        on_sky = np.hypot(x - job.size // 2, y - job.size // 2) * job.cell_rad < 0.999
        self.pixels, self.rows = (x[on_sky], y[on_sky]), slice(None, None, job.samples // 4000 + 1)
        self.extras = job.weights(np.float32)
        factors = np.broadcast_to(math.prod(self.extras.values()), self.vis.shape)
        self.want = (
            job.direct_image(self.vis.astype(complex) * factors, *self.pixels),
            job.direct_vis(*self.pixels, self.rows) * factors[self.rows],
        )

    def run(
        self, gridder: Any, epsilon: float, predict: bool, repeats: int = 3
    ) -> tuple[float, float]:
        """Seconds, planning included, and the measured error."""
        real, size = real_for(epsilon), self.job.size
        shared = self.job.arguments(epsilon, self.threads) | self.extras
        if self.extras:
            shared["wgt"] = shared["wgt"].astype(real)
        best_of = partial(timed, repeats=repeats, patience_s=60 if gridder is wgridder else 3)
        if predict:
            model = np.full((size, size), 0, real)
            model[self.pixels] = 1
            seconds, vis = best_of(partial(first_call, gridder.dirty2vis, dirty=model, **shared))
            return seconds, relative_error(vis[self.rows], self.want[1])
        shared |= {"vis": self.vis.astype(np.result_type(real, 1j)), "npix_x": size, "npix_y": size}
        seconds, image = best_of(partial(first_call, gridder.vis2dirty, **shared))
        return seconds, relative_error(image[self.pixels], self.want[0])


def real_for(epsilon: float) -> type:
    return np.float32 if epsilon >= 1e-5 else np.float64


def first_call(function: Callable[..., Any], **arguments: Any) -> Any:
    """With no kernel's design left from an earlier one. Plans are never kept here."""
    shared_design.cache_clear()
    return function(**arguments)


def plan_for(job: Workload, threads: int, mask: Any = None) -> Plan:
    options = {"epsilon": job.epsilon, "centre": job.centre, "mask": mask, "threads": threads}
    return Plan(job.uvw_m, job.freq_hz, job.size, job.cell_rad, **options)


def peak_mb(call: Callable[[], Any]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def ratios_in_turn(calls: Sequence[Callable[[], Any]], rounds: int = 5) -> np.ndarray:
    """Median times over the first call's. They take turns, so that a slow spell hits them all."""
    seconds = np.array([[timed(call, 1)[0] for call in calls] for _ in range(rounds)])
    return np.median(seconds / seconds[:, :1], axis=0)


def accuracy(args: argparse.Namespace) -> None:
    """Time against measured error, in a wide field and in three cases that favour ducc0."""
    paper, meerkat = workload("paper-small"), workload("meerkat").every(11)
    cases = {
        "wide field": paper,
        "narrow field": replace(meerkat, size=2048),
        "facet": replace(meerkat, size=2048, centre=(0.01, 0.02)),
        "no w-term": replace(meerkat, size=2048, w_term=False),
    }
    figure = Figure((8, 6), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True).flat
    for axes, (name, job) in zip(panels, cases.items(), strict=True):
        contest = Contest(job, args.threads)
        for predict, style in (False, "o-"), (True, "s--"):
            direction = "predict" if predict else "invert"
            ours = np.array([contest.run(wgridder, 4 * 10.0**-d, predict) for d in (2, 4, 7, 10)])
            peer = np.array(
                [contest.run(ducc0.wgridder, 10.0**-d, predict) for d in (1, 3, 5, 8, 11)]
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
        print(f"{name}: {ratio:.2f} times as long, {peak_mb(call):.0f} MB beside the data")


def reuse(args: argparse.Namespace) -> None:
    """A plan used again, several planes in one pass, and the normal operator."""
    seconds, plan = timed(partial(plan_for, job := workload("mwa"), args.threads))
    calls = [partial(plan.invert, job.noise(planes=(planes,))) for planes in (1, 4)]
    four = ratios_in_turn(calls)[1] / 4
    print(f"mwa: a plan {seconds:.2f} s, then each invert {timed(calls[0])[0]:.2f} s")
    print(f"4 planes in one pass take {four:.0%} of separate calls")
    for name in "flagged", "paper-small":
        extras = (job := workload(name)).weights(np.float32)
        plan, weights = plan_for(job, args.threads, extras.get("mask")), extras.get("wgt")
        image = np.ones((job.size, job.size), np.float32)

        def two_calls(plan: Plan = plan, image: Any = image, weights: Any = weights) -> Any:
            return plan.invert(plan.predict(image), weights)

        calls = [two_calls, partial(plan.normal, image, weights)]
        share, memory = (
            ratios_in_turn(calls, 9)[1],
            " and ".join(f"{peak_mb(c):.0f}" for c in calls),
        )
        print(f"{name}: normal takes {share:.0%} of two calls' time; they need {memory} MB")


def small(args: argparse.Namespace) -> None:
    """10,000 samples on 256 pixels: a first call, and one with its plan kept."""
    for cell_arcsec in 60, 480:
        job = replace(
            workload("paper-small").every(50), size=256, cell_rad=cell_arcsec * workloads.ARCSEC
        )
        data = {"vis": job.noise(), "npix_x": job.size, "npix_y": job.size}
        ours, peer = (
            partial(first_call, gridder.vis2dirty, **data, **job.arguments(epsilon, args.threads))
            for gridder, epsilon in ((wgridder, 1e-4), (ducc0.wgridder, 1e-3))
        )
        for name, cache_mb in ("kept", None), ("first", 0):
            wgridder.set_cache_mb(cache_mb)
            ratio = ratios_in_turn([ours, peer], 41)[1]
            ms = timed(ours, 20)[0] * 1e3
            print(f"{cell_arcsec} arcsec, {name}: {ms:.1f} ms, {ratio:.1f} times as fast")


def startup(args: argparse.Namespace) -> None:
    """A whole process that makes one small image."""
    code = "import rascil_hankel as h\n"
    code += "h.Plan([[1, 2, 3], [3, 2, 90]], [3e8], 64, 0.01).invert([[1j], [1]])"
    with tempfile.TemporaryDirectory() as folder:
        # A copy, which finds none of the loops that have been compiled ahead.
        package, caches = Path(wgridder.__file__).parents[1], shutil.ignore_patterns("__pycache__")
        shutil.copytree(package, Path(folder, package.name), ignore=caches)
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": folder}
        command = [sys.executable, "-c", code]
        call = partial(subprocess.run, command, env=environment, cwd=folder, check=True)
        print(f"first {timed(call, 1)[0]:.1f} s, later {timed(call)[0]:.2f} s")


def adapter(args: argparse.Namespace) -> None:
    """The share of HankelWProjection's call that is not its plan's, with four polarisations."""
    job = workload("paper-small")
    data, axis = (
        job.noise(np.float64, (4,))[None],
        (np.arange(job.size) - job.size / 2) * job.cell_rad,
    )
    dims = "time", "baselines", "frequency", "polarisation"
    cells = {"vis": data, "weight": np.ones(data.shape), "flags": np.full(data.shape, 0)}
    variables: dict[str, Any] = {name: (dims, values) for name, values in cells.items()}
    variables["uvw"] = (*dims[:2], "spatial"), job.uvw_m[None]
    coordinates = {"frequency": job.freq_hz, "polarisation": ["XX", "XY", "YX", "YY"]}
    vis = xr.Dataset(variables, coordinates, {"phasecentre": SkyCoord(0, 0, unit="rad")})
    coordinates |= {"polarisation": list("IQUV"), "x": axis, "y": axis}
    image = xr.Dataset(
        {"pixels": ((*dims[2:], "y", "x"), np.ones((1, 4, job.size, job.size)))}, coordinates
    )
    gridder = HankelWProjection(threads=args.threads)
    for direction in "invert", "predict":
        within, own = [], getattr(Plan, direction)

        def watched(*arguments: Any, own: Any = own, within: Any = within) -> Any:
            seconds, result = timed(partial(own, *arguments), 1)
            within.append(seconds)
            return result

        with mock.patch.object(Plan, direction, watched):
            whole = [
                timed(partial(getattr(gridder, direction), vis, image), 1)[0] for _ in range(7)
            ]
        share = 1 - np.median(np.divide(within, whole))
        print(f"{direction}: {share:.0%} of {np.median(whole):.2f} s")


def cluster(args: argparse.Namespace) -> None:
    """Local Dask workers of one thread each, on two jobs of over 20 s."""
    import dask.array
    from distributed import Client

    warnings.filterwarnings("ignore", "Sending large graph")  # uvw starts here, as NumPy's
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        "memory_limit": 0,
    }
    settings, low = Settings(epsilon=1e-9, threads=1), workload("ska-low")
    more_channels = replace(low, size=4096, freq_hz=np.linspace(140e6, 180e6, 32))
    for job in low, more_channels:
        vis = dask.array.ones((len(job.uvw_m), len(job.freq_hz)), dtype=complex)
        problem = job.uvw_m, job.freq_hz, vis, job.size, job.cell_rad
        for workers in sorted({1, args.threads}):
            with Client(n_workers=workers, threads_per_worker=1, **local):
                seconds = timed(partial(distributed.invert, *problem, settings=settings), 2, 99)[0]
            print(f"{job.samples:,} samples, {job.size} pixels, {workers} workers: {seconds:.1f} s")


SECTIONS = {f.__name__: f for f in (accuracy, scaling, reuse, small, startup, adapter, cluster)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--output", type=Path, default=Path(), help="a folder for the plot")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()}")
    sys.stdout.reconfigure(line_buffering=True)
    wgridder.set_cache_mb(0)
    for section in args.sections or SECTIONS:
        print(f"# {section}: {SECTIONS[section].__doc__}")
        SECTIONS[section](args)
