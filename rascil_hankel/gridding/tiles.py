"""Visibilities to a stack's tiles and back. Each piece of work owns its tile: nothing is locked."""

from typing import NamedTuple

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.jit import inline, inner, loop
from rascil_hankel.compiled.simd import LANES, like, load, pair_signs, prefetch, store, total
from rascil_hankel.compiled.threads import draw
from rascil_hankel.gridding import radial_stamps, separable_stamps
from rascil_hankel.gridding.batch import BATCH, Batch, Stack
from rascil_hankel.gridding.fft import clear
from rascil_hankel.gridding.index import RUN_BITS, Work
from rascil_hankel.gridding.samples import TILE, Samples, cell_of, folded
from rascil_hankel.kernels.bundle import Kernel

_BATCHES_IN_SINGLE = 16  # then a tile is added to its double-precision sum
_RUNS_AHEAD = 8


class Data(NamedTuple):
    """Visibilities [0, row, channel, plane], their weights, and a factor on both."""

    vis: Array
    weights: Array
    gain: float


@loop
def grid_tiles(
    tickets: Array,
    samples: Samples,
    work: Work,
    kernel: Kernel,
    stack: Stack,
    data: Data,
    tiles: Array,
    batch: Batch,
    sums: Array,
) -> float:
    """Fill `tiles[piece, real]`. Returns the summed size of the values, to show any NaN."""
    size, vectors = 0.0, tiles.shape[1] // LANES
    for piece in draw(tickets, len(tiles)):
        tile = tiles[piece]
        clear(tile, vectors)
        cursor, batches = _first_sample(work, piece), 0
        while cursor[0] < work.first_segment[piece + 1]:
            count, cursor = _next_samples(work, piece, cursor, samples, data.vis, batch)
            count, found = _read(batch, count, data)
            size += found
            if batches and batches % _BATCHES_IN_SINGLE == 0:
                _bank(tile, sums, batches > _BATCHES_IN_SINGLE)
            _place(batch, count, samples)
            if kernel.radial:
                radial_stamps.spread(batch, count, kernel, stack, tile)
            else:
                separable_stamps.spread(batch, count, kernel, stack, tile)
            batches += 1
        if batches > _BATCHES_IN_SINGLE:
            for at in range(0, len(tile), LANES):
                store(tile, at, load(tile, at) + like(tile, load(sums, at)))
    return size


@loop
def degrid_tiles(
    tickets: Array,
    samples: Samples,
    work: Work,
    kernel: Kernel,
    stack: Stack,
    data: Data,
    tiles: Array,
    batch: Batch,
) -> None:
    """Add to `data.vis`, from tiles that hold the conjugate of the grid."""
    for piece in draw(tickets, len(tiles)):
        cursor = _first_sample(work, piece)
        while cursor[0] < work.first_segment[piece + 1]:
            count, cursor = _next_samples(work, piece, cursor, samples, data.vis, batch)
            _place(batch, count, samples)
            if kernel.radial:
                radial_stamps.collect(batch, count, kernel, stack, tiles[piece])
            else:
                separable_stamps.collect(batch, count, kernel, stack, tiles[piece])
            _write(batch, count, data)


@inline
def _first_sample(work: Work, piece: int) -> tuple[int, int, int]:
    """A cursor: the segment, the run, and the samples of that run that are done."""
    segment = work.first_segment[piece]
    return segment, work.segments[segment, 0], 0


@inline
def _next_samples(
    work: Work, piece: int, cursor: tuple[int, int, int], samples: Samples, vis: Array, batch: Batch
) -> tuple[int, tuple[int, int, int]]:
    segment, run, done = cursor
    count, end = 0, work.first_segment[piece + 1]
    while count < BATCH and segment < end:
        _prefetch_run(work, min(run + _RUNS_AHEAD, len(work.runs) - 1), samples, vis)
        row, channels = work.runs[run, 0], np.int64(work.runs[run, 1])
        length = (channels & (1 << RUN_BITS) - 1) + 1
        while done < length and count < BATCH:
            batch.origin[count, 0], batch.origin[count, 1] = row, (channels >> RUN_BITS) + done
            count += 1
            done += 1
        if done == length:
            run, done = run + 1, 0
            if run == work.segments[segment, 1]:
                segment += 1
                run = work.segments[min(segment, end - 1), 0]
    return count, (segment, run, done)


@inline
def _prefetch_run(work: Work, run: int, samples: Samples, vis: Array) -> None:
    row, channels = np.int64(work.runs[run, 0]), np.int64(work.runs[run, 1])
    prefetch(np.int64(samples.uvw_m.ctypes.data) + 24 * row + 8)
    first = (
        np.int64(vis.ctypes.data) + row * vis.strides[1] + (channels >> RUN_BITS) * vis.strides[2]
    )
    span = min((channels & (1 << RUN_BITS) - 1) * vis.strides[2], 1024)
    prefetch(first + span)
    while span > 0:
        span -= 64
        prefetch(first + max(span, 0))


@inner
def _place(batch: Batch, count: int, samples: Samples) -> None:
    for sample in range(count):
        u, v, w, sign = folded(samples, batch.origin[sample, 0])
        scale = samples.per_metre[batch.origin[sample, 1]]
        u, v = u * scale, v * scale
        batch.cells[sample, 0] = cell_of(u, samples.size_u) & TILE - 1
        batch.cells[sample, 1] = cell_of(v, samples.size_v) & TILE - 1
        batch.places[sample, 0], batch.places[sample, 1] = u - np.floor(u), v - np.floor(v)
        batch.places[sample, 2] = w * scale - samples.w_origin
        batch.origin[sample, 2] = sign
        for plane in range(batch.values.shape[1]):
            batch.values[sample, plane, 1] *= sign


@inline
def _read(batch: Batch, count: int, data: Data) -> tuple[int, float]:
    """Fetch the weighted values, and drop the samples that have none."""
    kept, summed = 0, 0.0
    for sample in range(count):
        row, channel = batch.origin[sample, 0], batch.origin[sample, 1]
        size = 0.0
        for plane in range(batch.values.shape[1]):
            weight, value = data.weights[0, row, channel, plane], data.vis[0, row, channel, plane]
            real = imaginary = 0.0
            if weight != 0:  # NaN under a zero weight is no data
                real, imaginary = data.gain * value.real * weight, data.gain * value.imag * weight
            batch.values[kept, plane, 0], batch.values[kept, plane, 1] = real, imaginary
            size += abs(real) + abs(imaginary)
        batch.origin[kept, 0], batch.origin[kept, 1] = row, channel
        if size != 0:
            kept += 1
        summed += size
    return kept, summed


@inline
def _write(batch: Batch, count: int, data: Data) -> None:
    planes, sums = batch.values.shape[1], batch.sums
    for sample in range(count):
        row, channel = batch.origin[sample, 0], batch.origin[sample, 1]
        for plane in range(planes):
            at = 2 * LANES * (sample * planes + plane)
            factor = -data.gain * data.weights[0, row, channel, plane]
            real = total(load(sums, at) * pair_signs(sums)) * factor
            imaginary = total(load(sums, at + LANES)) * factor * batch.origin[sample, 2]
            data.vis[0, row, channel, plane] += complex(real, imaginary)


@inner
def _bank(tile: Array, sums: Array, started: bool) -> None:
    for at in range(0, len(tile), LANES):
        banked = load(sums, at) if started else like(sums, 0)
        store(sums, at, banked + like(sums, load(tile, at)))
        store(tile, at, like(tile, 0))
