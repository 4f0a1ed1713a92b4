"""A bundle's members to its nodes, and back.

A bundle's first members are its nodes. With the weights W and the values V of the members,

    merge:   node[k] = (W V)[k] + sum_j matrix[k, j] (W V)[nodes + j]
    expand:  V[k] = W[k] node[k],    V[nodes + j] = W[nodes + j] sum_k matrix[k, j] node[k]

Off the phase centre, each member is also rotated by its own phase. `tests/tuned/test_twins.py`
has the same sums in NumPy.

`line[member, lane, (re, im)]` holds many bundles side by side, one in each lane. `merge` fills
`data.nodes`, `expand` is its transpose, and `reweigh` is one after the other without the members
leaving the line. Each returns the summed size of the weighted values that it has merged.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import AnyFlags2, Doubles, Ints, Ints2, Reals2, Reals3
from rascil_hankel.compiled.jit import Loop, inline, inner, stage
from rascil_hankel.compiled.simd import (
    LANES,
    PAIRS,
    address_of,
    load,
    load_eight,
    load_splat,
    prefetch,
    store,
    zero_unless,
)
from rascil_hankel.core.arrays import Array, Range
from rascil_hankel.kernels.phase import phasors, product, turn
from rascil_hankel.tuned.merging.tracks import MISSING
from rascil_hankel.tuned.stages.lines import clear
from rascil_hankel.tuned.stages.staging import Data, weighted

CHAINS = 4  # a matrix is padded with zeros to a multiple of this many rows
Sample = tuple[int, int, int]  # row, channel, plane
_AHEAD = 4  # members or rows


class Scratch(NamedTuple):
    line: Reals3
    turns: Doubles  # [lane]


class Factors(NamedTuple):
    inward: Reals2  # [node, other member]
    outward: Reals2  # its transpose

    @classmethod
    def of(cls, matrix: Array, dtype: type) -> "Factors":
        def padded(matrix: Array) -> Array:
            whole: Array = np.zeros((len(matrix) + -len(matrix) % CHAINS, matrix.shape[1]), dtype)
            whole[: len(matrix)] = matrix
            return whole

        return cls(padded(matrix), padded(matrix.T))


class ChannelTask(NamedTuple):
    """A lane is a row and a plane."""

    rows: Ints
    channels: Ints  # the members
    span: Range  # that holds them
    first_node: int
    row_nodes: int  # from one row's to the next's
    per_metre: Doubles
    factors: Factors
    in_item: int  # of work, of the rows


class TimeTask(NamedTuple):
    """A lane is a track, a plane and a channel."""

    rows: Ints2  # [track, member]
    first_node: int  # as a row of nodes
    tracks: int  # that fill the lanes...
    channels: int  # ...with this many channels each
    per_metre: Doubles
    factors: Factors
    in_item: int  # of work, of the rows


@inline
def _get(data: Data, mask: Array, at: Sample, line: Array, member: int, lane: int) -> float:
    """Fetch one weighted value. Returns its size."""
    real, imaginary = weighted(data.vis[at], data.weights[at] * data.gain, mask[at[0], at[1]])
    pair = line[np.uint64(member), np.uint64(lane)]
    pair[0], pair[1] = real, imaginary
    return abs(real) + abs(imaginary)


@inline
def _weight(data: Data, mask: Array, at: Sample) -> float:
    return zero_unless(mask[at[0], at[1]], data.weights[at] * data.gain)


@inline
def _put(data: Data, mask: Array, at: Sample, line: Array, member: int, lane: int) -> float:
    pair, weight = line[np.uint64(member), np.uint64(lane)], _weight(data, mask, at)
    data.vis[at] = complex(pair[0] * weight, pair[1] * weight)
    return 0.0


@inline
def _scale(data: Data, mask: Array, at: Sample, line: Array, member: int, lane: int) -> float:
    pair, weight = line[np.uint64(member), np.uint64(lane)], _weight(data, mask, at)
    real, imaginary = pair[0] * weight, pair[1] * weight
    pair[0], pair[1] = real, imaginary
    return abs(real) + abs(imaginary)


@inline
def _get_node(data: Data, node: int, plane: int, line: Array, member: int, lane: int) -> None:
    value, pair = (
        data.nodes[np.uint64(node), np.uint64(plane)],
        line[np.uint64(member), np.uint64(lane)],
    )
    pair[0], pair[1] = value.real, value.imag


@inline
def _put_node(data: Data, node: int, plane: int, line: Array, member: int, lane: int) -> None:
    pair = line[np.uint64(member), np.uint64(lane)]
    data.nodes[np.uint64(node), np.uint64(plane)] = complex(pair[0], pair[1])


@inline
def prefetch_channels(array: Array, row: int, channels: Range) -> None:
    start = address_of(array) + row * array.strides[0] + channels[0] * array.strides[1]
    span = min((channels[1] - channels[0]) * array.strides[1], 1024)
    prefetch(start)
    while span > 0:
        prefetch(start + span - 1)
        span -= 64


@inline
def _prefetch_row(data: Data, mask: Array, row: int, channels: Range, values_too: bool) -> None:
    if values_too:
        prefetch_channels(data.vis, row, channels)
    prefetch_channels(data.weights, row, channels)
    prefetch_channels(mask, row, channels)


@inline
def _lane(lane: int, planes: int) -> tuple[int, int]:
    """The number of its row, and its plane. Short unsigned numbers divide fastest."""
    number = np.int64(np.uint32(lane) // np.uint32(planes))
    return int(number), int(lane - number * planes)


@inline
def _turn_channels(
    task: ChannelTask, data: Data, first: int, count: int, scratch: Scratch, sign: float
) -> None:
    if len(data.paths_m):
        line = scratch.line
        for lane in range(count):
            scratch.turns[lane] = (
                sign * data.paths_m[task.rows[(first + lane) // data.vis.shape[2]]]
            )
        for member in range(len(task.channels)):
            turns = load_eight(scratch.turns, 0) * task.per_metre[task.channels[member]]
            factors = phasors(turns, line)
            store(line, member * LANES, product(load(line, member * LANES), factors))


def _channel_pass(
    visit: Callable[..., float], from_nodes: bool, to_nodes: bool
) -> Callable[..., float]:
    @inline
    def run(item: int, task: ChannelTask, data: Data, mask: Array, scratch: Scratch) -> float:
        line, planes, size = scratch.line, data.vis.shape[2], 0.0
        nodes, last = task.factors.outward.shape[1], len(task.rows) - 1
        end = min((item + 1) * task.in_item, len(task.rows)) * planes
        for first in range(item * task.in_item * planes, end, PAIRS):
            count = min(PAIRS, end - first)
            if from_nodes:
                clear(line, len(line))
                for lane in range(count):
                    number, plane = _lane(first + lane, planes)
                    at = task.first_node + number * task.row_nodes
                    for node in range(nodes):
                        _get_node(data, at + node, plane, line, node, lane)
                add_product(task.factors.outward, line, 0, nodes, count)
                _turn_channels(task, data, first, count, scratch, -1.0)
            for lane in range(count):
                number, plane = _lane(first + lane, planes)
                row, later = task.rows[number], task.rows[min(number + _AHEAD, last)]
                _prefetch_row(data, mask, later, task.span, from_nodes != to_nodes)
                for member in range(len(task.channels)):
                    size += visit(
                        data, mask, (row, task.channels[member], plane), line, member, lane
                    )
            if to_nodes:
                _turn_channels(task, data, first, count, scratch, 1.0)
                add_product(task.factors.inward, line, nodes, 0, count)
                for lane in range(count):
                    number, plane = _lane(first + lane, planes)
                    at = task.first_node + number * task.row_nodes
                    for node in range(nodes):
                        _put_node(data, at + node, plane, line, node, lane)
        return size

    return run


@inline
def _turn_member(
    task: TimeTask,
    data: Data,
    tracks: Range,
    channels: Range,
    member: int,
    scratch: Scratch,
    sign: float,
) -> None:
    if len(data.paths_m):
        lane = np.uint64(0)
        for track in range(tracks[0], tracks[1]):
            prefetch(address_of(data.paths_m) + 8 * _row_ahead(task, track, member))
            path_m = sign * data.paths_m[task.rows[track, member]]
            for _ in range(data.vis.shape[2]):
                for channel in range(channels[0], channels[1]):
                    scratch.turns[lane] = path_m * task.per_metre[np.uint64(channel)]
                    lane += np.uint64(1)
        turn(scratch.line, member * scratch.line.shape[1], scratch.turns, int(np.int64(lane)))


@inline
def _row_ahead(task: TimeTask, track: int, member: int) -> int:
    """The one that the same place in `line` takes next."""
    return task.rows[min(track + task.tracks, len(task.rows) - 1), member]


def _node_mover(move: Callable[..., None]) -> Callable[..., None]:
    @inline
    def run(task: TimeTask, data: Data, tracks: Range, channels: Range, line: Array) -> None:
        nodes, (_, width, planes) = task.factors.outward.shape[1], data.vis.shape
        for node in range(nodes):
            lane = 0
            for track in range(tracks[0], tracks[1]):
                at = (task.first_node + track * nodes + node) * width
                for plane in range(planes):
                    for channel in range(channels[0], channels[1]):
                        move(data, at + channel, plane, line, node, lane)
                        lane += 1

    return run


_get_nodes, _put_nodes = _node_mover(_get_node), _node_mover(_put_node)


def _time_pass(
    visit: Callable[..., float], from_nodes: bool, to_nodes: bool
) -> Callable[..., float]:
    @inline
    def visit_member(
        task: TimeTask,
        data: Data,
        mask: Array,
        tracks: Range,
        channels: Range,
        line: Array,
        member: int,
    ) -> float:
        lane, size = 0, 0.0
        for track in range(tracks[0], tracks[1]):
            _prefetch_row(
                data, mask, _row_ahead(task, track, member), channels, from_nodes != to_nodes
            )
            row = task.rows[track, member]
            for plane in range(data.vis.shape[2]):
                for channel in range(channels[0], channels[1]):
                    if row == MISSING:
                        line[member, lane, 0] = line[member, lane, 1] = 0
                    else:
                        size += visit(data, mask, (row, channel, plane), line, member, lane)
                    lane += 1
        return size

    @inline
    def run(item: int, task: TimeTask, data: Data, mask: Array, scratch: Scratch) -> float:
        line, (_, width, planes), size = scratch.line, data.vis.shape, 0.0
        nodes = task.factors.outward.shape[1]
        end = min((item + 1) * task.in_item, len(task.rows))
        for first in range(item * task.in_item, end, task.tracks):
            tracks = first, min(first + task.tracks, end)
            for start in range(0, width, task.channels):
                channels = start, min(start + task.channels, width)
                lanes = (tracks[1] - first) * planes * (channels[1] - start)
                if from_nodes:
                    clear(line, line.size // LANES)
                    _get_nodes(task, data, tracks, channels, line)
                    add_product(task.factors.outward, line, 0, nodes, lanes)
                for member in range(task.rows.shape[1]):
                    if from_nodes:
                        _turn_member(task, data, tracks, channels, member, scratch, -1.0)
                    size += visit_member(task, data, mask, tracks, channels, line, member)
                    if to_nodes:
                        _turn_member(task, data, tracks, channels, member, scratch, 1.0)
                if to_nodes:
                    add_product(task.factors.inward, line, nodes, 0, lanes)
                    _put_nodes(task, data, tracks, channels, line)
        return size

    return run


def _stages(make_pass: Callable[..., Any], task_type: type) -> dict[str, Loop]:
    def as_stage(name: str, run: Callable[..., float]) -> Loop:
        def merging(
            item: int,
            _: int,
            task: task_type,  # type: ignore[valid-type]
            data: Data,
            mask: AnyFlags2,
            scratch: Scratch,
        ) -> float:
            return run(item, task, data, mask, scratch)

        merging.__name__ = merging.__qualname__ = f"{name}_{task_type.__name__}"
        return stage(merging)

    return {
        "merge": as_stage("merge", make_pass(_get, from_nodes=False, to_nodes=True)),
        "expand": as_stage("expand", make_pass(_put, from_nodes=True, to_nodes=False)),
        "reweigh": as_stage("reweigh", make_pass(_scale, from_nodes=True, to_nodes=True)),
    }


CHANNEL_STAGES, TIME_STAGES = _stages(_channel_pass, ChannelTask), _stages(_time_pass, TimeTask)


@inner
def add_product(matrix: Array, line: Array, source: int, target: int, lanes: int) -> None:
    """line[target:, :lanes] += matrix @ line[source:, :lanes]"""
    (rows, columns), pitch = matrix.shape, 2 * line.shape[1]
    for first in range(0, 2 * lanes, LANES):
        for row in range(0, rows, CHAINS):
            to = (target + row) * pitch + first
            a, b = load(line, to), load(line, to + pitch)
            c, d = load(line, to + 2 * pitch), load(line, to + 3 * pitch)
            for column in range(columns):
                values, at = load(line, (source + column) * pitch + first), row * columns + column
                a = a + values * load_splat(matrix, at)
                b = b + values * load_splat(matrix, at + columns)
                c = c + values * load_splat(matrix, at + 2 * columns)
                d = d + values * load_splat(matrix, at + 3 * columns)
            store(line, to, a)
            store(line, to + pitch, b)
            store(line, to + 2 * pitch, c)
            store(line, to + 3 * pitch, d)
