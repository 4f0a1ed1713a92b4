"""The least time that an invert's chosen work could take, at this machine's own rates.

python -m examples.benchmarks.bounds [JOB ...]

Each rate is that of one thread on data in its cache. Planning, sorting, merging, phase screens and
the taps of the product and separable kernels count as free, and two threads as twice as fast.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from examples.workloads import Workload, timed, workload
from rascil_hankel import Plan
from rascil_hankel.compiled.arguments import Reals
from rascil_hankel.compiled.buffers import aligned_copy
from rascil_hankel.compiled.jit import loop
from rascil_hankel.compiled.simd import LANES, PAIRS, load, opaque, store
from rascil_hankel.tuned.kernels.interface import Kernel
from rascil_hankel.tuned.kernels.radial.footprints import OCTET
from rascil_hankel.tuned.pipeline import Pipeline
from rascil_hankel.tuned.stages.fft import Fft, make_fft, transform

JOBS = "mwa", "mwa-dumps", "meerkat", "meerkat-dumps", "cube", "facet", "all-sky", "tight", "small"
THREADS = 2
_LINE, _REPEATS, _CHAINS, _FRESH_BYTES = 2400, 2000, 8, 1 << 28


class Work(NamedTuple):
    """In single precision, so a double counts twice. As rates, each is in nanoseconds for one."""

    fft_points: float
    cells: float  # that are added to a tile
    series_terms: float  # of the radial kernel, at one cell
    fresh_bytes: float  # of the image


@loop
def _transform_often(fft: Fft, line: Reals) -> None:
    for _ in range(_REPEATS):
        transform(fft, line)


@loop
def _add_often(tile: Reals) -> None:
    """Off the cache lines, as a stamp's rows are."""
    for _ in range(_REPEATS):
        at = 2
        while at + LANES < len(tile):
            store(tile, at, load(tile, at) + 1.0)
            at = opaque(at + 2 * LANES)


@loop
def _multiply_often(values: Reals) -> None:
    x = a = load(values, 0)
    b, c, d, e, f, g, h = x + 1, x + 2, x + 3, x + 4, x + 5, x + 6, x + 7
    for _ in range(_REPEATS * _LINE):
        a, b, c, d = a * x + x, b * x + x, c * x + x, d * x + x
        e, f, g, h = e * x + x, f * x + x, g * x + x, h * x + x
    store(values, 0, a + b + c + d + e + f + g + h)


def rates() -> Work:
    def nanoseconds(call: Callable[[], object], count: float) -> float:
        return timed(call, 7, np.inf)[0] * 1e9 / count

    fft, line = make_fft(_LINE, np.float32), aligned_copy(np.zeros(_LINE * LANES, np.float32))
    tile, rows = line[: 256 * LANES].copy(), 128
    return Work(
        fft_points=nanoseconds(lambda: _transform_often(fft, line), _REPEATS * _LINE * PAIRS),
        cells=nanoseconds(lambda: _add_often(aligned_copy(tile)), _REPEATS * rows * PAIRS),
        series_terms=nanoseconds(
            lambda: _multiply_often(line[:LANES] * 0), _REPEATS * _LINE * _CHAINS * PAIRS
        ),
        fresh_bytes=nanoseconds(lambda: np.ones(_FRESH_BYTES, np.uint8), _FRESH_BYTES),
    )


def fft_points(pipeline: Pipeline) -> float:
    """Of the stacks. The resampling of a real image adds half a point for each pixel."""
    (x, y), stacks = pipeline.design.kernel.axes, pipeline.stacking.layout.stacks
    return PAIRS * stacks["strips"].sum() * y.size + len(stacks) * y.count * x.size


def least_stamp(kernel: Kernel) -> tuple[float, float]:
    """The cells of one sample, and their terms of a radial series."""
    if kernel.name != "radial":
        stacks = kernel.along_w.each if kernel.name == "separable" else 1
        return stacks * min(kernel.supports()) ** 2, 0
    shapes = kernel.stamps.tables.shapes
    cells = 4 * OCTET * (shapes["end"] - shapes["first"]).min()
    return cells, cells * shapes["terms"].min()


def work_of(plan: Plan, size: int) -> Work:
    pipeline, choices = plan._pipeline, plan.choices
    kernel, samples = pipeline.design.kernel, choices["gridded_samples"]
    is_resampled = choices["snapshot"] or kernel.axes[1].fine_period
    points = fft_points(pipeline) + (size**2 / 2 if is_resampled else 0)
    cells, terms = least_stamp(kernel)
    width = np.dtype(kernel.dtype).itemsize / 4
    return Work(*width * np.array([points, samples * cells, samples * terms, 4 * size**2]))


def planned(job: Workload) -> Plan:
    arguments = job.arguments(job.epsilon, THREADS)
    return Plan(
        job.uvw_m,
        job.freq_hz,
        job.size,
        job.cell_rad,
        epsilon=job.epsilon,
        centre=job.centre,
        w_term=arguments["do_wgridding"],
        mask=job.weights(np.float32).get("mask"),
        threads=THREADS,
    )


if __name__ == "__main__":
    nanoseconds = rates()
    print(", ".join(f"{name} {ns:.3f} ns" for name, ns in nanoseconds._asdict().items()))
    for name in sys.argv[1:] or JOBS:
        work = np.sum([work_of(planned(call), call.size) for call in workload(name).calls()], 0)
        millions = " | ".join(f"{amount / 1e6:,.0f}" for amount in work)
        print(f"| {name} | {millions} | {work @ nanoseconds / THREADS / 1e9:.2g} s |")
