"""A kernel, evaluated at a batch of samples and stamped on a tile or summed against it.

A tile is [plane, v, u] complex, held as reals. A vector is 8 cells along u.
"""

import math
from typing import NamedTuple

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.jit import inline, inner
from rascil_hankel.compiled.simd import (
    LANES,
    PAIRS,
    Vector,
    like,
    load,
    load_doubled,
    load_pair,
    load_splat,
    pair_numbers,
    pair_signs,
    store,
    swap,
    where_less,
)
from rascil_hankel.kernels.bundle import Kernel
from rascil_hankel.kernels.series import MAX_TERMS

BATCH = 32
SERIES = 2 * MAX_TERMS  # reals for each sample


class Stack(NamedTuple):
    """Where a stack lies in w, and the tiles that its widest kernel needs."""

    centre: int  # in steps. Separable: the last step whose samples reach this plane
    reach: int  # steps on either side. Separable: unused
    halo: int  # cells before the tile proper
    side: int  # cells, halo included


class Batch(NamedTuple):
    """One thread's scratch, for BATCH samples."""

    origin: Array  # [sample, (row, channel, sign)]
    cells: Array  # [sample, (u, v)] within the tile
    places: Array  # [sample, (u, v, w)]: within the cell, and in steps
    shapes: Array  # [sample, (offset in the tile, support, terms)]
    series: Array  # [sample, SERIES]: radial coefficients, or taps along u and v
    starts: Array  # [sample, (u, v, scale of u, scale of v)] of the radial kernel's first cell
    values: Array  # [sample, plane, (re, im)]
    sums: Array  # [sample, plane, 2 vectors]: k g and k swap(g), lane by lane


@inline
def _horner(kernel: Kernel, piece: int, lane: int, place: float) -> Vector:
    _, order, lanes = kernel.table.shape
    at, x = piece * order * lanes + lane, like(kernel.table, place)
    value = load(kernel.table, at)
    for power in range(1, order):
        value = value * x + load(kernel.table, at + power * lanes)
    return value


@inner
def prepare(batch: Batch, count: int, kernel: Kernel, stack: Stack) -> None:
    """Each sample's own kernel. A pass apart, so that the stamps never wait for it."""
    for sample in range(count):
        if kernel.radial:
            _prepare_radial(batch, sample, kernel, stack)
        else:
            _prepare_separable(batch, sample, kernel, stack)


@inline
def _prepare_radial(batch: Batch, sample: int, kernel: Kernel, stack: Stack) -> None:
    dw = batch.places[sample, 2] - stack.centre
    step = min(max(math.floor(dw), -stack.reach), stack.reach - 1)
    piece = step + (len(kernel.terms) >> 1)
    support, terms = kernel.supports[piece], kernel.terms[piece]
    for lane in range(0, 2 * terms, LANES):
        store(batch.series, sample * SERIES + lane, _horner(kernel, piece, lane, dw - step - 0.5))
    left, up = 1 - ((support + PAIRS - 1 & -PAIRS) >> 1), 1 - (support >> 1)
    column, row = batch.cells[sample, 0] + left, batch.cells[sample, 1] + up
    batch.shapes[sample, 0] = 2 * ((row + stack.halo) * stack.side + column + stack.halo)
    batch.shapes[sample, 1], batch.shapes[sample, 2] = support, terms
    scale = 4 / support  # so that the squares sum to 4 at the rim
    batch.starts[sample, 0] = left - batch.places[sample, 0]
    batch.starts[sample, 1] = up - batch.places[sample, 1]
    batch.starts[sample, 2] = scale * kernel.stretch_u
    batch.starts[sample, 3] = scale * kernel.stretch_v


@inline
def _prepare_separable(batch: Batch, sample: int, kernel: Kernel, stack: Stack) -> None:
    support, at = kernel.supports[0], sample * SERIES
    odd = support & 1
    u, v = batch.places[sample, 0] + 0.5 * odd, batch.places[sample, 1] + 0.5 * odd
    right, down = odd & (u >= 1), odd & (v >= 1)
    along_v = _horner(kernel, 0, 0, v - down - 0.5)
    if kernel.w_step:
        w = batch.places[sample, 2]
        tap = min(max(stack.centre - int(w), 0), support - 1)
        store(batch.series, at, _horner(kernel, 0, 0, w - (stack.centre - tap) - 0.5))
        along_v = along_v * load_splat(batch.series, at + tap)
    store(batch.series, at, _horner(kernel, 0, 0, u - right - 0.5))
    store(batch.series, at + LANES, along_v)
    column, row = batch.cells[sample, 0] + right + 1 - odd, batch.cells[sample, 1] + down + 1 - odd
    batch.shapes[sample, 0], batch.shapes[sample, 1] = 2 * (row * stack.side + column), support


@inline
def _inside(across: Vector, down: Vector) -> Vector:
    """The series' argument. It is clamped at the rim, where the series is zero."""
    y = across - down * down
    return where_less(y, 0, 0, y)


@inline
def _radial_block(
    batch: Batch, knots: Array, sample: int, column: int, row: int
) -> tuple[Vector, Vector, Vector, Vector]:
    """The kernel on 4 rows of 8 cells, as four independent chains."""
    starts, series = batch.starts, batch.series
    along = pair_numbers(starts) + like(starts, column) + load_splat(starts, 4 * sample)
    along = along * load_splat(starts, 4 * sample + 2)
    across = 4 - along * along
    pitch = load_splat(starts, 4 * sample + 3)
    down = (load_splat(starts, 4 * sample + 1) + like(starts, row)) * pitch
    y0, y1 = _inside(across, down), _inside(across, down + pitch)
    y2, y3 = _inside(across, down + 2 * pitch), _inside(across, down + 3 * pitch)
    first, pairs = sample * SERIES, batch.shapes[sample, 2] >> 1
    k0 = k1 = k2 = k3 = load_pair(series, first + 4 * pairs)
    while pairs > 0:
        pairs -= 1
        knot, at = load_splat(knots, pairs), first + 4 * pairs
        low, high = load_pair(series, at), load_pair(series, at + 2)
        k0 = (k0 * (y0 - knot) + high) * (y0 - knot) + low
        k1 = (k1 * (y1 - knot) + high) * (y1 - knot) + low
        k2 = (k2 * (y2 - knot) + high) * (y2 - knot) + low
        k3 = (k3 * (y3 - knot) + high) * (y3 - knot) + low
    return k0 * y0, k1 * y1, k2 * y2, k3 * y3


@inline
def _add(tile: Array, at: int, kernel: Vector, real: Vector, imaginary: Vector) -> None:
    store(tile, at, load(tile, at) + kernel * real + swap(kernel) * imaginary)


@inner
def spread_radial(batch: Batch, count: int, knots: Array, tile: Array, side: int) -> None:
    planes, pitch = batch.values.shape[1], 2 * side
    for sample in range(count):
        support = batch.shapes[sample, 1]
        for column in range(0, support, PAIRS):
            for row in range(0, support, 4):
                k0, k1, k2, k3 = _radial_block(batch, knots, sample, column, row)
                at = batch.shapes[sample, 0] + row * pitch + 2 * column
                for value in range(sample * planes, (sample + 1) * planes):
                    real = load_splat(batch.values, 2 * value)
                    imaginary = load_splat(batch.values, 2 * value + 1) * pair_signs(tile)
                    _add(tile, at, k0, real, imaginary)
                    _add(tile, at + pitch, k1, real, imaginary)
                    _add(tile, at + 2 * pitch, k2, real, imaginary)
                    _add(tile, at + 3 * pitch, k3, real, imaginary)
                    at += side * pitch


@inner
def collect_radial(batch: Batch, count: int, knots: Array, tile: Array, side: int) -> None:
    planes, pitch, sums = batch.values.shape[1], 2 * side, batch.sums
    for sample in range(count):
        support = batch.shapes[sample, 1]
        for column in range(0, support, PAIRS):
            for row in range(0, support, 4):
                k0, k1, k2, k3 = _radial_block(batch, knots, sample, column, row)
                at = batch.shapes[sample, 0] + row * pitch + 2 * column
                for value in range(sample * planes, (sample + 1) * planes):
                    g0, g1 = load(tile, at), load(tile, at + pitch)
                    g2, g3 = load(tile, at + 2 * pitch), load(tile, at + 3 * pitch)
                    to = 2 * LANES * value
                    store(sums, to, load(sums, to) + k0 * g0 + k1 * g1 + k2 * g2 + k3 * g3)
                    crossed = k0 * swap(g0) + k1 * swap(g1) + k2 * swap(g2) + k3 * swap(g3)
                    store(sums, to + LANES, load(sums, to + LANES) + crossed)
                    at += side * pitch


@inner
def spread_separable(batch: Batch, count: int, tile: Array, side: int) -> None:
    planes, pitch = batch.values.shape[1], 2 * side
    for sample in range(count):
        support, taps = batch.shapes[sample, 1], sample * SERIES
        for plane in range(planes):
            value = load_pair(batch.values, 2 * (sample * planes + plane))
            for column in range(0, support, PAIRS):
                along_u = load_doubled(batch.series, taps + column) * value
                at = batch.shapes[sample, 0] + plane * side * pitch + 2 * column
                for tap in range(taps + LANES, taps + LANES + support):
                    store(tile, at, load(tile, at) + along_u * load_splat(batch.series, tap))
                    at += pitch


@inner
def collect_separable(batch: Batch, count: int, tile: Array, side: int) -> None:
    planes, pitch = batch.values.shape[1], 2 * side
    for sample in range(count):
        support, taps = batch.shapes[sample, 1], sample * SERIES
        for plane in range(planes):
            weighted = like(tile, 0)
            for column in range(0, support, PAIRS):
                down = like(tile, 0)
                at = batch.shapes[sample, 0] + plane * side * pitch + 2 * column
                for tap in range(taps + LANES, taps + LANES + support):
                    down = down + load(tile, at) * load_splat(batch.series, tap)
                    at += pitch
                weighted = weighted + down * load_doubled(batch.series, taps + column)
            to = 2 * LANES * (sample * planes + plane)
            imaginary = where_less(pair_signs(tile), 0, 0, weighted)
            store(batch.sums, to, weighted - imaginary)
            store(batch.sums, to + LANES, imaginary)
