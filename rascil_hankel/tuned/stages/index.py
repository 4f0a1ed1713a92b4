"""The order in which samples are gridded: runs of channels, by w-stack and tile.

The visibilities themselves are never sorted or copied.
"""

from functools import partial
from typing import Annotated, NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import AnyFlags2, Dense, Doubles, Ints, ShortInts
from rascil_hankel.compiled.jit import inline, loop
from rascil_hankel.compiled.simd import look_up
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.stages.samples import TILE, Samples, channels_of, folded, in_data, tile_of

RUN_BITS = 8
MAX_ROWS, MAX_CHANNELS = 2**32 - 1, 2 ** (32 - RUN_BITS)
TILE_BITS = 20  # a key is (w bin, tile along u, tile along v)
_SLICE_SAMPLES = 1 << 22
#: `channels` is the first channel << RUN_BITS | the length - 1.
_RUN = np.dtype([("row", "u4"), ("channels", "u4")])
#: Consecutive runs of one key.
_SEGMENT = np.dtype([("key", "i8"), ("first", "i8"), ("end", "i8"), ("samples", "i8")])


Runs = Annotated[Array, Dense(_RUN)]
Segments = Annotated[Array, Dense(_SEGMENT)]


class _Bins(NamedTuple):
    of_step: Ints
    edges: Doubles  # in steps from w = 0


class Index:
    """Every selected sample, grouped by bin of w and by tile."""

    def __init__(
        self, samples: Samples, mask: Array, bin_of_step: Array, piece_samples: int, team: Team
    ) -> None:
        """A segment ends once it has `piece_samples`."""
        edges = np.searchsorted(bin_of_step, np.arange(bin_of_step[-1] + 2)) + samples.w_origin
        edges[0], edges[-1] = -np.inf, np.inf
        sort = partial(_sort_rows, samples, mask, _Bins(bin_of_step, edges), piece_samples)
        parts = team.map(
            sort, team.slices(len(samples.uvw_m), _SLICE_SAMPLES // samples.channels.widest)
        )
        self.runs, self.segments = parts[0] if len(parts) == 1 else _joined(parts, team)
        keys = self.segments["key"]
        self.bins, self.tiles = keys >> 2 * TILE_BITS, keys & (1 << 2 * TILE_BITS) - 1


def _sort_rows(
    samples: Samples, mask: Array, bins: _Bins, piece_samples: int, rows: slice
) -> tuple[Array, Array]:
    """Runs in order of segment, and the segments in order of key."""
    most = (rows.stop - rows.start) * samples.channels.widest
    found, keys = np.empty(most, _RUN), np.empty(most, np.int64)
    count = _find_runs(samples, mask, bins, rows.start, rows.stop, found, keys)
    tiles = (samples.size_u // TILE + 1) * (samples.size_v // TILE + 1)
    bits = (2 * min(count, tiles * len(bins.edges)) + 1).bit_length()
    slots, segments = np.zeros(1 << bits, np.int32), np.empty(count + 1, _SEGMENT)
    used = _name_segments(found, keys[:count], slots, bits, piece_samples, segments)
    order, runs = 1 + segments["key"][1 : used + 1].argsort(), np.empty(count, _RUN)
    _place_runs(found, keys[:count], order, segments, runs)
    return runs, segments.take(order)


def _joined(parts: list[tuple[Array, Array]], team: Team) -> tuple[Array, Array]:
    starts = np.cumsum([0, *(len(runs) for runs, _ in parts)]).tolist()
    runs = np.empty(starts[-1], np.uint64)

    def copy(number: int) -> None:
        part_runs, segments = parts[number]
        runs[starts[number] : starts[number + 1]] = part_runs.view(np.uint64)
        segments["first"] += starts[number]
        segments["end"] += starts[number]

    team.map(copy, range(len(parts)))
    segments = np.concatenate([part.view(np.int64) for _, part in parts]).view(_SEGMENT)
    return runs.view(_RUN), segments.take(segments["key"].argsort(kind="stable"))


@loop
def _find_runs(
    samples: Samples, mask: AnyFlags2, bins: _Bins, start: int, stop: int, found: Runs, keys: Ints
) -> int:
    count, per_metre = 0, samples.channels.per_metre
    for row in range(start, stop):
        u, v, w, _ = folded(samples, row)
        channel, end = channels_of(samples.channels, row)
        merged, (mask_row, offset) = (
            channel >= samples.channels.first_node,
            in_data(samples.channels, row),
        )
        while channel < end:
            first, scale = channel, look_up(per_metre, channel)
            channel += 1
            if not (merged or mask[mask_row, offset + first]):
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
                    if not (merged or mask[mask_row, offset + channel]):
                        break
                    channel += 1
            run = found[np.uint64(count)]
            run.row, run.channels = row, first << RUN_BITS | channel - first - 1
            keys[np.uint64(count)] = (w_bin << TILE_BITS | tile_u) << TILE_BITS | tile_v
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


@loop
def _name_segments(
    found: Runs, keys: Ints, slots: ShortInts, bits: int, most_samples: int, segments: Segments
) -> int:
    """Replace each key by the number of its segment, from 1. `slots` is a hash table of them.

    Each segment is left as if it began at run 0.
    """
    used, last_slot = 0, len(slots) - 1
    for run in range(len(keys)):
        key = keys[run]
        slot = (key * 0x2545F4914F6CDD1D >> 64 - bits) & last_slot
        number = look_up(slots, slot)
        while number and segments[np.uint64(number)].key != key:
            slot = (slot + 1) & last_slot
            number = look_up(slots, slot)
        if not number or segments[np.uint64(number)].samples >= most_samples:
            used += 1
            slots[slot], number = used, used
            segments[used].key, segments[used].end, segments[used].samples = key, 0, 0
        keys[run], segment = number, segments[np.uint64(number)]
        segment.end += 1
        segment.samples += (found[run].channels & (1 << RUN_BITS) - 1) + 1
    return used


@loop
def _place_runs(found: Runs, numbers: Ints, order: Ints, segments: Segments, runs: Runs) -> None:
    at = 0
    for number in order:
        segment = segments[number]
        segment.first, segment.end, at = at, at, at + segment.end
    for run in range(len(numbers)):
        segment = segments[np.uint64(numbers[run])]
        at, segment.end = segment.end, segment.end + 1
        runs[np.uint64(at)] = found[run]
