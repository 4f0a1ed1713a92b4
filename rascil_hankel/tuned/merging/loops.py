"""A bundle's members to its nodes, and back.

`line[member, lane]` holds the bundle of 8 lanes at once. A lane is a row, a channel and a plane.
"""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.jit import inline, inner, loop
from rascil_hankel.compiled.records import record
from rascil_hankel.compiled.simd import LANES, PAIRS, load, load_splat, store
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.stages.fft import clear
from rascil_hankel.tuned.stages.staging import Data, weighted

CHAINS = 4  # a matrix is padded with zeros to a multiple of this many rows
LANE = np.dtype([(name, "i8") for name in ("row", "channel", "plane", "first_node")])


@record
class Task(NamedTuple):
    rows: Array
    places: Array  # [row]: the number of its first node
    width: int  # the channels of a member, and of a node
    members: Array
    matrix: Array


@loop
def merge(task: Task, data: Data, mask: Array, line: Array, lanes: Array) -> float:
    """Fill `data.nodes`. Returns the summed size of the weighted values."""
    members, size = task.members, 0.0
    nodes = len(members) - task.matrix.shape[1]
    for first in range(0, _lanes(task, data), PAIRS):
        count = _next_lanes(task, data, first, lanes)
        for member in range(len(members)):
            for lane in range(count):
                at = _sample(members, member, lanes, lane)
                weight = data.weights[at] * data.gain if mask[at[:3]] else 0.0
                real, imaginary = weighted(data.vis[at], weight)
                line[member, lane, 0], line[member, lane, 1] = real, imaginary
                size += abs(real) + abs(imaginary)
        _add_product(task.matrix, line, nodes, 0)
        for lane in range(count):
            values = data.nodes[lanes[lane].first_node :: task.width, lanes[lane].plane]
            for node in range(nodes):
                values[node] = complex(line[node, lane, 0], line[node, lane, 1])
    return size


@loop
def expand(task: Task, data: Data, mask: Array, line: Array, lanes: Array) -> None:
    """The transpose of `merge`, given the transpose of its matrix."""
    members, nodes = task.members, task.matrix.shape[1]
    for first in range(0, _lanes(task, data), PAIRS):
        count = _next_lanes(task, data, first, lanes)
        clear(line, len(line))
        for lane in range(count):
            values = data.nodes[lanes[lane].first_node :: task.width, lanes[lane].plane]
            for node in range(nodes):
                line[node, lane, 0], line[node, lane, 1] = values[node].real, values[node].imag
        _add_product(task.matrix, line, 0, nodes)
        for member in range(len(members)):
            for lane in range(count):
                at = _sample(members, member, lanes, lane)
                if mask[at[:3]]:
                    weight = data.weights[at] * data.gain
                    real, imaginary = line[member, lane, 0], line[member, lane, 1]
                    data.vis[at] = complex(real * weight, imaginary * weight)


@inline
def _lanes(task: Task, data: Data) -> int:
    return len(task.rows) * task.width * data.nodes.shape[1]


@inline
def _next_lanes(task: Task, data: Data, first: int, lanes: Array) -> int:
    """Fill `lanes`. Returns how many there are."""
    count = min(PAIRS, _lanes(task, data) - first)
    for lane in range(count):
        sample, plane = divmod(first + lane, data.nodes.shape[1])
        number, channel = divmod(sample, task.width)
        lanes[lane].row, lanes[lane].channel, lanes[lane].plane = task.rows[number], channel, plane
        lanes[lane].first_node = task.places[number] * task.width + channel
    return count


@inline
def _sample(members: Array, member: int, lanes: Array, lane: int) -> tuple[int, ...]:
    row, channel = (
        lanes[lane].row + members[member].row,
        lanes[lane].channel + members[member].channel,
    )
    return 0, np.uint64(row), np.uint64(channel), np.uint64(lanes[lane].plane)  # type: ignore[return-value]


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
