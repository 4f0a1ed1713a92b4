"""From the index and the caller's arrays into a batch, and results back out of one."""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import AnyComplexes3, AnyReals3, Complexes2, Doubles
from rascil_hankel.compiled.jit import inline
from rascil_hankel.compiled.simd import (
    LANES,
    address_of,
    loader,
    look_up,
    lowest_bit,
    prefetch,
    store,
    zero_pairs,
    zero_unless,
)
from rascil_hankel.core.arrays import Array
from rascil_hankel.kernels.phase import turn
from rascil_hankel.tuned.stages.batch import BATCH, StampBatch
from rascil_hankel.tuned.stages.index import RUN_BITS
from rascil_hankel.tuned.stages.samples import Samples, folded, in_data, tile_of
from rascil_hankel.tuned.stages.work import Pieces

_RUNS_AHEAD = 8
_load_four = loader(4)
_MERGED = -1  # in place of a row, for a run of nodes

#: The segment, the run, and how many of that run's samples are done.
Cursor = tuple[int, int, int]


class Data(NamedTuple):
    """Visibilities [row, channel, plane], their weights, and a factor on both."""

    vis: AnyComplexes3
    weights: AnyReals3
    gain: float
    paths_m: Doubles  # [row]: by which its phase is rotated; empty if none is
    nodes: Complexes2  # [node, plane]: the merged rows' values, with all of that applied


@inline
def first_cursor(pieces: Pieces, piece: int) -> Cursor:
    segment = pieces.first_segment[piece]
    return segment, pieces.segments[segment].first, 0


@inline
def next_batch(
    pieces: Pieces, piece: int, cursor: Cursor, samples: Samples, data: Data, batch: StampBatch
) -> tuple[int, int, Cursor]:
    """Fill in the batch's runs and coordinates. Returns the numbers of runs and of samples."""
    segment, run, done = cursor
    runs, count, end = 0, 0, pieces.first_segment[piece + 1]
    channels, per_metre = samples.channels, samples.channels.per_metre
    while count < BATCH and segment < end:
        _prefetch_runs(pieces, run, samples, data)
        row, first, length = _unpack(pieces, run)
        u, v, w, sign = folded(samples, row)
        # The run's first channel fixes the tile's edge, exactly as it did for the index.
        left = tile_of(u * look_up(per_metre, first), samples.size_u)[1]
        top = tile_of(v * look_up(per_metre, first), samples.size_v)[1]
        taken = min(length - done, BATCH - count)
        staged, path_m = batch.runs[runs], 0.0
        if first < channels.first_node:
            staged.row, offset = in_data(channels, row)
            staged.first = offset + first + done
            path_m = sign * data.paths_m[row] if len(data.paths_m) else 0.0
        else:
            staged.row, staged.first = _MERGED, look_up(channels.first_value, row) + first + done
        staged.length, staged.sign = taken, sign
        at = 0
        while at < taken:
            scales = _load_four(per_metre, first + done + at)
            store(batch.u, count + at, scales * u - left)
            store(batch.v, count + at, scales * v - top)
            store(batch.w, count + at, scales * w - samples.w_origin)
            store(batch.turns, count + at, scales * path_m)
            at += 4
        count += taken
        runs, done = runs + 1, done + taken
        if done == length:
            run, done = run + 1, 0
            if run == pieces.segments[segment].end:
                segment += 1
                run = pieces.segments[min(segment, end - 1)].first
    return runs, count, (segment, run, done)


@inline
def _unpack(pieces: Pieces, run: int) -> tuple[int, int, int]:
    """A run's row, first channel and length."""
    channels = np.int64(pieces.runs[np.uint64(run)].channels)
    return (
        int(pieces.runs[np.uint64(run)].row),
        int(channels >> RUN_BITS),
        int(channels & (1 << RUN_BITS) - 1) + 1,
    )


@inline
def _prefetch_runs(pieces: Pieces, run: int, samples: Samples, data: Data) -> None:
    """The values of a later run, and from still later, what is needed to find them."""
    first_value, last = samples.channels.first_value, len(pieces.runs) - 1
    row = _unpack(pieces, min(run + 2 * _RUNS_AHEAD, last))[0]
    for byte in 0, 16:  # u and w, which may lie in different cache lines
        prefetch(address_of(samples.uvw_m) + 24 * row + byte)
    if len(first_value):
        prefetch(address_of(first_value) + 8 * row)
    row, first, length = _unpack(pieces, min(run + _RUNS_AHEAD, last))
    if first < samples.channels.first_node:
        prefetch(address_of(data.paths_m) + 8 * row * (len(data.paths_m) > 0))
        row, offset = in_data(samples.channels, row)
        first += offset
        row_step, step, _ = data.weights.strides
        prefetch(address_of(data.weights) + row * row_step + first * step)
        row_step, step, _ = data.vis.strides
        start = address_of(data.vis) + row * row_step + first * step
    else:
        step = data.nodes.strides[0]
        start = address_of(data.nodes) + (look_up(first_value, row) + first) * step
    span = min((length - 1) * step, 1024)
    prefetch(start + span)
    while span > 0:
        span -= 64
        prefetch(start + max(span, 0))


@inline
def weighted(value: complex, weight: float, selected: bool) -> tuple[float, float]:
    """NaN under a zero weight is no data."""
    keep = selected & (weight != 0)
    return zero_unless(keep, value.real * weight), zero_unless(keep, value.imag * weight)


@inline
def rotate_batch(batch: StampBatch, count: int, data: Data) -> None:
    """After `read`, and before `write`, since a rotation is its own transpose."""
    for plane in range(len(batch.values) if len(data.paths_m) else 0):
        turn(batch.values, plane * BATCH, batch.turns, count)


@inline
def _run(batch: StampBatch, run: int) -> tuple[int, range, float]:
    """Its row, its channels or nodes, and -1 if it is conjugated."""
    staged = batch.runs[run]
    return staged.row, range(staged.first, staged.first + staged.length), staged.sign


@inline
def read(batch: StampBatch, runs: int, data: Data) -> float:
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
            for channel in channels:
                weight = data.weights[row, channel, plane] * data.gain
                real, imaginary = weighted(data.vis[row, channel, plane], weight, True)
                values[at, 0], values[at, 1] = real, imaginary * conjugation
                size += abs(real) + abs(imaginary)
                at += np.uint64(1)
    return size


@inline
def drop_zeros(batch: StampBatch, count: int) -> int:
    """Close up over the samples that are zero in every plane. Returns the number of the others."""
    values, zeros = batch.values, (1 << count) - 1
    for plane in range(len(values)):
        bits = 0
        for at in range(0, BATCH, LANES):
            bits |= zero_pairs(values, 2 * (plane * BATCH + at)) << at
        zeros &= bits
    if not zeros:
        return count
    kept, others = 0, ~zeros & (1 << count) - 1
    while others:
        sample, others, to = np.uint64(lowest_bit(others)), others & others - 1, np.uint64(kept)
        batch.u[to], batch.v[to], batch.w[to] = batch.u[sample], batch.v[sample], batch.w[sample]
        for plane in range(len(values)):
            source, target = values[plane, sample], values[plane, to]
            target[0], target[1] = source[0], source[1]
        kept += 1
    return kept


@inline
def write(batch: StampBatch, runs: int, data: Data, add: bool) -> None:
    """The conjugated values, as visibilities. To `add` reads fresh pages, which is slower."""
    for plane in range(len(batch.values)):
        values, at = batch.values[plane], np.uint64(0)
        for run in range(runs):
            row, channels, conjugation = _run(batch, run)
            if row == _MERGED:
                for node in channels:
                    value, to = _conjugate(values, at, 1.0, conjugation), (np.uint64(node), plane)
                    data.nodes[to] = data.nodes[to] + value if add else value
                    at += np.uint64(1)
                continue
            for channel in channels:
                sample = row, channel, plane
                value = _conjugate(values, at, data.weights[sample] * data.gain, conjugation)
                data.vis[sample] = data.vis[sample] + value if add else value
                at += np.uint64(1)


@inline
def _conjugate(values: Array, sample: np.uint64, weight: float, conjugation: float) -> complex:
    return complex(values[sample, 0] * weight, values[sample, 1] * weight * -conjugation)
