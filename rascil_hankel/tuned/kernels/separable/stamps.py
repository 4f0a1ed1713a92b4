"""The separable kernel, stamped on a tile or summed against it.

The kernel is real. Its taps are polynomials in the sample's place within its cell, and its factor
for this stack is a polynomial in the sample's place within its step of w:

    K[j, i] = factor(w) taps(v)[j] taps(u)[i]

    spread:   tile[plane, row + j, column + i] += value[plane] K[j, i]
    collect:  value[plane] = sum_ij tile[plane, row + j, column + i] K[j, i]

A tile is complex, held as pairs of reals, so a vector is 8 cells along u.
`tests/tuned/test_twins.py` has the same sums in NumPy.
"""

from typing import NamedTuple

from rascil_hankel.compiled.arguments import Doubles3, Reals, ShortInts, scratch
from rascil_hankel.compiled.jit import inline, method_of
from rascil_hankel.compiled.simd import (
    LANES,
    PAIRS,
    Vector,
    floor,
    like,
    load,
    load_doubled,
    load_eight,
    load_pair,
    load_pair_in_quad,
    load_quad_doubled,
    look_up,
    opaque,
    pair_total,
    store,
    store_whole,
    where_less,
)
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.kernels.separable.rows import in_whole_vectors, spread_down, summed_down
from rascil_hankel.tuned.stages.batch import BATCH, StackFrame, StampBatch, collect, spread
from rascil_hankel.tuned.stages.samples import TILE


class SeparableScratch(NamedTuple):
    u: Reals = scratch(BATCH)  # [sample], within its cell
    v: Reals = scratch(BATCH)
    factors: Reals = scratch(BATCH)  # [sample], for this stack
    along_u: Reals = scratch(BATCH, LANES)  # [sample, tap], times that factor
    along_v: Reals = scratch(BATCH, LANES)
    origins: ShortInts = scratch(BATCH)  # [sample], in the tile


class SeparableStamps(NamedTuple):
    taps: Reals  # [power of the place in a cell, tap]
    #: [stack, step from its origin, power of the place in a step]: a sample's factor for that
    #: stack. The last table serves all later stacks.
    along_w: Doubles3
    support: int
    scratch: SeparableScratch = SeparableScratch()


@inline
def _factor(stamps: SeparableStamps, frame: StackFrame, w: float) -> float:
    tables, steps, powers = stamps.along_w.shape
    step = min(max(int(w) - frame.origin, 0), steps - 1)
    place, first = (
        w - frame.origin - step - 0.5,
        (min(frame.number, tables - 1) * steps + step) * powers,
    )
    value, power = look_up(stamps.along_w, first), 1
    while power < powers:
        value, power = value * place + look_up(stamps.along_w, first + power), opaque(power + 1)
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
def _prepare(stamps: SeparableStamps, frame: StackFrame, batch: StampBatch, count: int) -> None:
    scratch = stamps.scratch
    for at in range(0, count, LANES):
        column, row = _cells(stamps, batch.u, at, scratch.u), _cells(stamps, batch.v, at, scratch.v)
        store_whole(scratch.origins, at, 2 * (row * frame.side + column))
    for sample in range(count):
        scratch.factors[sample] = _factor(stamps, frame, batch.w[sample])
    for first in range(0, stamps.support, PAIRS):
        for sample in range(count):
            u, v = scratch.u[sample], scratch.v[sample]
            along_u = along_v = load_eight(stamps.taps, first)
            at = first + LANES
            while at < stamps.taps.size:
                coefficients = load_eight(stamps.taps, at)
                along_u, along_v = along_u * u + coefficients, along_v * v + coefficients
                at = opaque(at + LANES)
            store(scratch.along_u, sample * LANES + first, along_u * scratch.factors[sample])
            store(scratch.along_v, sample * LANES + first, along_v)


@inline
def _start(stamps: SeparableStamps, frame: StackFrame, plane: int, sample: int, column: int) -> int:
    return look_up(stamps.scratch.origins, sample) + 2 * (plane * frame.side * frame.side + column)


@method_of(SeparableStamps, spread)
def _spread(
    stamps: SeparableStamps, frame: StackFrame, batch: StampBatch, count: int, tile: Array
) -> None:
    scratch, pitch, support = stamps.scratch, 2 * frame.side, stamps.support
    whole = in_whole_vectors(support)
    _prepare(stamps, frame, batch, count)
    for plane in range(len(batch.values)):
        for column in range(0, whole, PAIRS):
            for sample in range(count):
                at, tap = _start(stamps, frame, plane, sample, column), sample * LANES
                value = load_pair(batch.values, 2 * (plane * BATCH + sample))
                line = load_doubled(scratch.along_u, tap + column) * value
                spread_down(tile, at, pitch, line, scratch.along_v, tap, support)
        for sample in range(count if whole < support else 0):
            at, tap = _start(stamps, frame, plane, sample, whole), sample * LANES
            quad_value = load_pair_in_quad(batch.values, 2 * (plane * BATCH + sample))
            quad = load_quad_doubled(scratch.along_u, tap + whole) * quad_value
            spread_down(tile, at, pitch, quad, scratch.along_v, tap, support)


@inline
def _add_to_value(values: Array, plane: int, sample: int, sums: Vector) -> None:
    real, imaginary = pair_total(sums)
    values[plane, sample, 0] += real
    values[plane, sample, 1] += imaginary


@method_of(SeparableStamps, collect)
def _collect(
    stamps: SeparableStamps, frame: StackFrame, batch: StampBatch, count: int, tile: Array
) -> None:
    values, scratch, pitch, support = batch.values, stamps.scratch, 2 * frame.side, stamps.support
    whole = in_whole_vectors(support)
    _prepare(stamps, frame, batch, count)
    for at in range(0, values.size, LANES):
        store(values, at, like(values, 0))
    for plane in range(len(values)):
        for column in range(0, whole, PAIRS):
            for sample in range(count):
                at, tap = _start(stamps, frame, plane, sample, column), sample * LANES
                line = load_doubled(scratch.along_u, tap + column)
                sums = summed_down(tile, at, pitch, line, scratch.along_v, tap, support)
                _add_to_value(values, plane, sample, sums)
        for sample in range(count if whole < support else 0):
            at, tap = _start(stamps, frame, plane, sample, whole), sample * LANES
            quad = load_quad_doubled(scratch.along_u, tap + whole)
            quad_sums = summed_down(tile, at, pitch, quad, scratch.along_v, tap, support)
            _add_to_value(values, plane, sample, quad_sums)
