"""The product kernel, evaluated at each sample and stamped on a tile or summed against it.

A sample's kernel is a sum of a few terms, each the outer product of two short rows of taps:

    K[j, i] = sum_term taps_v[j] taps_u[i]
    taps[i] = sum_product coefficients[product, i] T_a(f) T_b(dw)

T is a Chebyshev polynomial. f is the sample's place within a part of its cell, along u or v, and dw
its place within a step of w. Both run from -1 to 1. Then

    spread:   tile[plane, row + j, column + i] += value[plane] K[j, i]
    collect:  value[plane] = sum_ij tile[plane, row + j, column + i] K[j, i]

Tiles and taps are complex, held as pairs of reals. A row of taps is one vector, of its own length.

`_prepare` makes the products T_a T_b for a whole batch. Each term then takes the samples that it
serves, as the bits of a word: first all their taps, then their stamps, which so never wait.
`tests/tuned/test_twins.py` has the same sums in NumPy.
"""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Dense, Reals, ShortInts, scratch
from rascil_hankel.compiled.jit import inline, method_of
from rascil_hankel.compiled.simd import (
    LANES,
    Vector,
    absolute,
    bits_less,
    floor,
    like,
    load,
    loader,
    look_up,
    lowest_bit,
    opaque,
    pair_total,
    store,
    store_whole,
    times_i,
    where_less,
)
from rascil_hankel.core.arrays import Array
from rascil_hankel.kernels.phase import product
from rascil_hankel.tuned.stages.batch import BATCH, StackFrame, StampBatch, collect, spread
from rascil_hankel.tuned.stages.samples import TILE

SUPPORTS = (8, 12, 16)
MAX_ORDER = 10
#: One term of the kernel, for a range of steps of |dw|. From `start` on, its coefficients are
#: [step, sign of dw, axis, part of a cell, product, tap, (re, im)].
TERM = np.dtype(
    [(name, "i8") for name in ("first_step", "end_step", "support", "products", "start")]
)
#: The orders of two Chebyshev polynomials.
PRODUCT = np.dtype([("in_f", "i8"), ("in_dw", "i8")])
_AXIS = 2 * SUPPORTS[-1]  # reals for one sample's taps along one axis
_U, _V, _W = range(3)


class ProductTables(NamedTuple):
    coefficients: Reals
    terms: Annotated[Array, Dense(TERM)]
    products: Annotated[Array, Dense(PRODUCT)]
    parts: int  # of a cell, each with its own polynomials
    orders: int  # of the Chebyshev polynomials


class ProductScratch(NamedTuple):
    """All flat, so that the compiler knows the strides."""

    chebyshev: Reals  # [axis, order], for one vector of samples
    basis: Reals  # [product, axis, sample]
    steps: Reals  # [sample], of |dw|
    entries: ShortInts  # [axis, sample], in a term's coefficients
    cells: ShortInts  # [sample]: the one before it, in the tile
    taps: Reals  # [sample, axis, tap, (re, im)]


class ProductStamps(NamedTuple):
    tables: ProductTables
    scratch: ProductScratch


def make_stamps(tables: ProductTables) -> ProductStamps:
    work = ProductScratch(
        chebyshev=scratch(3, MAX_ORDER, LANES),
        basis=scratch(len(tables.products), 2, BATCH),
        steps=scratch(BATCH),
        entries=scratch(2, BATCH),
        cells=scratch(BATCH),
        taps=scratch(BATCH, 2, _AXIS),
    )
    return ProductStamps(tables, work)


@inline
def _whole(tables: ProductTables, values: Array, axis: int, place: Vector, end: int) -> Vector:
    """The whole part of each place. The Chebyshev polynomials of the rest go into `values`."""
    whole = floor(place)
    whole = where_less(whole, 0, 0, where_less(whole, end, whole, end - 1))  # against rounding
    t = like(values, 2 * (place - whole) - 1)
    value, following = like(values, 1), t
    order = 0
    while order < tables.orders:
        store(values, (axis * MAX_ORDER + order) * LANES, value)
        value, following = following, (t + t) * following - value
        order = opaque(order + 1)
    return like(values, whole)


@inline
def _prepare(stamps: ProductStamps, frame: StackFrame, batch: StampBatch, count: int) -> None:
    """Each sample's cell, its step, its entries in the tables, and its products T_a T_b."""
    tables, scratch = stamps.tables, stamps.scratch
    values, parts = scratch.chebyshev, tables.parts
    for at in range(0, count, LANES):
        u = _whole(tables, values, _U, load(batch.u, at) * parts, TILE * parts)
        v = _whole(tables, values, _V, load(batch.v, at) * parts, TILE * parts)
        place = load(batch.w, at) - (frame.origin - frame.reach)
        dw = _whole(tables, values, _W, place, 2 * frame.reach) - (frame.reach - 0.5)
        column, row = floor(u * (1 / parts)), floor(v * (1 / parts))
        step = absolute(dw) - 0.5
        first = (4 * step + where_less(dw, 0, 2, 0)) * parts  # of [step, sign, axis, part]
        store(scratch.steps, at, step)
        store_whole(scratch.entries, at, first + (u - column * parts))
        store_whole(scratch.entries, BATCH + at, first + parts + (v - row * parts))
        store_whole(scratch.cells, at, (row + frame.halo) * frame.side + (column + frame.halo))
        number = 1  # the first product is 1
        while number < len(tables.products):
            orders = tables.products[np.uint64(number)]
            in_dw = load(values, (_W * MAX_ORDER + orders.in_dw) * LANES)
            for axis in _U, _V:
                in_f = load(values, (axis * MAX_ORDER + orders.in_f) * LANES)
                store(scratch.basis, (2 * number + axis) * BATCH + at, in_f * in_dw)
            number = opaque(number + 1)


@inline
def _served(scratch: ProductScratch, count: int, first_step: int, end_step: int) -> int:
    """A bit for each sample in a range of steps."""
    bits = 0
    for at in range(0, BATCH, LANES):
        steps = load(scratch.steps, at)
        bits |= (bits_less(steps, end_step) & ~bits_less(steps, first_step)) << at
    return bits & (1 << count) - 1


def _loops(support: int) -> tuple[Callable[..., None], ...]:
    """One term's spread and collect, for a support that the compiler then knows."""
    row_reals = 2 * support
    load_row = loader(row_reals)

    @inline
    def fill_taps(
        table: Array, start: int, products: int, scratch: ProductScratch, bits: int
    ) -> None:
        """Evaluate one term's taps, along u and along v, for the samples in `bits`."""
        basis, size = scratch.basis, row_reals * products
        while bits:
            sample = lowest_bit(bits)
            bits &= bits - 1
            for_u = start + size * int(look_up(scratch.entries, sample))
            for_v = start + size * int(look_up(scratch.entries, BATCH + sample))
            along_u, along_v = load_row(table, for_u), load_row(table, for_v)
            at, factor = row_reals, 2 * BATCH + sample
            while at < size:
                along_u = along_u + load_row(table, for_u + at) * look_up(basis, factor)
                along_v = along_v + load_row(table, for_v + at) * look_up(basis, factor + BATCH)
                at = opaque(at + row_reals)
                factor += 2 * BATCH
            store(scratch.taps, 2 * _AXIS * sample, along_u)
            store(scratch.taps, 2 * _AXIS * sample + _AXIS, along_v)

    @inline
    def add(
        scratch: ProductScratch, bits: int, values: Array, tile: Array, corner: int, pitch: int
    ) -> None:
        """Add value x taps_u x taps_v to the tile, a row at a time."""
        taps = scratch.taps
        while bits:
            sample = lowest_bit(bits)
            bits &= bits - 1
            first, value = 2 * _AXIS * sample, values[np.uint64(sample)]
            along_u = load_row(taps, first)
            along_u = along_u * value[0] + times_i(along_u) * value[1]
            turned = times_i(along_u)
            at = corner + 2 * int(look_up(scratch.cells, sample))
            for row in range(support):
                tap = first + _AXIS + 2 * row
                cells = load_row(tile, at) + along_u * look_up(taps, tap)
                store(tile, at, cells + turned * look_up(taps, tap + 1))
                at = opaque(at + pitch)

    @inline
    def total(
        scratch: ProductScratch, bits: int, values: Array, tile: Array, corner: int, pitch: int
    ) -> None:
        """Sum the tile's rows with taps_v, then that row with taps_u, into each value."""
        taps = scratch.taps
        while bits:
            sample = lowest_bit(bits)
            bits &= bits - 1
            first, value = 2 * _AXIS * sample, values[np.uint64(sample)]
            at = corner + 2 * int(look_up(scratch.cells, sample))
            tap = first + _AXIS
            cells = load_row(tile, at)
            by_real = cells * look_up(taps, tap)
            by_imaginary = cells * look_up(taps, tap + 1)
            for row in range(1, support):
                at = opaque(at + pitch)
                cells = load_row(tile, at)
                by_real = by_real + cells * look_up(taps, tap + 2 * row)
                by_imaginary = by_imaginary + cells * look_up(taps, tap + 2 * row + 1)
            down = by_real + times_i(by_imaginary)
            real, imaginary = pair_total(product(down, load_row(taps, first)))
            value[0] += real
            value[1] += imaginary

    def every_plane(stamp: Callable[..., None]) -> Callable[..., None]:
        @inline
        def run(
            stamps: ProductStamps,
            frame: StackFrame,
            term: np.void,
            bits: int,
            values: Array,
            tile: Array,
        ) -> None:
            entries_before = 4 * stamps.tables.parts * term["first_step"]
            start = term["start"] - entries_before * row_reals * term["products"]
            fill_taps(stamps.tables.coefficients, start, term["products"], stamps.scratch, bits)
            pitch = 2 * frame.side
            for plane in range(len(values)):
                corner = plane * frame.side * pitch - (support // 2 - 1) * (pitch + 2)
                stamp(stamps.scratch, bits, values[plane], tile, corner, pitch)

        return run

    return every_plane(add), every_plane(total)


def _every_term(
    narrow: Callable[..., None], middle: Callable[..., None], wide: Callable[..., None]
) -> Callable[..., None]:
    @inline
    def run(
        stamps: ProductStamps, frame: StackFrame, batch: StampBatch, count: int, tile: Array
    ) -> None:
        _prepare(stamps, frame, batch, count)
        for number in range(len(stamps.tables.terms)):
            term = stamps.tables.terms[number]
            if term.first_step >= frame.reach:
                continue
            bits = _served(stamps.scratch, count, term.first_step, term.end_step)
            if bits and term.support == SUPPORTS[0]:
                narrow(stamps, frame, term, bits, batch.values, tile)
            elif bits and term.support == SUPPORTS[1]:
                middle(stamps, frame, term, bits, batch.values, tile)
            elif bits:
                wide(stamps, frame, term, bits, batch.values, tile)

    return run


_add_8, _sum_8 = _loops(support=8)
_add_12, _sum_12 = _loops(support=12)
_add_16, _sum_16 = _loops(support=16)
_add_terms = _every_term(_add_8, _add_12, _add_16)
_sum_terms = _every_term(_sum_8, _sum_12, _sum_16)


@method_of(ProductStamps, spread)
def _spread(
    stamps: ProductStamps, frame: StackFrame, batch: StampBatch, count: int, tile: Array
) -> None:
    _add_terms(stamps, frame, batch, count, tile)


@method_of(ProductStamps, collect)
def _collect(
    stamps: ProductStamps, frame: StackFrame, batch: StampBatch, count: int, tile: Array
) -> None:
    for at in range(0, batch.values.size, LANES):
        store(batch.values, at, like(batch.values, 0))
    _sum_terms(stamps, frame, batch, count, tile)
