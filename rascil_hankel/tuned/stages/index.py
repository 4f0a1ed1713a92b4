"""The order in which samples are gridded: runs of channels, by w-stack and tile.

The visibilities themselves are never sorted or copied.
"""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.jit import any_layout, inline, loop
from rascil_hankel.compiled.records import record
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.stages.samples import TILE, Samples, channels_of, folded, tile_of

RUN_BITS = 8
MAX_ROWS, MAX_CHANNELS = 2**32 - 1, 2 ** (32 - RUN_BITS)
_TILE_BITS = 20  # a key is (w bin, tile along u, tile along v)
_SLICE_SAMPLES = 1 << 22
_SEGMENT_SAMPLES = 4096
#: `channels` is the first channel << RUN_BITS | the length - 1.
_RUN = np.dtype([("row", "u4"), ("channels", "u4")])
#: Consecutive runs of one key.
_SEGMENT = np.dtype([("key", "i8"), ("first", "i8"), ("end", "i8"), ("samples", "i8")])


@record
class Work(NamedTuple):
    """One stack's pieces of work, each with a private tile, in order of tile along u."""

    runs: Array
    segments: Array
    first_segment: Array  # [piece + 1]
    tile_u: Array  # [piece]
    tile_v: Array


@record
class _Bins(NamedTuple):
    of_step: Array
    edges: Array  # in steps from w = 0


class Index:
    """Every selected sample, grouped by bin of w and by tile."""

    def __init__(self, samples: Samples, mask: Array, bin_of_step: Array, team: Team) -> None:
        edges = np.searchsorted(bin_of_step, np.arange(bin_of_step[-1] + 2)) + samples.w_origin
        edges[0], edges[-1] = -np.inf, np.inf
        bins = _Bins(bin_of_step, edges)

        def sort(rows: slice) -> tuple[Array, Array]:
            return _sort_rows(samples, any_layout(mask), bins, rows.start, rows.stop)

        rows, channels = mask.shape
        parts = team.map(sort, team.slices(rows, _SLICE_SAMPLES // channels))
        self._threads = team.size
        self.runs = np.concatenate([runs.view(np.uint64) for runs, _ in parts]).view(_RUN)
        before = 0
        for runs, segments in parts:
            segments["first"] += before
            segments["end"] += before
            before += len(runs)
        segments = np.concatenate([part.view(np.int64) for _, part in parts]).view(_SEGMENT)
        self._segments = segments.take(np.argsort(segments["key"], kind="stable"))
        self.bins, self._tiles = np.divmod(self._segments["key"], 1 << 2 * _TILE_BITS)

    def work(self, first_bin: int, end_bin: int) -> Work:
        """The samples of a range of bins. A crowded tile becomes several pieces."""
        start, stop = np.searchsorted(self.bins, [first_bin, end_bin])
        chosen = start + np.argsort(self._tiles[start:stop], kind="stable")
        segments = self._segments.take(chosen)
        tiles, before = self._tiles[chosen], np.cumsum(segments["samples"])
        share = max(_SEGMENT_SAMPLES, int(before[-1]) // (64 * self._threads))
        shares, opens = before // share, np.ones(len(chosen) + 1, bool)
        opens[1:-1] = (tiles[1:] != tiles[:-1]) | (shares[1:] != shares[:-1])
        first = np.flatnonzero(opens)
        tile_u, tile_v = np.divmod(tiles[first[:-1]], 1 << _TILE_BITS)
        return Work(self.runs, segments, first, tile_u, tile_v)


@loop
def _sort_rows(
    samples: Samples, mask: Array, bins: _Bins, start: int, stop: int
) -> tuple[Array, Array]:
    """Runs in order of segment, and the segments."""
    most = (stop - start) * mask.shape[2]
    found, keys = np.empty(most, _RUN), np.empty(most, np.int64)
    count = _find_runs(samples, mask, bins, start, stop, found, keys)

    bits = 1
    tiles = (samples.size_u // TILE + 1) * (samples.size_v // TILE + 1)
    while 1 << bits < 2 * min(count, tiles * len(bins.edges)):
        bits += 1
    slots, segments = np.zeros(1 << bits, np.int32), np.empty(count + 1, _SEGMENT)
    used = _name_segments(found, keys, count, slots, bits, segments)

    runs, at = np.empty(count, _RUN), 0
    for number in range(1, used + 1):
        segment = segments[number]
        segment.first, segment.end, at = at, at, at + segment.end
    for run in range(count):
        segment = segments[keys[run]]
        runs[segment.end] = found[run]
        segment.end += 1
    return runs, segments[1 : used + 1]


@inline
def _find_runs(
    samples: Samples,
    mask: Array,
    bins: _Bins,
    start: int,
    stop: int,
    found: Array,
    keys: Array,
) -> int:
    count, per_metre = 0, samples.channels.per_metre
    for row in range(start, stop):
        u, v, w, _ = folded(samples, row)
        channel, end = channels_of(samples.channels, row)
        merged = channel > 0
        while channel < end:
            first, scale = channel, per_metre[channel]
            channel += 1
            if not (merged or mask[0, row, first]):
                continue
            tile_u, left, width = tile_of(u * scale, samples.size_u)
            tile_v, top, height = tile_of(v * scale, samples.size_v)
            step = min(max(int(w * scale - samples.w_origin), 0), len(bins.of_step) - 1)
            w_bin = bins.of_step[np.uint64(step)]
            if channel < end:
                scales = _narrowed((0.0, np.inf), u, left, left + width)
                scales = _narrowed(scales, v, top, top + height)
                low, high = _narrowed(scales, w, bins.edges[w_bin], bins.edges[w_bin + 1])
                last = min(end, first + (1 << RUN_BITS))
                while channel < last and low <= per_metre[np.uint64(channel)] < high:
                    if not (merged or mask[0, row, np.uint64(channel)]):
                        break
                    channel += 1
            found[count].row, found[count].channels = row, first << RUN_BITS | channel - first - 1
            keys[count] = (w_bin << _TILE_BITS | tile_u) << _TILE_BITS | tile_v
            count += 1
    return count


@inline
def _narrowed(
    scales: tuple[float, float], factor: float, start: float, stop: float
) -> tuple[float, float]:
    """To those that put `factor * scale` between start and stop, as nearly as rounding allows."""
    if factor == 0:
        return scales
    a, b = start / factor, stop / factor
    return max(scales[0], min(a, b)), min(scales[1], max(a, b))


@inline
def _name_segments(
    found: Array, keys: Array, count: int, slots: Array, bits: int, segments: Array
) -> int:
    """Replace each key by the number of its segment, from 1. `slots` is a hash table of them.

    Each segment is left as if it began at run 0.
    """
    used = 0
    for run in range(count):
        key = keys[run]
        slot = (key * 0x2545F4914F6CDD1D >> 64 - bits) & len(slots) - 1
        while slots[slot] and segments[slots[slot]].key != key:
            slot = (slot + 1) & len(slots) - 1
        if not slots[slot] or segments[slots[slot]].samples >= _SEGMENT_SAMPLES:
            used += 1
            slots[slot] = used
            segments[used].key, segments[used].end, segments[used].samples = key, 0, 0
        keys[run] = slots[slot]
        segment = segments[slots[slot]]
        segment.end += 1
        segment.samples += (found[run].channels & (1 << RUN_BITS) - 1) + 1
    return used
