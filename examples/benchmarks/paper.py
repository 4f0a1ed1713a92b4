"""Tables 1 and 2 and every sweep of Lucas, Skipper & Scaife (2019). docs/paper.md reports them.

python -m examples.benchmarks.paper [--quick] [--casa-python PYTHON] [--output FOLDER] [PART ...]
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from examples.workloads import Workload
from rascil_hankel import Settings, SupportWarning, make_plan, simulate
from rascil_hankel.cli.main import main

FIELD_RAD = np.radians(2048 / 60)
METHODS = ("wp-fft", "wp-hankel")
#: The setting of each sweep, its values, and its values in quick mode.
SWEEPS: dict[str, tuple[list[Any], list[Any]]] = {
    "num_wplanes": ([16, 32, 64, 128, 256, 1024], [4, 16]),
    "size": ([1024, 2048, 4096, 8192, 16384], [512, 1024]),
    "max_support": ([31, 63, 127, 255, 511], [15, 31]),
    "truncation_percent": ([0.01, 0.1, 1, 10], [1, 10]),
    "oversampling": ([1, 2, 4, 8, 16], [2, 4]),
}


@dataclass(frozen=True)
class Run:
    seconds: float
    kernel_seconds: float
    peaks_jy: np.ndarray
    positions: np.ndarray  # [source, (l, m)]


def find_peaks(image: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The height and the place of the highest point within 2 pixels of each source, by splines."""
    cell, fine = FIELD_RAD / len(image), np.linspace(-2, 2, 201)
    heights, places = [], []
    for x, y in np.rint(sources[:, :2] / cell).astype(int) + len(image) // 2:
        patch = image[x - 12 : x + 13, y - 12 : y + 13].astype(float)
        values = ndimage.map_coordinates(
            patch, np.meshgrid(fine + 12, fine + 12, indexing="ij"), order=5
        )
        heights.append(values.max())
        places.append(fine[list(np.unravel_index(values.argmax(), values.shape))] + (x, y))
    return np.array(heights), (np.array(places) - len(image) // 2) * cell


class Experiments:
    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.times = args, 24 if args.quick else 1440
        self.small, self.large = (512, 1024) if args.quick else (2048, 16384)
        self.skies = {name: simulate.observe(name, self.times) for name in simulate.SKIES}
        for method in ("auto", *METHODS):  # compiling is not timed
            self.run(method, 512, **({} if method == "auto" else {"num_wplanes": 2}))

    def run(self, method: str, size: int, sky_name: str = "5diag", **settings: Any) -> Run:
        if self.args.quick and method in METHODS:
            settings = {"num_wplanes": 8, "max_support": 31, "oversampling": 4} | settings
        sky, chosen = self.skies[sky_name], Settings(method=method, divide_by_n=False, **settings)
        vis, start = sky.vis.astype(np.complex64) / len(sky.vis), time.perf_counter()
        plan = make_plan(sky.uvw_m, sky.freq_hz, size, FIELD_RAD / size, chosen)
        image = plan.invert(vis)
        seconds = time.perf_counter() - start
        return Run(seconds, plan.timings.get("kernels", 0), *find_peaks(image, sky.sources))

    def tables(self) -> None:
        sky = self.skies["5diag"]
        job = Workload(sky.uvw_m, sky.freq_hz, self.large, FIELD_RAD / self.large)
        x, y = sky.sources[:, :2].T / job.cell_rad + job.size // 2
        exact = job.direct_image(sky.vis, x, y) * (1 + job.directions(x, y)[:, 2]) / len(sky.vis)
        print("direct sum: peaks", np.round(exact, 4))
        for size in self.large, self.small:
            for method in "wp-off", *METHODS, "auto":
                one, two = (
                    min(
                        (
                            self.run(method, size, threads=n)
                            for _ in range(1 if self.args.quick else 2)
                        ),
                        key=lambda run: run.seconds,
                    )
                    for n in (1, 2)
                )
                print(
                    f"{size} {method}: peaks {np.round(two.peaks_jy, 4)}, {one.seconds:.2f} s on 1 "
                    f"thread, {two.seconds:.2f} s on 2 ({one.seconds / two.seconds / 2:.0%}), "
                    f"kernels {two.kernel_seconds:.2f} s"
                )

    def sweeps(self) -> None:
        exact = self.run("auto", self.small, epsilon=1e-5).peaks_jy[-1]
        figure = Figure((13, 5.2), layout="constrained")
        columns = figure.subplots(2, len(SWEEPS), sharex="col", sharey="row").T
        for (top, bottom), (name, choices) in zip(columns, SWEEPS.items(), strict=True):
            values = choices[self.args.quick]
            curves = {"wp-fft": ("wp-fft", {}), "wp-hankel": ("wp-hankel", {})}
            if name == "oversampling":
                curves["wp-hankel, linear"] = "wp-hankel", {"interpolation": "linear"}
            for colour, (label, (method, fixed)) in enumerate(curves.items()):
                runs = [
                    self.run(method, **{"size": self.small, name: value}, **fixed)
                    for value in values
                    if (method, value) != ("wp-fft", 511)  # 128 FFTs of 8192 x 8192 take minutes
                ]
                tried = values[: len(runs)]
                errors = [abs(run.peaks_jy[-1] - exact) for run in runs]
                style = {
                    "color": f"C{colour}",
                    "marker": "osx"[colour],
                    "ms": 7 - 3 * (colour == 1),
                }
                top.loglog(tried, [run.seconds for run in runs], label=label, **style)
                top.loglog(
                    tried,
                    [run.kernel_seconds for run in runs],
                    ls=":",
                    label=f"{label}: kernels",
                    **style,
                )
                bottom.loglog(tried, errors, **style)
                rows = zip(tried, errors, runs, strict=True)
                print(
                    f"{name}, {label}:",
                    ", ".join(f"{v}: {e:.3f} Jy {run.seconds:.1f} s" for v, e, run in rows),
                )
            bottom.set_xticks(values, map(str, values), fontsize=8)
            bottom.set_xticks([], minor=True)
            bottom.set_xlabel(name)
        columns[0, 0].set_ylabel("time (s)")
        columns[0, 1].set_ylabel("error of the outermost peak (Jy)")
        figure.legend(*top.get_legend_handles_labels(), loc="outside upper center", ncols=6)
        figure.savefig(self.args.output / "paper-sweeps.png", dpi=90)

    def casa(self) -> None:
        """Each source's errors, against the tuned path at 1e-5, since sources bias one another."""
        figure = Figure((10, 6), layout="constrained")
        for (top, bottom), name in zip(
            figure.subplots(2, 2, sharex=True, sharey="row").T, self.skies, strict=True
        ):
            sources = self.skies[name].sources
            exact = self.run("auto", self.small, name, epsilon=1e-5)
            runs = {method: self.run(method, self.small, name) for method in METHODS}
            if self.args.casa_python:
                runs["CASA"] = Run(0, 0, *find_peaks(self.casa_image(name), sources))
            degrees = np.degrees(np.arcsin(np.hypot(*sources[:, :2].T)))
            for marker, (label, run) in zip("o+x", runs.items(), strict=False):
                amplitude = 100 * (run.peaks_jy / exact.peaks_jy - 1)
                arcsec = np.degrees(np.hypot(*(run.positions - exact.positions).T)) * 3600
                top.plot(degrees, amplitude, marker, label=label, mfc="none")
                bottom.plot(degrees, arcsec, marker, mfc="none")
                print(
                    f"{name} {label}: amplitude error {np.abs(amplitude).mean():.2f}% mean, "
                    f"{np.abs(amplitude).max():.2f}% worst; "
                    f"position error {arcsec.mean():.1f} mean, {arcsec.max():.1f} worst (arcsec)"
                )
            top.set(title=name.upper(), ylabel="amplitude error (%)")
            bottom.set(xlabel="distance from the centre (deg)", ylabel="position error (arcsec)")
        top.legend()
        figure.savefig(self.args.output / "paper-casa.png", dpi=90)

    def casa_image(self, name: str) -> np.ndarray:
        """As [l, m]. CASA runs in its own Python, because it pins other versions."""
        with tempfile.TemporaryDirectory() as folder:
            main(["simulate", name, "--times", str(self.times), "--output", f"{folder}/sky.uvfits"])
            script = Path(__file__).resolve().with_name("casa_image.py")
            cell_arcsec = np.degrees(FIELD_RAD / self.small) * 3600
            subprocess.run(
                [self.args.casa_python, script, str(self.small), str(cell_arcsec)],
                cwd=folder,
                check=True,
            )
            return np.roll(np.load(f"{folder}/image.npy")[::-1], 1, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="tables, sweeps or casa")
    parser.add_argument("--quick", action="store_true", help="small and rough, to try the script")
    parser.add_argument("--casa-python", help="a Python that has casatasks")
    parser.add_argument("--output", type=Path, default=Path(), help="a folder for the plots")
    args = parser.parse_args()
    warnings.simplefilter("ignore", SupportWarning)  # the sweeps clip kernels on purpose
    sys.stdout.reconfigure(line_buffering=True)
    experiments = Experiments(args)
    for part in args.parts or ("tables", "sweeps", "casa"):
        getattr(experiments, part)()
