"""The radial kernel, evaluated at each sample and stamped on a tile or summed against it.

At a cell that lies (du, dv) from a sample, the kernel is the polynomial of `series.py`:

    K = series(x),    x = max(T_CENTRE - scale_u du^2 - scale_v dv^2, T_RIM)^2 - SHIFT

The series' complex terms are polynomials in the sample's place within its step of w. Then

    spread:   tile[plane, v, u] += value[plane] K
    collect:  value[plane] = sum_vu tile[plane, v, u] K

A tile is complex, held as pairs of reals. Only the quads of the kernel's footprint are visited, and
a vector is two of them. An octet is taken at once if it fits in the registers, and else a quartet.
`tests/tuned/test_twins.py` has the same sums in NumPy.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Dense, Ints2, Reals, Reals2, Reals3, scratch
from rascil_hankel.compiled.jit import inline, method_of
from rascil_hankel.compiled.simd import (
    LANES,
    PAIRS,
    Vector,
    has_wide_registers,
    is_single,
    join,
    like,
    load,
    load_halves,
    load_splat,
    look_up,
    opaque,
    pair_signs,
    pair_total,
    quad_numbers,
    split,
    store,
    store_halves,
    swap,
    where_less,
)
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.kernels.radial.series import MAX_TERMS, SHIFT, T_CENTRE, T_RIM
from rascil_hankel.tuned.stages.batch import BATCH, StackFrame, StampBatch, collect, spread
from rascil_hankel.tuned.stages.samples import TILE

Four = tuple[Vector, Vector, Vector, Vector]
Expansion = tuple[Vector, Vector, Vector]
_SERIES = 2 * MAX_TERMS  # reals for each sample
#: `plain` is 1 if every knot is zero; the footprint is a range of octets.
SHAPE = np.dtype([(name, "i8") for name in ("support", "terms", "plain", "first", "end")])
_PLACE = np.dtype([("origin", "i8"), ("step", "u8")])  # in the tile, and in the tables


class RadialTables(NamedTuple):
    """The kernel for each step of dw, with dw = 0 in the middle."""

    series: Reals3  # [step, power of the place in the step, lane]: the terms of `series.py`
    shapes: Annotated[Array, Dense(SHAPE)]  # [step]
    knots: Reals
    scales: Reals  # [step, (u, v)]: the series' t falls by this times cells squared
    arguments: Reals  # [quartet, 3, lane]: see `footprints.series_arguments`
    offsets: Ints2  # of all footprints: see `footprints.offsets`


class RadialScratch(NamedTuple):
    places: Annotated[Array, Dense(_PLACE)]  # [sample]
    fractions: Reals2  # [sample, (u, v)] within the cell
    series: Reals  # [sample, term, (re, im)]


class RadialStamps(NamedTuple):
    tables: RadialTables
    scratch: RadialScratch


def make_stamps(tables: RadialTables) -> RadialStamps:
    return RadialStamps(
        tables, RadialScratch(scratch(BATCH), scratch(BATCH, 2), scratch(BATCH, _SERIES))
    )


@inline
def _takes_octets(reals: Array) -> bool:
    return is_single(reals) | has_wide_registers()


@inline
def _halo_number(frame: StackFrame) -> int:
    return (frame.side - TILE) // PAIRS - 1


@inline
def _horner(table: Array, entry: int, lane: int, place: float) -> Vector:
    """One vector of `table[entry, power, lane]`, at a place from -1/2 to 1/2."""
    _, order, lanes = table.shape
    at, x = entry * order * lanes + lane, like(table, place)
    value = load(table, at)
    for power in 1, 2:  # every table has these; a fixed count is unrolled
        value = value * x + load(table, at + power * lanes)
    power = 3
    while power < order:
        value, power = value * x + load(table, at + power * lanes), opaque(power + 1)
    return value


@inline
def _cell_and_fraction(place: float) -> tuple[int, float]:
    """Rounding may leave a place on the tile's far edge, which is the end of its last cell."""
    cell = min(max(int(place), 0), TILE - 1)
    return cell, place - cell


@inline
def _prepare(
    stamps: RadialStamps, frame: StackFrame, batch: StampBatch, count: int, scaled: bool
) -> None:
    """Each sample's own series, in a pass apart so that the stamps never wait for it.

    If `scaled`, it is multiplied by the sample's value, which saves doing so at every cell.
    """
    tables, scratch = stamps.tables, stamps.scratch
    middle, corner = len(tables.shapes) >> 1, frame.halo * (frame.side + 1)
    for sample in range(count):
        dw = batch.w[sample] - frame.origin
        whole = min(max(math.floor(dw), -frame.reach), frame.reach - 1)
        lane, step = 0, middle + whole
        while lane < 2 * tables.shapes[np.uint64(step)].terms:
            terms = _horner(tables.series, step, lane, dw - whole - 0.5)
            terms = _times(terms, batch.values, sample) if scaled else terms
            store(scratch.series, sample * _SERIES + lane, terms)
            lane += LANES
        column, scratch.fractions[sample, 0] = _cell_and_fraction(batch.u[sample])
        row, scratch.fractions[sample, 1] = _cell_and_fraction(batch.v[sample])
        place = scratch.places[sample]
        place.origin, place.step = 2 * (corner + row * frame.side + column), step


@inline
def _times(vector: Vector, values: Array, index: int) -> Vector:
    imaginary = load_splat(values, 2 * index + 1) * pair_signs(values)
    return vector * load_splat(values, 2 * index) + swap(vector) * imaginary


@inline
def _expansion(scratch: RadialScratch, tables: RadialTables, sample: int) -> Expansion:
    """The sample's part of the series' t, and its factors on a quad's column and row."""
    at = 2 * np.int64(scratch.places[sample].step)
    u = quad_numbers(scratch.fractions) - load_splat(scratch.fractions, 2 * sample)
    v = load_splat(scratch.fractions, 2 * sample + 1)
    slope_u, slope_v = u * load_splat(tables.scales, at), v * load_splat(tables.scales, at + 1)
    return T_CENTRE - slope_u * u - slope_v * v, slope_u, slope_v


@inline
def _argument(expansion: Expansion, arguments: Array, quartet: int) -> Vector:
    """The series' x on 16 cells. It is clamped at the rim, where the series is zero."""
    at = 3 * LANES * quartet
    t = expansion[0] + load(arguments, at) + expansion[1] * load(arguments, at + LANES)
    t = t + expansion[2] * load(arguments, at + 2 * LANES)
    t = where_less(t, T_RIM, T_RIM, t)
    return t * t - SHIFT


@inline
def _step(k: Four, x: Vector, y: Vector, series: Array, at: int) -> Four:
    real, imaginary = load_splat(series, at), load_splat(series, at + 1)
    return k[0] * x + real, k[1] * x + imaginary, k[2] * y + real, k[3] * y + imaginary


@inline
def _octet(
    scratch: RadialScratch,
    tables: RadialTables,
    sample: int,
    terms: int,
    plain: int,
    expansion: Expansion,
    quartet: int,
) -> Four:
    """The real and imaginary parts of the kernel on a quartet, then on the next."""
    series, first, pairs = scratch.series, sample * _SERIES, (terms >> 1) - 1
    x = _argument(expansion, tables.arguments, quartet)
    y = _argument(expansion, tables.arguments, quartet + _takes_octets(series))
    at = first + 4 * pairs
    real, imaginary = load_splat(series, at + 2), load_splat(series, at + 3)
    k = _step((real, imaginary, real, imaginary), x, y, series, at)
    while plain and pairs > 0:
        pairs -= 1
        at = first + 4 * pairs
        k = _step(_step(k, x, y, series, at + 2), x, y, series, at)
    while pairs > 0:
        pairs -= 1
        at, knot = first + 4 * pairs, load_splat(tables.knots, pairs)
        k = _step(_step(k, x - knot, y - knot, series, at + 2), x - knot, y - knot, series, at)
    return k


@inline
def _shape(scratch: RadialScratch, tables: RadialTables, sample: int) -> tuple[int, int, range]:
    """A sample's terms, whether their knots are all zero, and the quartets that start a pass."""
    shape = tables.shapes[scratch.places[sample].step]
    quartets = range(2 * shape.first, 2 * shape.end, 1 + _takes_octets(scratch.series))
    return shape.terms, shape.plain, quartets


@inline
def _quads(offsets: Array, origin: int, vector: int) -> tuple[int, int]:
    return origin + look_up(offsets, 2 * vector), origin + look_up(offsets, 2 * vector + 1)


@inline
def _read(tile: Array, offsets: Array, origin: int, vector: int) -> Vector:
    first, second = _quads(offsets, origin, vector)
    return load_halves(tile, first, second)


@inline
def _add_vector(tile: Array, offsets: Array, origin: int, vector: int, values: Vector) -> None:
    first, second = _quads(offsets, origin, vector)
    store_halves(tile, first, second, load_halves(tile, first, second) + values)


@inline
def _add(k: Four, tile: Array, offsets: Array, origin: int, quartet: int) -> None:
    _add_vector(tile, offsets, origin, 2 * quartet, k[0])
    _add_vector(tile, offsets, origin, 2 * quartet + 1, k[1])
    if _takes_octets(tile):
        _add_vector(tile, offsets, origin, 2 * quartet + 2, k[2])
        _add_vector(tile, offsets, origin, 2 * quartet + 3, k[3])


@inline
def _add_to_planes(
    k: tuple[Vector, Vector],
    values: Array,
    sample: int,
    tile: Array,
    offsets: Array,
    origin: int,
    quartet: int,
    area: int,
) -> None:
    """A quartet at a time, so that the kernel and i times it both stay in registers."""
    turned = swap(k[0]) * pair_signs(tile), swap(k[1]) * pair_signs(tile)
    a, b = _quads(offsets, origin, 2 * quartet)
    c, d = _quads(offsets, origin, 2 * quartet + 1)
    for plane in range(len(values)):
        at, value = plane * area, 2 * (plane * BATCH + sample)
        real, imaginary = load_splat(values, value), load_splat(values, value + 1)
        first = load_halves(tile, at + a, at + b) + k[0] * real + turned[0] * imaginary
        second = load_halves(tile, at + c, at + d) + k[1] * real + turned[1] * imaginary
        store_halves(tile, at + a, at + b, first)
        store_halves(tile, at + c, at + d, second)


@method_of(RadialStamps, spread)
def _spread(
    stamps: RadialStamps, frame: StackFrame, batch: StampBatch, count: int, tile: Array
) -> None:
    values, tables, scratch = batch.values, stamps.tables, stamps.scratch
    offsets, area = tables.offsets[_halo_number(frame)], 2 * frame.side * frame.side
    alone = len(values) == 1
    _prepare(stamps, frame, batch, count, alone)
    for sample in range(count):
        origin, expansion = scratch.places[sample].origin, _expansion(scratch, tables, sample)
        terms, plain, quartets = _shape(scratch, tables, sample)
        for quartet in quartets:
            parts = _octet(scratch, tables, sample, terms, plain, expansion, quartet)
            k = join(parts[0], parts[1]) + join(parts[2], parts[3])
            if alone:
                _add(k, tile, offsets, origin, quartet)
                continue
            _add_to_planes(k[:2], values, sample, tile, offsets, origin, quartet, area)
            if _takes_octets(tile):
                _add_to_planes(k[2:], values, sample, tile, offsets, origin, quartet + 1, area)


@inline
def _summed(
    k: Four,
    tile: Array,
    offsets: Array,
    origin: int,
    quartet: int,
    real: Vector,
    imaginary: Vector,
) -> tuple[Vector, Vector]:
    at = 2 * quartet
    a, b = split(_read(tile, offsets, origin, at), _read(tile, offsets, origin, at + 1))
    real, imaginary = real + k[0] * a - k[1] * b, imaginary + k[0] * b + k[1] * a
    if _takes_octets(tile):
        a, b = split(_read(tile, offsets, origin, at + 2), _read(tile, offsets, origin, at + 3))
        real, imaginary = real + k[2] * a - k[3] * b, imaginary + k[2] * b + k[3] * a
    return real, imaginary


@inline
def _accumulate(
    k: Four, tile: Array, offsets: Array, origin: int, quartet: int, sums: Array, plane: int
) -> None:
    at = 2 * LANES * plane
    real, imaginary = _summed(
        k, tile, offsets, origin, quartet, load(sums, at), load(sums, at + LANES)
    )
    store(sums, at, real)
    store(sums, at + LANES, imaginary)


@method_of(RadialStamps, collect)
def _collect(
    stamps: RadialStamps, frame: StackFrame, batch: StampBatch, count: int, tile: Array
) -> None:
    values, sums, tables, scratch = batch.values, batch.sums, stamps.tables, stamps.scratch
    offsets, area = tables.offsets[_halo_number(frame)], 2 * frame.side * frame.side
    _prepare(stamps, frame, batch, count, False)
    if len(values) == 1:  # apart, or the compiler prepares for a loop that never comes
        for sample in range(count):
            origin, expansion = scratch.places[sample].origin, _expansion(scratch, tables, sample)
            terms, plain, quartets = _shape(scratch, tables, sample)
            real = imaginary = like(tile, 0)
            for quartet in quartets:
                k = _octet(scratch, tables, sample, terms, plain, expansion, quartet)
                real, imaginary = _summed(k, tile, offsets, origin, quartet, real, imaginary)
            low, high = join(real, imaginary)
            values[0, sample, 0], values[0, sample, 1] = pair_total(low + high)
        return
    for sample in range(count):
        origin, expansion = scratch.places[sample].origin, _expansion(scratch, tables, sample)
        terms, plain, quartets = _shape(scratch, tables, sample)
        for at in range(0, sums.size, LANES):
            store(sums, at, like(sums, 0))
        for quartet in quartets:
            k = _octet(scratch, tables, sample, terms, plain, expansion, quartet)
            for plane in range(len(values)):
                _accumulate(k, tile, offsets, origin + plane * area, quartet, sums, plane)
        for plane in range(len(values)):
            low, high = join(load(sums, 2 * LANES * plane), load(sums, (2 * plane + 1) * LANES))
            values[plane, sample, 0], values[plane, sample, 1] = pair_total(low + high)
