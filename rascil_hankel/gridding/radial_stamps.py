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
    load,
    load_halves,
    load_pair,
    load_splat,
    pair_signs,
    positive_part,
    quad_numbers,
    store,
    store_halves,
    swap,
)
from rascil_hankel.gridding.batch import SERIES, Batch, Stack, horner
from rascil_hankel.gridding.fft import clear
from rascil_hankel.kernels.bundle import Kernel
from rascil_hankel.kernels.footprints import BLOCK

Four = tuple[Vector, Vector, Vector, Vector]


@inline
def _prepare(batch: Batch, count: int, kernel: Kernel, stack: Stack, scaled: bool) -> None:
    """Each sample's own series, in a pass apart so that the stamps never wait for it.

    If `scaled`, it is multiplied by the sample's value, which saves doing so at every cell.
    """
    series, halo = batch.series, stack.halo
    for sample in range(count):
        dw = batch.places[sample, 2] - stack.centre
        step = min(max(math.floor(dw), -stack.reach), stack.reach - 1)
        piece = step + (len(kernel.shapes) >> 1)
        for lane in range(0, 2 * kernel.shapes[piece, 1], LANES):
            terms = horner(kernel, piece, lane, dw - step - 0.5)
            if scaled:
                terms = _times(terms, batch.values, sample)
            store(series, sample * SERIES + lane, terms)
        column, row = batch.cells[sample, 0] + halo, batch.cells[sample, 1] + halo
        batch.shapes[sample, 0], batch.shapes[sample, 1] = 2 * (row * stack.side + column), piece
        batch.starts[sample, 0], batch.starts[sample, 1] = (
            batch.places[sample, 0],
            batch.places[sample, 1],
        )


@inline
def _times(vector: Vector, values: Array, index: int) -> Vector:
    imaginary = load_splat(values, 2 * index + 1) * pair_signs(values)
    return vector * load_splat(values, 2 * index) + swap(vector) * imaginary


@inline
def _expansion(
    batch: Batch, kernel: Kernel, sample: int, piece: int
) -> tuple[Vector, Vector, Vector]:
    """The sample's part of the series' argument, and its factors on a quad's column and row."""
    u = quad_numbers(batch.starts) - load_splat(batch.starts, 2 * sample)
    v = load_splat(batch.starts, 2 * sample + 1)
    slope_u, slope_v = (
        u * load_splat(kernel.scales, 2 * piece),
        v * load_splat(kernel.scales, 2 * piece + 1),
    )
    return 4 - slope_u * u - slope_v * v, -2 * slope_u, 2 * slope_v


@inline
def _argument(expansion: tuple[Vector, Vector, Vector], arguments: Array, vector: int) -> Vector:
    """It is clamped at the rim, where the series is zero."""
    at = 3 * LANES * vector
    y = expansion[0] + load(arguments, at)
    y = y + expansion[1] * load(arguments, at + LANES)
    return positive_part(y + expansion[2] * load(arguments, at + 2 * LANES))


@inline
def _block(
    batch: Batch,
    kernel: Kernel,
    sample: int,
    terms: int,
    expansion: tuple[Vector, Vector, Vector],
    block: int,
) -> tuple[Four, Four]:
    """Two factors of the kernel on one block: the series, as four independent chains, and y."""
    series, arguments, at = batch.series, kernel.arguments, 4 * block
    y0, y1 = _argument(expansion, arguments, at), _argument(expansion, arguments, at + 1)
    y2, y3 = _argument(expansion, arguments, at + 2), _argument(expansion, arguments, at + 3)
    first, pairs = sample * SERIES, terms >> 1
    k0 = k1 = k2 = k3 = load_pair(series, first + 4 * pairs)
    while pairs > 0:
        pairs -= 1
        knot, at = load_splat(kernel.knots, pairs), first + 4 * pairs
        low, high = load_pair(series, at), load_pair(series, at + 2)
        k0 = (k0 * (y0 - knot) + high) * (y0 - knot) + low
        k1 = (k1 * (y1 - knot) + high) * (y1 - knot) + low
        k2 = (k2 * (y2 - knot) + high) * (y2 - knot) + low
        k3 = (k3 * (y3 - knot) + high) * (y3 - knot) + low
    return (k0, k1, k2, k3), (y0, y1, y2, y3)


@inline
def _quads(stack: Stack, origin: int, block: int, vector: int) -> tuple[int, int]:
    at = np.uint64(BLOCK * block + 2 * vector)  # unsigned, or Numba allows for a negative index
    return origin + stack.offsets[at], origin + stack.offsets[at + np.uint64(1)]


@inline
def _add(tile: Array, quads: tuple[int, int], values: Vector) -> None:
    store_halves(tile, quads[0], quads[1], load_halves(tile, quads[0], quads[1]) + values)


@inline
def _read(tile: Array, quads: tuple[int, int]) -> Vector:
    return load_halves(tile, quads[0], quads[1])


@inner
def spread(batch: Batch, count: int, kernel: Kernel, stack: Stack, tile: Array) -> None:
    planes, values = batch.values.shape[1], batch.values
    _prepare(batch, count, kernel, stack, planes == 1)
    for sample in range(count):
        origin, piece = batch.shapes[sample, 0], batch.shapes[sample, 1]
        expansion, terms = _expansion(batch, kernel, sample, piece), kernel.shapes[piece, 1]
        for block in range(kernel.shapes[piece, 2], kernel.shapes[piece, 3]):
            k, y = _block(batch, kernel, sample, terms, expansion, block)
            if planes == 1:
                _add(tile, _quads(stack, origin, block, 0), k[0] * y[0])
                _add(tile, _quads(stack, origin, block, 1), k[1] * y[1])
                _add(tile, _quads(stack, origin, block, 2), k[2] * y[2])
                _add(tile, _quads(stack, origin, block, 3), k[3] * y[3])
                continue
            for plane in range(planes):
                at, value = origin + 2 * plane * stack.side**2, sample * planes + plane
                _add(tile, _quads(stack, at, block, 0), _times(k[0] * y[0], values, value))
                _add(tile, _quads(stack, at, block, 1), _times(k[1] * y[1], values, value))
                _add(tile, _quads(stack, at, block, 2), _times(k[2] * y[2], values, value))
                _add(tile, _quads(stack, at, block, 3), _times(k[3] * y[3], values, value))


@inner
def collect(batch: Batch, count: int, kernel: Kernel, stack: Stack, tile: Array) -> None:
    planes, sums = batch.values.shape[1], batch.sums
    _prepare(batch, count, kernel, stack, False)
    clear(sums, 2 * count * planes)
    for sample in range(count):
        origin, piece = batch.shapes[sample, 0], batch.shapes[sample, 1]
        expansion, terms = _expansion(batch, kernel, sample, piece), kernel.shapes[piece, 1]
        for block in range(kernel.shapes[piece, 2], kernel.shapes[piece, 3]):
            k, y = _block(batch, kernel, sample, terms, expansion, block)
            k0, k1, k2, k3 = k[0] * y[0], k[1] * y[1], k[2] * y[2], k[3] * y[3]
            for plane in range(planes):
                at, to = origin + 2 * plane * stack.side**2, 2 * LANES * (sample * planes + plane)
                g0, g1 = (
                    _read(tile, _quads(stack, at, block, 0)),
                    _read(tile, _quads(stack, at, block, 1)),
                )
                g2, g3 = (
                    _read(tile, _quads(stack, at, block, 2)),
                    _read(tile, _quads(stack, at, block, 3)),
                )
                store(sums, to, load(sums, to) + k0 * g0 + k1 * g1 + k2 * g2 + k3 * g3)
                crossed = k0 * swap(g0) + k1 * swap(g1) + k2 * swap(g2) + k3 * swap(g3)
                store(sums, to + LANES, load(sums, to + LANES) + crossed)
