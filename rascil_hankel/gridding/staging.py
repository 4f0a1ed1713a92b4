"""From the index and the caller's arrays into a batch, and results back out of one."""

from typing import NamedTuple

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.jit import inline
from rascil_hankel.compiled.simd import (
    LANES,
    load,
    pair_signs,
    pair_total,
    prefetch,
    swap,
    where_less,
)
from rascil_hankel.gridding.batch import BATCH, Batch
from rascil_hankel.gridding.index import RUN_BITS, Work
from rascil_hankel.gridding.samples import Samples, folded, tile_of

_RUNS_AHEAD = 8

#: The segment, the run, and how many of that run's samples are done.
Cursor = tuple[int, int, int]


class Data(NamedTuple):
    """Visibilities [0, row, channel, plane], their weights, and a factor on both."""

    vis: Array
    weights: Array
    gain: float


@inline
def first_cursor(work: Work, piece: int) -> Cursor:
    segment = work.first_segment[piece]
    return segment, work.segments[segment, 0], 0


@inline
def next_batch(
    work: Work, piece: int, cursor: Cursor, samples: Samples, vis: Array, batch: Batch
) -> tuple[int, int, Cursor]:
    """Fill in `batch.runs` and `batch.places`. Returns the numbers of runs and of samples."""
    segment, run, done = cursor
    runs, count, end = 0, 0, work.first_segment[piece + 1]
    while count < BATCH and segment < end:
        _prefetch_run(work, min(run + _RUNS_AHEAD, len(work.runs) - 1), samples, vis)
        row, first, length = _unpack(work, run)
        u, v, w, sign = folded(samples, row)
        # The run's first channel fixes the tile's edge, exactly as it did for the index.
        left = tile_of(u * samples.per_metre[first], samples.size_u)[1]
        top = tile_of(v * samples.per_metre[first], samples.size_v)[1]
        taken = min(length - done, BATCH - count)
        batch.runs[runs, 0], batch.runs[runs, 1] = row, first + done
        batch.runs[runs, 2], batch.runs[runs, 3] = taken, sign
        for channel in range(first + done, first + done + taken):
            scale, at = samples.per_metre[np.uint64(channel)], np.uint64(count)
            batch.places[0, at], batch.places[1, at] = u * scale - left, v * scale - top
            batch.places[2, at] = w * scale - samples.w_origin
            count += 1
        runs, done = runs + 1, done + taken
        if done == length:
            run, done = run + 1, 0
            if run == work.segments[segment, 1]:
                segment += 1
                run = work.segments[min(segment, end - 1), 0]
    return runs, count, (segment, run, done)


@inline
def _unpack(work: Work, run: int) -> tuple[int, int, int]:
    """A run's row, first channel and length."""
    channels = np.int64(work.runs[run, 1])
    return (
        int(work.runs[run, 0]),
        int(channels >> RUN_BITS),
        int(channels & (1 << RUN_BITS) - 1) + 1,
    )


@inline
def _prefetch_run(work: Work, run: int, samples: Samples, vis: Array) -> None:
    row, channel, length = _unpack(work, run)
    prefetch(np.int64(samples.uvw_m.ctypes.data) + 24 * row + 8)
    first = np.int64(vis.ctypes.data) + row * vis.strides[1] + channel * vis.strides[2]
    span = min((length - 1) * vis.strides[2], 1024)
    prefetch(first + span)
    while span > 0:
        span -= 64
        prefetch(first + max(span, 0))


@inline
def read(batch: Batch, runs: int, data: Data) -> float:
    """Fetch the weighted values. Returns their summed size, which shows any NaN."""
    size = 0.0
    for plane in range(len(batch.values)):
        values, at = batch.values[plane], np.uint64(0)
        for run in range(runs):
            row, first, conjugation = (
                np.uint64(batch.runs[run, 0]),
                batch.runs[run, 1],
                batch.runs[run, 3] * 1.0,
            )
            vis, weights = data.vis[0, row, :, plane], data.weights[0, row, :, plane]
            for channel in range(first, first + batch.runs[run, 2]):
                weight, value = weights[np.uint64(channel)] * data.gain, vis[np.uint64(channel)]
                real = imaginary = 0.0
                if weight != 0:  # NaN under a zero weight is no data
                    real, imaginary = value.real * weight, value.imag * weight * conjugation
                values[at, 0], values[at, 1] = real, imaginary
                size += abs(real) + abs(imaginary)
                at += np.uint64(1)
    return size


@inline
def write(batch: Batch, runs: int, data: Data, add: bool) -> None:
    """The conjugates of the sums, as visibilities. To `add` reads fresh pages, which is slower."""
    sums = batch.sums
    for plane in range(len(sums)):
        at = 2 * LANES * BATCH * plane
        for run in range(runs):
            row, first, conjugation = (
                np.uint64(batch.runs[run, 0]),
                batch.runs[run, 1],
                -batch.runs[run, 3] * 1.0,
            )
            vis, weights = data.vis[0, row, :, plane], data.weights[0, row, :, plane]
            for channel in range(first, first + batch.runs[run, 2]):
                direct, crossed = load(sums, at), load(sums, at + LANES)
                pairs = where_less(
                    pair_signs(sums), 0, direct - swap(direct), crossed + swap(crossed)
                )
                real, imaginary = pair_total(pairs)
                weight = weights[np.uint64(channel)] * data.gain
                value = complex(real * weight, imaginary * weight * conjugation)
                vis[np.uint64(channel)] = vis[np.uint64(channel)] + value if add else value
                at += 2 * LANES
