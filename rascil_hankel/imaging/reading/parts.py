"""A job's division into parts, which are read one after another.

A part has all the samples of some groups of planes. It is as large as fits in memory, since then
the file is read the fewest times.
"""

from itertools import pairwise
from typing import NamedTuple

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.choosing import Timeline, in_band
from rascil_hankel.formats.observation import Block, Window
from rascil_hankel.imaging.reading.job import Job

_FEW_PLANES = 8  # whose images may be held at once, however large
_BLOCK_SAMPLES = 1 << 18
_MOST_GROWTH = 16  # of a block, so that each plane of a cube has rows enough in it
_HELD_PIXEL_BYTES = 16  # of a plane's sum, and of the batch's sum that is added to it


class Part(NamedTuple):
    blocks: list[Block]
    planes: range
    fits: bool  # in memory, so that each plane is one batch
    factors: dict[int, Array] | None = None  # by weighting grid, where a first pass has made them


def blocks_of(windows: list[Window], bands: int = 1) -> list[Block]:
    samples = _BLOCK_SAMPLES * min(max(bands // 32, 1), _MOST_GROWTH)
    return [block for window in windows for block in window.blocks(samples)]


def divided(job: Job, timeline: Timeline | None, edges: Array, workers: int) -> list[Part]:
    """Each part is an interval, or some of its bands; or several, if the file mixes their rows.

    `edges` are the intervals' steps of time.
    """
    selection = job.selection

    def windows_during(intervals: range) -> list[Window]:
        steps = edges[intervals.start], edges[intervals.stop]
        return timeline.narrowed(selection.windows, steps) if timeline else selection.windows

    each_interval = [windows_during(range(at, at + 1)) for at in range(selection.intervals)]
    # Where the intervals' rows are mixed, reading each by itself reads the file so many times.
    readings = sum(map(_rows_read, each_interval)) // _rows_read(selection.windows)

    def parts_of(planes: int) -> list[Part]:
        together = max(min(readings, planes // selection.bands), 1)
        parts = []
        for first in range(0, selection.intervals, together):
            intervals = range(first, min(first + together, selection.intervals))
            windows = windows_during(intervals)
            for bands in _even_runs(selection.bands, longest=max(planes, job.group_size)):
                parts.append(_part(job, windows, intervals, bands))
        return parts

    planes = _planes_in_a_part(job, max(map(job.sample_bytes, each_interval)), workers)
    parts = parts_of(planes)
    # A clean needs all of a group's samples at hand, so what does not fit must be one group.
    while job.is_cleaned and planes > job.group_size and not all(part.fits for part in parts):
        planes //= 2
        parts = parts_of(planes)
    return parts


def _part(job: Job, windows: list[Window], intervals: range, bands: range) -> Part:
    spans_hz = job.selection.spans_hz
    if len(bands) < len(spans_hz):
        windows = in_band(windows, spans_hz[bands[0], 0], spans_hz[bands[-1], 1])
    first = intervals.start * len(spans_hz) + bands.start
    return Part(
        blocks=blocks_of(windows, len(bands)),
        planes=range(first, first + len(intervals) * len(bands)),
        fits=job.sample_bytes(windows) <= job.batch_bytes,
    )


def _even_runs(count: int, longest: int) -> list[range]:
    runs = -(-count // longest)
    return [range(a, b) for a, b in pairwise(count * run // runs for run in range(runs + 1))]


def _planes_in_a_part(job: Job, interval_bytes: int, workers: int) -> int:
    """A part holds its planes' samples or, if no clean needs those, their images where far less."""
    selection = job.selection
    by_samples = job.batch_bytes * selection.bands // interval_bytes
    by_images = max(job.batch_bytes // (_HELD_PIXEL_BYTES * job.pixels), _FEW_PLANES)
    planes = by_samples if job.is_cleaned or 2 * by_samples >= by_images else by_images
    if workers and job.is_cleaned:  # each returns a whole part's images at once
        return min(planes, _FEW_PLANES, selection.planes // workers)
    if workers and selection.planes >= 2 * workers:
        return min(planes, by_images, selection.planes // workers)
    return planes


def _rows_read(windows: list[Window]) -> int:
    return sum(max(len(window.rows), window.grain) for window in windows)
