"""What is to be imaged, and its division into parts that are read one after another."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.settings import Settings
from rascil_hankel.formats.choosing import Timeline, in_band
from rascil_hankel.formats.observation import Block, Window
from rascil_hankel.imaging.batches import COPIES, ROW_BYTES, batch_bytes
from rascil_hankel.imaging.selection import Selection
from rascil_hankel.imaging.weighting import WeightGrid

SINGLE_PRECISION_EPSILON = 1e-6
_FEW_PLANES = 8  # whose images may be held at once, however large
_BLOCK_SAMPLES = 1 << 18
_MOST_GROWTH = 16  # of a block, so that each plane of a cube has rows enough in it


@dataclass(frozen=True)
class Job:
    selection: Selection
    shape: tuple[int, int]  # x, y
    cell_rad: float
    settings: Settings
    scheme: str = "natural"
    robust: float = 0.0
    psf: bool = False
    centre: tuple[float, float] = (0.0, 0.0)  # l and m
    memory_mb: int | None = None

    @property
    def batch_bytes(self) -> int:
        return batch_bytes(self.memory_mb, self.shape)

    @property
    def memory_bytes(self) -> int:
        return COPIES * self.batch_bytes

    @property
    def weight_grid(self) -> WeightGrid:
        return WeightGrid(self.shape, self.cell_rad, self.scheme, self.robust)

    @property
    def pixels(self) -> int:
        """In the images of one plane."""
        return math.prod(self.shape) * len(self.selection.polarisations) * (1 + self.psf)

    def sample_bytes(self, windows: list[Window]) -> int:
        each = len(self.selection.polarisations) * (24 if self.selection.double else 12)
        return sum(w.row_count * (each * len(w.freq_hz) + ROW_BYTES) for w in windows)


class Part(NamedTuple):
    """All the samples of some planes."""

    blocks: list[Block]
    planes: int
    fits: bool  # in memory, so that each plane is one batch
    factors: dict[int, Array] | None = None  # of the weighting, by plane, if it does not fit


def blocks_of(windows: list[Window], bands: int = 1) -> list[Block]:
    samples = _BLOCK_SAMPLES * min(max(bands // 32, 1), _MOST_GROWTH)
    return [block for window in windows for block in window.blocks(samples)]


def part_of(job: Job, windows: list[Window], intervals: int, bands: int) -> Part:
    fits = job.sample_bytes(windows) <= job.batch_bytes
    return Part(blocks_of(windows, bands), intervals * bands, fits)


def divided(job: Job, timeline: Timeline | None, edges: Array, workers: int = 0) -> list[Part]:
    """Each is an interval, or some of its bands; or several, if the file mixes their rows.

    `edges` are the intervals' steps of time. Each of the `workers` returns a whole part at once.
    """
    selection = job.selection

    def during(first: int, end: int) -> list[Window]:
        steps = edges[first], edges[min(end, selection.intervals)]
        return timeline.narrowed(selection.windows, steps) if timeline else selection.windows

    intervals = [during(first, first + 1) for first in range(selection.intervals)]
    fitting = job.batch_bytes * selection.bands // max(map(job.sample_bytes, intervals))
    held = max(job.batch_bytes // (16 * job.pixels), _FEW_PLANES)
    planes = fitting if 2 * fitting >= held else held
    if workers and selection.planes >= 2 * workers:
        planes = min(planes, held, selection.planes // workers)
    rereads = sum(map(_rows_read, intervals)) // _rows_read(selection.windows)
    together = max(min(rereads, planes // selection.bands), 1)
    cuts = -(-selection.bands // planes)
    parts = []
    for first in range(0, selection.intervals, together):
        windows, count = during(first, first + together), len(intervals[first : first + together])
        for low, end in pairwise(np.arange(cuts + 1) * selection.bands // cuts):
            limits_hz = selection.spans_hz[low, 0], selection.spans_hz[end - 1, 1]
            if own := in_band(windows, *limits_hz) if cuts > 1 else windows:
                parts.append(part_of(job, own, count, int(end - low)))
    return parts


def _rows_read(windows: list[Window]) -> int:
    return sum(max(len(window.rows), window.grain) for window in windows)


def needs_double(settings: Settings) -> bool:
    """For the values on their way. Sums over batches add to their rounding."""
    return settings.method == "auto" and (
        settings.epsilon < 10 * SINGLE_PRECISION_EPSILON or settings.precision == "double"
    )


def plan_centre(centre: tuple[float, float]) -> tuple[float, float]:
    return centre[1], -centre[0]


def plan_uvw(uvw: Array) -> Array:
    """A file's sum has exp(-2 pi i ...), and its l falls as x grows. A plan's axes are [y, x]."""
    return uvw[:, [1, 0, 2]] * [-1, 1, -1]
