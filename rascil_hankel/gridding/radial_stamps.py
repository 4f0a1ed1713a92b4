"""The radial kernel, evaluated at each sample and stamped on a tile or summed against it.

A vector is two quads of the kernel's footprint. This is where gridding spends its time.
"""

import math

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.jit import inline, inner
from rascil_hankel.compiled.simd import (
    LANES,
    Vector,
    evens,
    like,
    load,
    load_halves,
    load_pair,
    load_splat,
    odds,
    pair_signs,
    quad_numbers,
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
def _arguments(expansion: Expansion, arguments: Array, half_block: int) -> tuple[Vector, Vector]:
    """The series' x on two vectors. It is clamped at the rim, where the series is zero."""
    at = 3 * LANES * half_block
    t = expansion[0] + load(arguments, at) + expansion[1] * load(arguments, at + LANES)
    t = t + expansion[2] * load(arguments, at + 2 * LANES)
    t = where_less(t, T_RIM, T_RIM, t)
    return evens(t * t - SHIFT), odds(t * t - SHIFT)


@inline
def _block(
    batch: Batch,
    kernel: Kernel,
    sample: int,
    terms: int,
    plain: int,
    expansion: Expansion,
    block: int,
) -> Four:
    """The kernel on one block, as four independent chains."""
    series, arguments, first = batch.series, kernel.arguments, sample * SERIES
    x0, x1 = _arguments(expansion, arguments, 2 * block)
    x2, x3 = _arguments(expansion, arguments, 2 * block + 1)
    pairs = (terms >> 1) - 1
    high, low = load_pair(series, first + 4 * pairs + 2), load_pair(series, first + 4 * pairs)
    k0, k1, k2, k3 = high * x0 + low, high * x1 + low, high * x2 + low, high * x3 + low
    while plain and pairs > 0:
        pairs -= 1
        high, low = load_pair(series, first + 4 * pairs + 2), load_pair(series, first + 4 * pairs)
        k0, k1, k2, k3 = k0 * x0 + high, k1 * x1 + high, k2 * x2 + high, k3 * x3 + high
        k0, k1, k2, k3 = k0 * x0 + low, k1 * x1 + low, k2 * x2 + low, k3 * x3 + low
    while pairs > 0:
        pairs -= 1
        high, low = load_pair(series, first + 4 * pairs + 2), load_pair(series, first + 4 * pairs)
        knot = load_splat(kernel.knots, pairs)
        k0 = (k0 * (x0 - knot) + high) * (x0 - knot) + low
        k1 = (k1 * (x1 - knot) + high) * (x1 - knot) + low
        k2 = (k2 * (x2 - knot) + high) * (x2 - knot) + low
        k3 = (k3 * (x3 - knot) + high) * (x3 - knot) + low
    return k0, k1, k2, k3


@inline
def _shape(batch: Batch, kernel: Kernel, sample: int) -> tuple[int, int, range]:
    """A sample's terms, whether their knots are all zero, and its blocks."""
    shape = kernel.shapes[np.uint64(batch.shapes[sample, 1])]
    return shape[1], shape[2], range(shape[3], shape[4])


@inline
def _quads(stack: Stack, origin: int, vector: int) -> tuple[int, int]:
    at = np.uint64(2 * vector)  # unsigned, or Numba allows for a negative index
    return origin + stack.offsets[at], origin + stack.offsets[at + np.uint64(1)]


@inline
def _read(tile: Array, stack: Stack, origin: int, vector: int) -> Vector:
    first, second = _quads(stack, origin, vector)
    return load_halves(tile, first, second)


@inline
def _add(tile: Array, stack: Stack, origin: int, vector: int, values: Vector) -> None:
    first, second = _quads(stack, origin, vector)
    store_halves(tile, first, second, load_halves(tile, first, second) + values)


@inner
def spread(batch: Batch, count: int, kernel: Kernel, stack: Stack, tile: Array) -> None:
    values = batch.values
    alone = len(values) == 1
    _prepare(batch, count, kernel, stack, alone)
    for sample in range(count):
        if alone and values[0, sample, 0] == 0 and values[0, sample, 1] == 0:
            continue
        origin, expansion = batch.shapes[sample, 0], _expansion(batch, kernel, sample)
        terms, plain, blocks = _shape(batch, kernel, sample)
        for block in blocks:
            k0, k1, k2, k3 = _block(batch, kernel, sample, terms, plain, expansion, block)
            if alone:
                _add(tile, stack, origin, 4 * block, k0)
                _add(tile, stack, origin, 4 * block + 1, k1)
                _add(tile, stack, origin, 4 * block + 2, k2)
                _add(tile, stack, origin, 4 * block + 3, k3)
                continue
            for plane in range(len(values)):
                at, value = origin + 2 * plane * stack.side**2, plane * BATCH + sample
                _add(tile, stack, at, 4 * block, _times(k0, values, value))
                _add(tile, stack, at, 4 * block + 1, _times(k1, values, value))
                _add(tile, stack, at, 4 * block + 2, _times(k2, values, value))
                _add(tile, stack, at, 4 * block + 3, _times(k3, values, value))


@inline
def _sum(k: Four, tile: Array, stack: Stack, origin: int, block: int, sums: Array, to: int) -> None:
    g0, g1 = _read(tile, stack, origin, 4 * block), _read(tile, stack, origin, 4 * block + 1)
    g2, g3 = _read(tile, stack, origin, 4 * block + 2), _read(tile, stack, origin, 4 * block + 3)
    store(sums, to, load(sums, to) + k[0] * g0 + k[1] * g1 + k[2] * g2 + k[3] * g3)
    crossed = load(sums, to + LANES) + k[0] * swap(g0) + k[1] * swap(g1)
    store(sums, to + LANES, crossed + k[2] * swap(g2) + k[3] * swap(g3))


@inner
def collect(batch: Batch, count: int, kernel: Kernel, stack: Stack, tile: Array) -> None:
    planes, sums = len(batch.sums), batch.sums
    _prepare(batch, count, kernel, stack, False)
    for at in range(0, sums.size, LANES):
        store(sums, at, like(sums, 0))
    for sample in range(count):
        origin, expansion = batch.shapes[sample, 0], _expansion(batch, kernel, sample)
        terms, plain, blocks = _shape(batch, kernel, sample)
        for block in blocks:
            k = _block(batch, kernel, sample, terms, plain, expansion, block)
            if planes == 1:  # apart, or the compiler prepares for a loop that never comes
                _sum(k, tile, stack, origin, block, sums, 2 * LANES * sample)
                continue
            for plane in range(planes):
                at, to = origin + 2 * plane * stack.side**2, 2 * LANES * (plane * BATCH + sample)
                _sum(k, tile, stack, at, block, sums, to)
