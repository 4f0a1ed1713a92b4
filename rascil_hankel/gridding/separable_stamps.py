"""The separable kernel, stamped on a tile or summed against it. A vector is 8 cells along u."""

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.jit import inline, inner
from rascil_hankel.compiled.simd import (
    LANES,
    PAIRS,
    like,
    load,
    load_doubled,
    load_pair,
    load_splat,
    pair_signs,
    store,
    where_less,
)
from rascil_hankel.gridding.batch import BATCH, SERIES, Batch, Stack, cell_and_fraction, horner
from rascil_hankel.kernels.bundle import Kernel


@inline
def _prepare(batch: Batch, count: int, kernel: Kernel, stack: Stack) -> None:
    for sample in range(count):
        support, at = kernel.shapes[0, 0], sample * SERIES
        odd = support & 1
        column, u = cell_and_fraction(batch.places[0, sample])
        row, v = cell_and_fraction(batch.places[1, sample])
        u, v = u + 0.5 * odd, v + 0.5 * odd
        right, down = odd & (u >= 1), odd & (v >= 1)
        along_v = horner(kernel, 0, 0, v - down - 0.5)
        if kernel.w_step:
            w = batch.places[2, sample]
            tap = min(max(stack.centre - int(w), 0), support - 1)
            store(batch.series, at, horner(kernel, 0, 0, w - (stack.centre - tap) - 0.5))
            along_v = along_v * load_splat(batch.series, at + tap)
        store(batch.series, at, horner(kernel, 0, 0, u - right - 0.5))
        store(batch.series, at + LANES, along_v)
        column, row = column + right + 1 - odd, row + down + 1 - odd
        batch.shapes[sample, 0] = 2 * (row * stack.side + column)


@inner
def spread(batch: Batch, count: int, kernel: Kernel, stack: Stack, tile: Array) -> None:
    planes, pitch, support = len(batch.values), 2 * stack.side, kernel.shapes[0, 0]
    _prepare(batch, count, kernel, stack)
    for sample in range(count):
        taps = sample * SERIES
        for plane in range(planes):
            value = load_pair(batch.values, 2 * (plane * BATCH + sample))
            for column in range(0, support, PAIRS):
                along_u = load_doubled(batch.series, taps + column) * value
                at = batch.shapes[sample, 0] + plane * stack.side * pitch + 2 * column
                for tap in range(taps + LANES, taps + LANES + support):
                    store(tile, at, load(tile, at) + along_u * load_splat(batch.series, tap))
                    at += pitch


@inner
def collect(batch: Batch, count: int, kernel: Kernel, stack: Stack, tile: Array) -> None:
    planes, pitch, support = len(batch.values), 2 * stack.side, kernel.shapes[0, 0]
    _prepare(batch, count, kernel, stack)
    for sample in range(count):
        taps = sample * SERIES
        for plane in range(planes):
            weighted = like(tile, 0)
            for column in range(0, support, PAIRS):
                down = like(tile, 0)
                at = batch.shapes[sample, 0] + plane * stack.side * pitch + 2 * column
                for tap in range(taps + LANES, taps + LANES + support):
                    down = down + load(tile, at) * load_splat(batch.series, tap)
                    at += pitch
                weighted = weighted + down * load_doubled(batch.series, taps + column)
            to = 2 * LANES * (plane * BATCH + sample)
            imaginary = where_less(pair_signs(tile), 0, 0, weighted)
            store(batch.sums, to, weighted - imaginary)
            store(batch.sums, to + LANES, imaginary)
