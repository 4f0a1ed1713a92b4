"""The separable kernel, stamped on a tile or summed against it. A vector is 8 cells along u."""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.buffers import aligned_empty
from rascil_hankel.compiled.jit import inline, method_of
from rascil_hankel.compiled.records import record
from rascil_hankel.compiled.simd import (
    LANES,
    PAIRS,
    like,
    load,
    load_doubled,
    load_pair,
    load_splat,
    pair_total,
    store,
)
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.kernels.polynomials import horner
from rascil_hankel.tuned.stages.batch import BATCH, Batch, cell_and_fraction, collect, spread


@record
class SeparableScratch(NamedTuple):
    along_u: Array  # [sample, tap]
    along_v: Array  # times the sample's factor for this stack
    origins: Array  # [sample], in the tile


@record
class SeparableStamps(NamedTuple):
    taps: Array  # [0, power of the place in a cell, tap]
    along_w: Array  # [step, power of the place in a step]: a sample's factor for this stack
    first_step: int  # of `along_w`
    support: int
    halo: int
    side: int

    def scratch(self, planes: int) -> SeparableScratch:
        along_u, along_v = aligned_empty((2, BATCH, LANES), self.taps.dtype)
        return SeparableScratch(along_u, along_v, np.empty(BATCH, np.int64))


@inline
def _factor(stamps: SeparableStamps, w: float) -> float:
    step = min(max(int(w) - stamps.first_step, 0), len(stamps.along_w) - 1)
    place, value = w - stamps.first_step - step - 0.5, 0.0
    for coefficient in stamps.along_w[np.uint64(step)]:
        value = value * place + coefficient
    return value


@inline
def _prepare(stamps: SeparableStamps, scratch: SeparableScratch, batch: Batch, count: int) -> None:
    odd = stamps.support & 1
    for sample in range(count):
        column, u = cell_and_fraction(batch.u[sample])
        row, v = cell_and_fraction(batch.v[sample])
        u, v = u + 0.5 * odd, v + 0.5 * odd
        right, down = odd & (u >= 1), odd & (v >= 1)
        along_v = horner(stamps.taps, 0, 0, v - down - 0.5) * _factor(stamps, batch.w[sample])
        store(scratch.along_u, sample * LANES, horner(stamps.taps, 0, 0, u - right - 0.5))
        store(scratch.along_v, sample * LANES, along_v)
        column, row = column + right + 1 - odd, row + down + 1 - odd
        scratch.origins[sample] = 2 * (row * stamps.side + column)


@method_of(SeparableStamps, spread)
def _spread(
    stamps: SeparableStamps, scratch: SeparableScratch, batch: Batch, count: int, tile: Array
) -> None:
    pitch = 2 * stamps.side
    _prepare(stamps, scratch, batch, count)
    for sample in range(count):
        taps = sample * LANES
        for plane in range(len(batch.values)):
            value = load_pair(batch.values, 2 * (plane * BATCH + sample))
            for column in range(0, stamps.support, PAIRS):
                along_u = load_doubled(scratch.along_u, taps + column) * value
                at = scratch.origins[sample] + plane * stamps.side * pitch + 2 * column
                for tap in range(taps, taps + stamps.support):
                    store(tile, at, load(tile, at) + along_u * load_splat(scratch.along_v, tap))
                    at += pitch


@method_of(SeparableStamps, collect)
def _collect(
    stamps: SeparableStamps, scratch: SeparableScratch, batch: Batch, count: int, tile: Array
) -> None:
    values, pitch = batch.values, 2 * stamps.side
    _prepare(stamps, scratch, batch, count)
    for sample in range(count):
        taps = sample * LANES
        for plane in range(len(values)):
            weighted = like(tile, 0)
            for column in range(0, stamps.support, PAIRS):
                down = like(tile, 0)
                at = scratch.origins[sample] + plane * stamps.side * pitch + 2 * column
                for tap in range(taps, taps + stamps.support):
                    down = down + load(tile, at) * load_splat(scratch.along_v, tap)
                    at += pitch
                weighted = weighted + down * load_doubled(scratch.along_u, taps + column)
            values[plane, sample, 0], values[plane, sample, 1] = pair_total(weighted)
