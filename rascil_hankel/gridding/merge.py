"""A block of channels to the few of them that stand for it, its nodes, and back.

`channels` lists the nodes first. A vector holds one channel of 8 (row, plane) pairs.
"""

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.jit import inner, loop
from rascil_hankel.compiled.simd import LANES, PAIRS, load, load_splat, store
from rascil_hankel.gridding.fft import clear
from rascil_hankel.gridding.staging import Data, prefetch_channels, weighted

CHAINS = 4  # a matrix is padded with zeros to a multiple of this many rows


@loop
def merge(
    data: Data, mask: Array, rows: Array, channels: Array, matrix: Array, places: Array, line: Array
) -> float:
    """Fill `data.nodes` from each row's place on. Returns the summed size of the values."""
    planes, size = data.nodes.shape[1], 0.0
    nodes, lowest, highest = len(channels) - matrix.shape[1], channels.min(), channels.max()
    for first in range(0, len(rows) * planes, PAIRS):
        lanes = range(min(PAIRS, len(rows) * planes - first))
        for lane in lanes:
            number, plane = divmod(first + lane, planes)
            prefetch_channels(data.vis, rows[min(number + 4, len(rows) - 1)], lowest, highest)
            row = rows[number]
            vis, weights = data.vis[0, row, :, plane], data.weights[0, row, :, plane]
            chosen, column = mask[0, row], line[:, lane]
            for slot in range(len(channels)):
                channel = np.uint64(channels[slot])
                weight = weights[channel] * data.gain if chosen[channel] else 0.0
                real, imaginary = weighted(vis[channel], weight)
                column[slot, 0], column[slot, 1] = real, imaginary
                size += abs(real) + abs(imaginary)
        _add_product(matrix, line, nodes, 0)
        for lane in lanes:
            number, plane = divmod(first + lane, planes)
            values, column = data.nodes[places[number] :, plane], line[:, lane]
            for slot in range(nodes):
                values[slot] = complex(column[slot, 0], column[slot, 1])
    return size


@loop
def expand(
    data: Data, mask: Array, rows: Array, channels: Array, matrix: Array, places: Array, line: Array
) -> None:
    """The transpose of `merge`, given the transpose of its matrix."""
    planes, nodes = data.nodes.shape[1], matrix.shape[1]
    for first in range(0, len(rows) * planes, PAIRS):
        lanes = range(min(PAIRS, len(rows) * planes - first))
        clear(line, len(line))
        for lane in lanes:
            number, plane = divmod(first + lane, planes)
            values, column = data.nodes[places[number] :, plane], line[:, lane]
            for slot in range(nodes):
                column[slot, 0], column[slot, 1] = values[slot].real, values[slot].imag
        _add_product(matrix, line, 0, nodes)
        for lane in lanes:
            number, plane = divmod(first + lane, planes)
            row = rows[number]
            vis, weights = data.vis[0, row, :, plane], data.weights[0, row, :, plane]
            chosen, column = mask[0, row], line[:, lane]
            for slot in range(len(channels)):
                channel = np.uint64(channels[slot])
                if chosen[channel]:
                    weight = weights[channel] * data.gain
                    vis[channel] = complex(column[slot, 0] * weight, column[slot, 1] * weight)


@inner
def _add_product(matrix: Array, line: Array, source: int, target: int) -> None:
    """line[target:] += matrix @ line[source:]"""
    rows, columns = matrix.shape
    for row in range(0, rows, CHAINS):
        to = (target + row) * LANES
        a, b = load(line, to), load(line, to + LANES)
        c, d = load(line, to + 2 * LANES), load(line, to + 3 * LANES)
        for column in range(columns):
            values, at = load(line, (source + column) * LANES), row * columns + column
            a = a + values * load_splat(matrix, at)
            b = b + values * load_splat(matrix, at + columns)
            c = c + values * load_splat(matrix, at + 2 * columns)
            d = d + values * load_splat(matrix, at + 3 * columns)
        store(line, to, a)
        store(line, to + LANES, b)
        store(line, to + 2 * LANES, c)
        store(line, to + 3 * LANES, d)
