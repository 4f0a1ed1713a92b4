"""The samples in the caller's order, stamped on every stack's whole grid or summed against it.

The kernel is the separable one. Its taps are polynomials in the sample's place within its cell,
and within its step of w:

    K[k, j, i] = taps(w)[k] taps(v)[j] taps(u)[i]

    spread:   grids[stack + k, row + j, column + i] += value K[k, j, i]
    collect:  value = sum_kji grids[stack + k, row + j, column + i] K[k, j, i]

The grids are complex, held as pairs of doubles, so a vector is 8 cells along u.
"""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import (
    AnyComplexes3,
    AnyFlags2,
    AnyReals3,
    Doubles,
    Doubles2,
    Doubles3,
    Ints2,
    ShortInts,
    scratch,
)
from rascil_hankel.compiled.jit import inline, inner, loop
from rascil_hankel.compiled.simd import (
    LANES,
    PAIRS,
    Vector,
    floor,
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
from rascil_hankel.kernels.phase import turn
from rascil_hankel.tuned.kernels.separable.rows import in_whole_vectors, spread_down, summed_down
from rascil_hankel.tuned.stages.batch import BATCH
from rascil_hankel.tuned.stages.lines import clear
from rascil_hankel.tuned.stages.samples import Samples, channels_of, folded, in_data
from rascil_hankel.tuned.stages.staging import weighted

_U, _V, _W, _TURNS = range(4)


class Span(NamedTuple):
    """The part of an axis of the grid that holds samples, in cells. The grid wraps."""

    origin: int  # where zero lies
    length: int
    period: int


class Grids(NamedTuple):
    cells: Doubles3  # [stack, row, (re, im) of each column]
    along_u: Span
    along_v: Span
    to_centre: Doubles  # the factors on u, v and w that give a sample's path to the image's centre
    rotates: bool  # whether any path is other than zero
    w_steps: int
    slides: bool  # whether each step of w has its own first stack; or else, its own taps
    support: int
    each: int  # the stacks that one sample lies in
    taps: Doubles  # [power of the place in a cell, tap]
    w_taps: Doubles3  # [step or 1, power of the place in a step, tap]


class Observed(NamedTuple):
    samples: Samples
    mask: AnyFlags2
    vis: AnyComplexes3  # [row, channel, 1]
    weights: AnyReals3
    gain: float


class DenseBatch(NamedTuple):
    places: Doubles2  # [(u, v, w, turns), sample]. The first three become fractions.
    wholes: ShortInts  # [(column, row, step), sample]
    values: Doubles2  # [sample, (re, im)]
    sources: Ints2  # [sample, (row, channel, -1 if it is conjugated or else 1)]
    taps: Doubles3  # [axis, sample, tap]


def make_batch(grids: Grids) -> DenseBatch:
    widest = max(LANES, grids.w_taps.shape[2])
    return DenseBatch(
        places=scratch(4, BATCH),
        wholes=scratch(3, BATCH),
        values=scratch(BATCH, 2),
        sources=scratch(BATCH, 3),
        taps=scratch(3, BATCH, widest),
    )


@loop
def spread(observed: Observed, grids: Grids, batch: DenseBatch) -> float:
    """Returns the summed size of the values, to show any NaN."""
    clear(grids.cells, grids.cells.size // LANES)
    samples, count, size = observed.samples, 0, 0.0
    for row in range(len(samples.uvw_m)):
        first, end = channels_of(samples.channels, row)
        data_row, offset = in_data(samples.channels, row)
        coordinates, sign = _row_place(samples, grids, row)
        for channel in range(first, end):
            at = data_row, offset + channel, 0
            value = observed.vis[at]
            if value == 0 or not observed.mask[at[:2]]:
                continue
            real, imaginary = weighted(value, observed.weights[at] * observed.gain, True)
            size += abs(real) + abs(imaginary)
            pair = batch.values[np.uint64(count)]
            pair[0], pair[1] = real, imaginary * sign
            _place(batch, count, samples, coordinates, channel)
            count += 1
            if count == BATCH:
                _spread_batch(grids, batch, count)
                count = 0
    _spread_batch(grids, batch, count)
    return size


@loop
def collect(observed: Observed, grids: Grids, batch: DenseBatch) -> None:
    """Set the selected visibilities, from cells that hold the conjugate of the grids."""
    samples, count = observed.samples, 0
    for row in range(len(samples.uvw_m)):
        first, end = channels_of(samples.channels, row)
        data_row, offset = in_data(samples.channels, row)
        coordinates, sign = _row_place(samples, grids, row)
        for channel in range(first, end):
            if not observed.mask[data_row, offset + channel]:
                continue
            source = batch.sources[np.uint64(count)]
            source[0], source[1], source[2] = data_row, offset + channel, sign
            _place(batch, count, samples, coordinates, channel)
            count += 1
            if count == BATCH:
                _collect_batch(grids, batch, count, observed)
                count = 0
    _collect_batch(grids, batch, count, observed)


#: u in cells, v in cells, w in steps, and the path to the centre in turns.
RowPlace = tuple[float, float, float, float]


@inline
def _row_place(samples: Samples, grids: Grids, row: int) -> tuple[RowPlace, float]:
    """A row's coordinates for one wavelength in a metre, and its sign."""
    u, v, w, sign = folded(samples, row)
    path_m = 0.0
    for axis in range(3):
        path_m += look_up(samples.uvw_m, 3 * row + axis) * look_up(grids.to_centre, axis)
    return (u, v, w, sign * path_m), sign


@inline
def _place(
    batch: DenseBatch, sample: int, samples: Samples, coordinates: RowPlace, channel: int
) -> None:
    u, v, w, path_m = coordinates
    per_metre, at = look_up(samples.channels.per_metre, channel), np.uint64(sample)
    batch.places[_U, at], batch.places[_V, at] = u * per_metre, v * per_metre
    batch.places[_W, at] = w * per_metre - samples.w_origin
    batch.places[_TURNS, at] = path_m * per_metre


@inline
def _split(batch: DenseBatch, at: int, places: Vector, last: int) -> None:
    """Into whole numbers from 0 to `last`, and the places about the middle of each."""
    whole = floor(places)
    whole = where_less(whole, last, where_less(whole, 0, 0, whole), last)  # for rounding
    store_whole(batch.wholes, at, whole)
    store(batch.places, at, places - whole - 0.5)


@inline
def _wrapped(batch: DenseBatch, at: int, span: Span) -> Vector:
    places = load(batch.places, at) + span.origin
    if span.length < span.period:
        return places
    return places - floor(places / span.period) * span.period


@inline
def _uv_taps(grids: Grids, batch: DenseBatch, first_tap: int, sample: int) -> None:
    """Eight of each, for this sample and the next: four chains of products keep the core busy."""
    u, v = _U * BATCH + sample, _V * BATCH + sample
    places = batch.places
    u_0 = u_1 = v_0 = v_1 = load_eight(grids.taps, first_tap)
    at = first_tap + LANES
    while at < grids.taps.size:
        term = load_eight(grids.taps, at)
        u_0, u_1 = u_0 * look_up(places, u) + term, u_1 * look_up(places, u + 1) + term
        v_0, v_1 = v_0 * look_up(places, v) + term, v_1 * look_up(places, v + 1) + term
        at = opaque(at + LANES)
    store(batch.taps, _first_tap(batch, _U, sample) + first_tap, u_0)
    store(batch.taps, _first_tap(batch, _U, sample + 1) + first_tap, u_1)
    store(batch.taps, _first_tap(batch, _V, sample) + first_tap, v_0)
    store(batch.taps, _first_tap(batch, _V, sample + 1) + first_tap, v_1)


@inline
def _w_taps(grids: Grids, batch: DenseBatch, first_tap: int, sample: int) -> None:
    _, powers, width = grids.w_taps.shape
    table = 0 if grids.slides else look_up(batch.wholes, _W * BATCH + sample)
    at, end = table * powers * width + first_tap, (table + 1) * powers * width
    place, taps = look_up(batch.places, _W * BATCH + sample), load_eight(grids.w_taps, at)
    at += width
    while at < end:
        taps, at = taps * place + load_eight(grids.w_taps, at), opaque(at + width)
    store(batch.taps, _first_tap(batch, _W, sample) + first_tap, taps)


@inline
def _first_tap(batch: DenseBatch, axis: int, sample: int) -> int:
    return (axis * BATCH + sample) * batch.taps.shape[2]


@inner
def _prepare(grids: Grids, batch: DenseBatch, count: int) -> None:
    """Each sample's first cell, and its taps."""
    shift = 0.5 * (grids.support & 1)  # an odd kernel is centred on the nearest cell
    for first in range(0, count, LANES):
        u, v, w = _U * BATCH + first, _V * BATCH + first, _W * BATCH + first
        _split(batch, u, _wrapped(batch, u, grids.along_u) + shift, grids.along_u.length)
        _split(batch, v, _wrapped(batch, v, grids.along_v) + shift, grids.along_v.length)
        _split(batch, w, load(batch.places, w), grids.w_steps - 1)
    for first_tap in range(0, grids.support, PAIRS):
        for sample in range(0, count, 2):
            _uv_taps(grids, batch, first_tap, sample)
    for first_tap in range(0, grids.each, PAIRS):
        for sample in range(count):
            _w_taps(grids, batch, first_tap, sample)


@inline
def _corner(grids: Grids, batch: DenseBatch, sample: int) -> int:
    """Where a sample's stamp begins."""
    _, rows, pitch = grids.cells.shape
    stack = look_up(batch.wholes, _W * BATCH + sample) if grids.slides else 0
    row = stack * rows + look_up(batch.wholes, _V * BATCH + sample)
    return row * pitch + 2 * look_up(batch.wholes, _U * BATCH + sample)


@inline
def _spread_columns(
    grids: Grids, batch: DenseBatch, sample: int, column: int, line: Vector
) -> None:
    cells, taps, (_, rows, pitch) = grids.cells, batch.taps, grids.cells.shape
    v_tap, w_tap = _first_tap(batch, _V, sample), _first_tap(batch, _W, sample)
    at, end = _corner(grids, batch, sample) + 2 * column, w_tap + grids.each
    while w_tap < end:
        spread_down(cells, at, pitch, line * look_up(taps, w_tap), taps, v_tap, grids.support)
        at, w_tap = at + rows * pitch, opaque(w_tap + 1)


@inline
def _collect_columns(
    grids: Grids, batch: DenseBatch, sample: int, column: int, line: Vector
) -> None:
    cells, taps, (_, rows, pitch) = grids.cells, batch.taps, grids.cells.shape
    v_tap, w_tap = _first_tap(batch, _V, sample), _first_tap(batch, _W, sample)
    at, end, sums = _corner(grids, batch, sample) + 2 * column, w_tap + grids.each, line * 0
    while w_tap < end:
        down = summed_down(cells, at, pitch, line, taps, v_tap, grids.support)
        sums = sums + down * look_up(taps, w_tap)
        at, w_tap = at + rows * pitch, opaque(w_tap + 1)
    real, imaginary = pair_total(sums)
    batch.values[np.uint64(sample), 0] += real
    batch.values[np.uint64(sample), 1] += imaginary


@inner
def _spread_batch(grids: Grids, batch: DenseBatch, count: int) -> None:
    if grids.rotates:
        turn(batch.values, 0, batch.places[_TURNS], count)
    _prepare(grids, batch, count)
    whole = in_whole_vectors(grids.support)
    for column in range(0, whole, PAIRS):
        for sample in range(count):
            along_u = load_doubled(batch.taps, _first_tap(batch, _U, sample) + column)
            value = load_pair(batch.values, 2 * sample)
            _spread_columns(grids, batch, sample, column, along_u * value)
    if whole < grids.support:
        for sample in range(count):
            last_along_u = load_quad_doubled(batch.taps, _first_tap(batch, _U, sample) + whole)
            last_value = load_pair_in_quad(batch.values, 2 * sample)
            _spread_columns(grids, batch, sample, whole, last_along_u * last_value)


@inner
def _collect_batch(grids: Grids, batch: DenseBatch, count: int, observed: Observed) -> None:
    clear(batch.values, batch.values.size // LANES)
    _prepare(grids, batch, count)
    whole = in_whole_vectors(grids.support)
    for column in range(0, whole, PAIRS):
        for sample in range(count):
            along_u = load_doubled(batch.taps, _first_tap(batch, _U, sample) + column)
            _collect_columns(grids, batch, sample, column, along_u)
    if whole < grids.support:
        for sample in range(count):
            last_along_u = load_quad_doubled(batch.taps, _first_tap(batch, _U, sample) + whole)
            _collect_columns(grids, batch, sample, whole, last_along_u)
    if grids.rotates:
        turn(batch.values, 0, batch.places[_TURNS], count)
    for sample in range(np.uint64(count)):
        source, value = batch.sources[sample], batch.values[sample]
        to = source[0], source[1], 0
        weight = observed.weights[to] * observed.gain
        observed.vis[to] = complex(value[0] * weight, value[1] * weight * -source[2])
