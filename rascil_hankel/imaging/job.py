"""What is to be imaged, and its division into parts that are read one after another.

An image's planes are its bands, for one interval after another. A part has all the samples of some
planes. It is as large as fits in memory, since then the file is read the fewest times.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.settings import Settings
from rascil_hankel.formats.choosing import Timeline, in_band
from rascil_hankel.formats.observation import Block, Window
from rascil_hankel.imaging.batches import COPIES, ROW_BYTES, batch_bytes
from rascil_hankel.imaging.operator import PixelGrid
from rascil_hankel.imaging.selection import Selection
from rascil_hankel.imaging.weighting import WeightGrid, Weighting

SINGLE_PRECISION_EPSILON = 1e-6
_FEW_PLANES = 8  # whose images may be held at once, however large
_BLOCK_SAMPLES = 1 << 18
_MOST_GROWTH = 16  # of a block, so that each plane of a cube has rows enough in it
_HELD_PIXEL_BYTES = 16  # of a plane's sum, and of the batch's sum that is added to it


@dataclass(frozen=True)
class ImagingJob:
    selection: Selection
    shape: tuple[int, int]  # x, y
    cell_rad: float
    settings: Settings
    weighting: Weighting
    psf: bool = False
    centre: tuple[float, float] = (0.0, 0.0)  # l and m
    memory_mb: int | None = None

    @property
    def grid(self) -> PixelGrid:
        return PixelGrid(self.shape, (self.cell_rad, self.cell_rad), self.centre)

    @property
    def batch_bytes(self) -> int:
        return batch_bytes(self.memory_mb, self.shape)

    @property
    def memory_bytes(self) -> int:
        return COPIES * self.batch_bytes

    @property
    def weight_grid(self) -> WeightGrid:
        return WeightGrid(self.shape, self.cell_rad, self.weighting)

    def weight_grid_of(self, plane: int) -> int:
        """The number of the grid on which a plane is weighted: its own, or its interval's."""
        return plane // self.selection.bands if self.weighting.joins_bands else plane

    @property
    def pixels(self) -> int:
        """In the images of one plane."""
        return math.prod(self.shape) * len(self.selection.polarisations) * (2 if self.psf else 1)

    def sample_bytes(self, windows: list[Window]) -> int:
        """Of their values, weights and coordinates, once they are read."""
        cell_bytes = len(self.selection.polarisations) * (24 if self.selection.double else 12)
        return sum(w.row_count * (cell_bytes * len(w.freq_hz) + ROW_BYTES) for w in windows)

    def in_bands(self, windows: list[Window], bands: range) -> list[Window]:
        spans_hz = self.selection.spans_hz
        if len(bands) == len(spans_hz):
            return windows
        return in_band(windows, spans_hz[bands[0], 0], spans_hz[bands[-1], 1])


class Part(NamedTuple):
    """All the samples of some planes."""

    blocks: list[Block]
    planes: int
    fits: bool  # in memory, so that each plane is one batch
    factors: dict[int, Array] | None = None  # by weighting grid, where a first pass has made them


def blocks_of(windows: list[Window], bands: int = 1) -> list[Block]:
    samples = _BLOCK_SAMPLES * min(max(bands // 32, 1), _MOST_GROWTH)
    return [block for window in windows for block in window.blocks(samples)]


def part_of(job: ImagingJob, windows: list[Window], intervals: int, bands: int) -> Part:
    fits = job.sample_bytes(windows) <= job.batch_bytes
    return Part(blocks_of(windows, bands), intervals * bands, fits)


def divided(job: ImagingJob, timeline: Timeline | None, edges: Array, workers: int) -> list[Part]:
    """Each part is an interval, or some of its bands; or several, if the file mixes their rows.

    `edges` are the intervals' steps of time.
    """
    selection = job.selection

    def windows_during(intervals: range) -> list[Window]:
        steps = edges[intervals.start], edges[intervals.stop]
        return timeline.narrowed(selection.windows, steps) if timeline else selection.windows

    each_interval = [windows_during(range(at, at + 1)) for at in range(selection.intervals)]
    planes = _planes_in_a_part(job, max(map(job.sample_bytes, each_interval)), workers)
    # Where the intervals' rows are mixed, reading each by itself reads the file so many times.
    readings = sum(map(_rows_read, each_interval)) // _rows_read(selection.windows)
    intervals_together = max(min(readings, planes // selection.bands), 1)
    parts = []
    for first in range(0, selection.intervals, intervals_together):
        intervals = range(first, min(first + intervals_together, selection.intervals))
        interval_windows = windows_during(intervals)
        for bands in even_runs(selection.bands, longest=planes):
            if windows := job.in_bands(interval_windows, bands):
                parts.append(part_of(job, windows, len(intervals), len(bands)))
    return parts


def even_runs(count: int, longest: int) -> list[range]:
    runs = -(-count // longest)
    return [range(a, b) for a, b in pairwise(count * run // runs for run in range(runs + 1))]


def _planes_in_a_part(job: ImagingJob, interval_bytes: int, workers: int) -> int:
    """A part holds either its planes' samples or their images, whichever allows far more planes."""
    selection = job.selection
    by_samples = job.batch_bytes * selection.bands // interval_bytes
    by_images = max(job.batch_bytes // (_HELD_PIXEL_BYTES * job.pixels), _FEW_PLANES)
    planes = by_samples if 2 * by_samples >= by_images else by_images
    if workers and selection.planes >= 2 * workers:  # each returns a whole part's images at once
        return min(planes, by_images, selection.planes // workers)
    return planes


def _rows_read(windows: list[Window]) -> int:
    return sum(max(len(window.rows), window.grain) for window in windows)


def needs_double(settings: Settings) -> bool:
    """For the values on their way. Sums over batches add to their rounding."""
    return settings.method == "auto" and (
        settings.epsilon < 10 * SINGLE_PRECISION_EPSILON or settings.precision == "double"
    )
