"""The separable kernel, stamped on a tile or summed against it. A vector is 8 cells along u."""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.buffers import aligned_empty
from rascil_hankel.compiled.jit import inline, method_of
from rascil_hankel.compiled.records import record
from rascil_hankel.compiled.simd import (
    LANES,
    PAIRS,
    Vector,
    floor,
    like,
    load,
    load_doubled,
    load_pair,
    load_splat,
    loader,
    opaque,
    pair_total,
    store,
    store_whole,
    where_less,
)
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.stages.batch import BATCH, Batch, collect, spread
from rascil_hankel.tuned.stages.samples import TILE

_load_eight = loader(PAIRS)


@record
class SeparableScratch(NamedTuple):
    u: Array  # [sample], within its cell
    v: Array
    factors: Array  # [sample], for this stack
    along_u: Array  # [sample, tap], times that factor
    along_v: Array
    origins: Array  # [sample], in the tile


@record
class SeparableStamps(NamedTuple):
    taps: Array  # [power of the place in a cell, tap]
    along_w: Array  # [step, power of the place in a step]: a sample's factor for this stack
    first_step: int  # of `along_w`
    support: int
    halo: int
    side: int

    def scratch(self, planes: int) -> SeparableScratch:
        u, v, factors = aligned_empty((3, BATCH), self.taps.dtype)
        along_u, along_v = aligned_empty((2, BATCH, LANES), self.taps.dtype)
        return SeparableScratch(u, v, factors, along_u, along_v, np.empty(BATCH, np.int32))


@inline
def _factor(stamps: SeparableStamps, w: float) -> float:
    step = min(max(int(w) - stamps.first_step, 0), len(stamps.along_w) - 1)
    place, own = w - stamps.first_step - step - 0.5, stamps.along_w[np.uint64(step)]
    value, power = own[0], 1
    while power < len(own):
        value, power = value * place + own[np.uint64(power)], opaque(power + 1)
    return value


@inline
def _cells(stamps: SeparableStamps, places: Array, at: int, fractions: Array) -> Vector:
    """Each kernel's first cell. `fractions` gets the places about the middle of a cell."""
    odd = stamps.support & 1
    place = load(places, at) + 0.5 * odd
    cell = floor(place)
    cell = where_less(
        cell, 0, 0, where_less(cell, TILE + odd, cell, TILE + odd - 1)
    )  # for rounding
    store(fractions, at, like(fractions, place - cell - 0.5))
    return like(fractions, cell) + (1 - odd)


@inline
def _prepare(stamps: SeparableStamps, scratch: SeparableScratch, batch: Batch, count: int) -> None:
    for at in range(0, count, LANES):
        column, row = _cells(stamps, batch.u, at, scratch.u), _cells(stamps, batch.v, at, scratch.v)
        store_whole(scratch.origins, at, 2 * (row * stamps.side + column))
    for sample in range(count):
        scratch.factors[sample] = _factor(stamps, batch.w[sample])
    for first in range(0, stamps.support, PAIRS):
        for sample in range(count):
            u, v = scratch.u[sample], scratch.v[sample]
            along_u = along_v = _load_eight(stamps.taps, first)
            at = first + LANES
            while at < stamps.taps.size:
                coefficients = _load_eight(stamps.taps, at)
                along_u, along_v = along_u * u + coefficients, along_v * v + coefficients
                at = opaque(at + LANES)
            store(scratch.along_u, sample * LANES + first, along_u * scratch.factors[sample])
            store(scratch.along_v, sample * LANES + first, along_v)


@method_of(SeparableStamps, spread)
def _spread(
    stamps: SeparableStamps, scratch: SeparableScratch, batch: Batch, count: int, tile: Array
) -> None:
    pitch = 2 * stamps.side
    _prepare(stamps, scratch, batch, count)
    for plane in range(len(batch.values)):
        for column in range(0, stamps.support, PAIRS):
            for sample in range(count):
                tap, end = sample * LANES, sample * LANES + stamps.support
                value = load_pair(batch.values, 2 * (plane * BATCH + sample))
                along_u = load_doubled(scratch.along_u, tap + column) * value
                at = scratch.origins[sample] + plane * stamps.side * pitch + 2 * column
                while tap < end:
                    store(tile, at, load(tile, at) + along_u * load_splat(scratch.along_v, tap))
                    at, tap = at + pitch, opaque(tap + 1)


@method_of(SeparableStamps, collect)
def _collect(
    stamps: SeparableStamps, scratch: SeparableScratch, batch: Batch, count: int, tile: Array
) -> None:
    values, pitch = batch.values, 2 * stamps.side
    _prepare(stamps, scratch, batch, count)
    for at in range(0, values.size, LANES):
        store(values, at, like(values, 0))
    for plane in range(len(values)):
        for column in range(0, stamps.support, PAIRS):
            for sample in range(count):
                tap, end, down = sample * LANES, sample * LANES + stamps.support, like(tile, 0)
                along_u = load_doubled(scratch.along_u, tap + column)
                at = scratch.origins[sample] + plane * stamps.side * pitch + 2 * column
                while tap < end:
                    down = down + load(tile, at) * load_splat(scratch.along_v, tap)
                    at, tap = at + pitch, opaque(tap + 1)
                real, imaginary = pair_total(down * along_u)
                values[plane, sample, 0] += real
                values[plane, sample, 1] += imaginary
