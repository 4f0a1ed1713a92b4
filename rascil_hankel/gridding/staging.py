"""From the index and the caller's arrays into a batch, and results back out of one."""

from typing import NamedTuple

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.jit import inline
from rascil_hankel.compiled.records import record
from rascil_hankel.compiled.simd import (
    LANES,
    join,
    load,
    pair_total,
    prefetch,
)
from rascil_hankel.gridding.batch import BATCH, Batch
from rascil_hankel.gridding.index import RUN_BITS, Work
from rascil_hankel.gridding.samples import Samples, folded, tile_of

_RUNS_AHEAD = 8
_MERGED = -1  # in place of a row, for a run of nodes

#: The segment, the run, and how many of that run's samples are done.
Cursor = tuple[int, int, int]


@record
class Data(NamedTuple):
    """Visibilities [0, row, channel, plane], their weights, and a factor on both."""

    vis: Array
    weights: Array
    gain: float
    nodes: Array  # [node, plane]: the merged rows' values, in which those factors are included


@inline
def first_cursor(work: Work, piece: int) -> Cursor:
    segment = work.first_segment[piece]
    return segment, work.segments[segment, 0], 0


@inline
def next_batch(
    work: Work, piece: int, cursor: Cursor, samples: Samples, data: Data, batch: Batch
) -> tuple[int, int, Cursor]:
    """Fill in `batch.runs` and `batch.places`. Returns the numbers of runs and of samples."""
    segment, run, done = cursor
    runs, count, end = 0, 0, work.first_segment[piece + 1]
    per_metre, own = samples.channels.per_metre, data.vis.shape[2]
    while count < BATCH and segment < end:
        _prefetch_runs(work, run, samples, data)
        row, first, length = _unpack(work, run)
        u, v, w, sign = folded(samples, row)
        # The run's first channel fixes the tile's edge, exactly as it did for the index.
        left = tile_of(u * per_metre[first], samples.size_u)[1]
        top = tile_of(v * per_metre[first], samples.size_v)[1]
        taken = min(length - done, BATCH - count)
        if first < own:
            batch.runs[runs, 0], batch.runs[runs, 1] = row, first + done
        else:
            batch.runs[runs, 0] = _MERGED
            batch.runs[runs, 1] = samples.channels.places[row] + first + done
        batch.runs[runs, 2], batch.runs[runs, 3] = taken, sign
        for channel in range(first + done, first + done + taken):
            scale, at = per_metre[np.uint64(channel)], np.uint64(count)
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
def _prefetch_runs(work: Work, run: int, samples: Samples, data: Data) -> None:
    """The values of a later run, and from still later, what is needed to find them."""
    places, last = samples.channels.places, len(work.runs) - 1
    row = _unpack(work, min(run + 2 * _RUNS_AHEAD, last))[0]
    prefetch(np.int64(samples.uvw_m.ctypes.data) + 24 * row + 8)
    if len(places):
        prefetch(np.int64(places.ctypes.data) + 8 * row)
    row, first, length = _unpack(work, min(run + _RUNS_AHEAD, last))
    if first < data.vis.shape[2]:
        _, row_step, step, _ = data.vis.strides
        start = np.int64(data.vis.ctypes.data) + row * row_step + first * step
    else:
        step = data.nodes.strides[0]
        start = np.int64(data.nodes.ctypes.data) + (places[row] + first) * step
    span = min((length - 1) * step, 1024)
    prefetch(start + span)
    while span > 0:
        span -= 64
        prefetch(start + max(span, 0))


@inline
def weighted(value: complex, weight: float) -> tuple[float, float]:
    """NaN under a zero weight is no data."""
    return (value.real * weight, value.imag * weight) if weight != 0 else (0.0, 0.0)


@inline
def _run(batch: Batch, run: int) -> tuple[int, range, float]:
    """Its row, its channels or nodes, and -1 if it is conjugated."""
    first = batch.runs[run, 1]
    return batch.runs[run, 0], range(first, first + batch.runs[run, 2]), batch.runs[run, 3] * 1.0


@inline
def read(batch: Batch, runs: int, data: Data) -> float:
    """Fetch the weighted values. Returns the summed size of those not merged, to show any NaN."""
    size = 0.0
    for plane in range(len(batch.values)):
        values, at = batch.values[plane], np.uint64(0)
        for run in range(runs):
            row, channels, conjugation = _run(batch, run)
            if row == _MERGED:
                for node in channels:
                    merged = data.nodes[np.uint64(node), plane]
                    values[at, 0], values[at, 1] = merged.real, merged.imag * conjugation
                    at += np.uint64(1)
                continue
            vis, weights = data.vis[0, row, :, plane], data.weights[0, row, :, plane]
            for channel in channels:
                weight = weights[np.uint64(channel)] * data.gain
                real, imaginary = weighted(vis[np.uint64(channel)], weight)
                values[at, 0], values[at, 1] = real, imaginary * conjugation
                size += abs(real) + abs(imaginary)
                at += np.uint64(1)
    return size


@inline
def write(batch: Batch, runs: int, data: Data, add: bool) -> None:
    """The conjugates of the sums, as visibilities. To `add` reads fresh pages, which is slower."""
    for plane in range(len(batch.sums)):
        at = BATCH * plane
        for run in range(runs):
            row, channels, conjugation = _run(batch, run)
            if row == _MERGED:
                for node in channels:
                    value = _sum(batch, at, 1.0, conjugation)
                    _put(data.nodes[:, plane], node, value, add)
                    at += 1
                continue
            vis, weights = data.vis[0, row, :, plane], data.weights[0, row, :, plane]
            for channel in channels:
                value = _sum(batch, at, weights[np.uint64(channel)] * data.gain, conjugation)
                _put(vis, channel, value, add)
                at += 1


@inline
def _sum(batch: Batch, sample: int, weight: float, conjugation: float) -> complex:
    sums = batch.sums
    low, high = join(load(sums, 2 * LANES * sample), load(sums, 2 * LANES * sample + LANES))
    real, imaginary = pair_total(low + high)
    return complex(real * weight, imaginary * weight * -conjugation)


@inline
def _put(values: Array, index: int, value: complex, add: bool) -> None:
    values[np.uint64(index)] = values[np.uint64(index)] + value if add else value
