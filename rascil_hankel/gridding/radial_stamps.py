"""The radial kernel, evaluated at each sample and stamped on a tile or summed against it.

A vector is two quads of the kernel's footprint. This is where gridding spends its time.
Single precision takes a whole block at once, and double precision half, to stay in registers.
"""

import math

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.jit import inline, inner
from rascil_hankel.compiled.simd import (
    LANES,
    Vector,
    is_single,
    join,
    like,
    load,
    load_halves,
    load_splat,
    pair_signs,
    quad_numbers,
    split,
    store,
    store_halves,
    swap,
    where_less,
)
from rascil_hankel.gridding.batch import BATCH, SERIES, Batch, Stack, cell_and_fraction, horner
from rascil_hankel.kernels.bundle import Kernel
from rascil_hankel.kernels.series import SHIFT, T_CENTRE, T_RIM

Four = tuple[Vector, Vector, Vector, Vector]
Expansion = tuple[Vector, Vector, Vector]


@inline
def _prepare(batch: Batch, count: int, kernel: Kernel, stack: Stack, scaled: bool) -> None:
    """Each sample's own series, in a pass apart so that the stamps never wait for it.

    If `scaled`, it is multiplied by the sample's value, which saves doing so at every cell.
    """
    middle, corner = len(kernel.shapes) >> 1, stack.halo * (stack.side + 1)
    for sample in range(count):
        dw = batch.places[2, sample] - stack.centre
        step = min(max(math.floor(dw), -stack.reach), stack.reach - 1)
        lane, piece = 0, middle + step
        while lane < 2 * kernel.shapes[np.uint64(piece), 1]:
            terms = horner(kernel, piece, lane, dw - step - 0.5)
            store(
                batch.series,
                sample * SERIES + lane,
                _times(terms, batch.values, sample) if scaled else terms,
            )
            lane += LANES
        column, batch.fractions[sample, 0] = cell_and_fraction(batch.places[0, sample])
        row, batch.fractions[sample, 1] = cell_and_fraction(batch.places[1, sample])
        batch.shapes[sample, 0], batch.shapes[sample, 1] = (
            2 * (corner + row * stack.side + column),
            piece,
        )


@inline
def _times(vector: Vector, values: Array, index: int) -> Vector:
    imaginary = load_splat(values, 2 * index + 1) * pair_signs(values)
    return vector * load_splat(values, 2 * index) + swap(vector) * imaginary


@inline
def _expansion(batch: Batch, kernel: Kernel, sample: int) -> Expansion:
    """The sample's part of the series' t, and its factors on a quad's column and row."""
    at = 2 * batch.shapes[sample, 1]
    u = quad_numbers(batch.fractions) - load_splat(batch.fractions, 2 * sample)
    v = load_splat(batch.fractions, 2 * sample + 1)
    slope_u, slope_v = u * load_splat(kernel.scales, at), v * load_splat(kernel.scales, at + 1)
    return T_CENTRE - slope_u * u - slope_v * v, slope_u, slope_v


@inline
def _argument(expansion: Expansion, arguments: Array, half_block: int) -> Vector:
    """The series' x on 16 cells. It is clamped at the rim, where the series is zero."""
    at = 3 * LANES * half_block
    t = expansion[0] + load(arguments, at) + expansion[1] * load(arguments, at + LANES)
    t = t + expansion[2] * load(arguments, at + 2 * LANES)
    t = where_less(t, T_RIM, T_RIM, t)
    return t * t - SHIFT


@inline
def _step(k: Four, x: Vector, y: Vector, series: Array, at: int) -> Four:
    real, imaginary = load_splat(series, at), load_splat(series, at + 1)
    return k[0] * x + real, k[1] * x + imaginary, k[2] * y + real, k[3] * y + imaginary


@inline
def _block(
    batch: Batch,
    kernel: Kernel,
    sample: int,
    terms: int,
    plain: int,
    expansion: Expansion,
    half: int,
) -> Four:
    """The real and imaginary parts of the kernel on a half block, then on the next."""
    series, first, pairs = batch.series, sample * SERIES, (terms >> 1) - 1
    x = _argument(expansion, kernel.arguments, half)
    y = _argument(expansion, kernel.arguments, half + is_single(series))
    at = first + 4 * pairs
    real, imaginary = load_splat(series, at + 2), load_splat(series, at + 3)
    k = _step((real, imaginary, real, imaginary), x, y, series, at)
    while plain and pairs > 0:
        pairs -= 1
        at = first + 4 * pairs
        k = _step(_step(k, x, y, series, at + 2), x, y, series, at)
    while pairs > 0:
        pairs -= 1
        at, knot = first + 4 * pairs, load_splat(kernel.knots, pairs)
        k = _step(_step(k, x - knot, y - knot, series, at + 2), x - knot, y - knot, series, at)
    return k


@inline
def _shape(batch: Batch, kernel: Kernel, sample: int) -> tuple[int, int, range]:
    """A sample's terms, whether their knots are all zero, and the half blocks that start a pass."""
    shape = kernel.shapes[np.uint64(batch.shapes[sample, 1])]
    return shape[1], shape[2], range(2 * shape[3], 2 * shape[4], 1 + is_single(batch.series))


@inline
def _quads(stack: Stack, origin: int, vector: int) -> tuple[int, int]:
    at = np.uint64(2 * vector)  # unsigned, or Numba allows for a negative index
    return origin + stack.offsets[at], origin + stack.offsets[at + np.uint64(1)]


@inline
def _read(tile: Array, stack: Stack, origin: int, vector: int) -> Vector:
    first, second = _quads(stack, origin, vector)
    return load_halves(tile, first, second)


@inline
def _write(tile: Array, stack: Stack, origin: int, vector: int, values: Vector) -> None:
    first, second = _quads(stack, origin, vector)
    store_halves(tile, first, second, values)


@inline
def _add(k: Four, tile: Array, stack: Stack, origin: int, half: int) -> None:
    _write(tile, stack, origin, 2 * half, _read(tile, stack, origin, 2 * half) + k[0])
    _write(tile, stack, origin, 2 * half + 1, _read(tile, stack, origin, 2 * half + 1) + k[1])
    if is_single(tile):
        _write(tile, stack, origin, 2 * half + 2, _read(tile, stack, origin, 2 * half + 2) + k[2])
        _write(tile, stack, origin, 2 * half + 3, _read(tile, stack, origin, 2 * half + 3) + k[3])


@inline
def _add_to_planes(
    k: tuple[Vector, Vector],
    values: Array,
    sample: int,
    tile: Array,
    stack: Stack,
    origin: int,
    half: int,
) -> None:
    """Half a block at a time, so that the kernel and i times it both stay in registers."""
    turned = swap(k[0]) * pair_signs(tile), swap(k[1]) * pair_signs(tile)
    a, b = _quads(stack, origin, 2 * half)
    c, d = _quads(stack, origin, 2 * half + 1)
    for plane in range(len(values)):
        at, value = 2 * plane * stack.side**2, 2 * (plane * BATCH + sample)
        real, imaginary = load_splat(values, value), load_splat(values, value + 1)
        first = load_halves(tile, at + a, at + b) + k[0] * real + turned[0] * imaginary
        second = load_halves(tile, at + c, at + d) + k[1] * real + turned[1] * imaginary
        store_halves(tile, at + a, at + b, first)
        store_halves(tile, at + c, at + d, second)


@inner
def spread(batch: Batch, count: int, kernel: Kernel, stack: Stack, tile: Array) -> None:
    values = batch.values
    alone = len(values) == 1
    _prepare(batch, count, kernel, stack, alone)
    for sample in range(count):
        if alone and values[0, sample, 0] == 0 and values[0, sample, 1] == 0:
            continue
        origin, expansion = batch.shapes[sample, 0], _expansion(batch, kernel, sample)
        terms, plain, halves = _shape(batch, kernel, sample)
        for half in halves:
            parts = _block(batch, kernel, sample, terms, plain, expansion, half)
            k = join(parts[0], parts[1]) + join(parts[2], parts[3])
            if alone:
                _add(k, tile, stack, origin, half)
                continue
            _add_to_planes(k[:2], values, sample, tile, stack, origin, half)
            if is_single(tile):
                _add_to_planes(k[2:], values, sample, tile, stack, origin, half + 1)


@inline
def _sum(k: Four, tile: Array, stack: Stack, origin: int, half: int, sums: Array, to: int) -> None:
    a, b = split(_read(tile, stack, origin, 2 * half), _read(tile, stack, origin, 2 * half + 1))
    real = load(sums, to) + k[0] * a - k[1] * b
    imaginary = load(sums, to + LANES) + k[0] * b + k[1] * a
    if is_single(tile):
        first, second = (
            _read(tile, stack, origin, 2 * half + 2),
            _read(tile, stack, origin, 2 * half + 3),
        )
        a, b = split(first, second)
        real, imaginary = real + k[2] * a - k[3] * b, imaginary + k[2] * b + k[3] * a
    store(sums, to, real)
    store(sums, to + LANES, imaginary)


@inner
def collect(batch: Batch, count: int, kernel: Kernel, stack: Stack, tile: Array) -> None:
    planes, sums = len(batch.sums), batch.sums
    _prepare(batch, count, kernel, stack, False)
    for at in range(0, sums.size, LANES):
        store(sums, at, like(sums, 0))
    for sample in range(count):
        origin, expansion = batch.shapes[sample, 0], _expansion(batch, kernel, sample)
        terms, plain, halves = _shape(batch, kernel, sample)
        for half in halves:
            k = _block(batch, kernel, sample, terms, plain, expansion, half)
            if planes == 1:  # apart, or the compiler prepares for a loop that never comes
                _sum(k, tile, stack, origin, half, sums, 2 * LANES * sample)
                continue
            for plane in range(planes):
                at, to = origin + 2 * plane * stack.side**2, 2 * LANES * (plane * BATCH + sample)
                _sum(k, tile, stack, at, half, sums, to)
