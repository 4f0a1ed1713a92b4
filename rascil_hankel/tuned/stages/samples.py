"""Where each sample falls on the grid."""

import math
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Doubles, Doubles2, Ints, ShortInts
from rascil_hankel.compiled.jit import inline
from rascil_hankel.core.arrays import Array

TILE = 32  # cells along a side


class Channels(NamedTuple):
    """What each row is gridded at: the caller's channels at level 0, or else its level's nodes."""

    per_metre: Doubles  # [channel]: wavelengths in a metre, level after level, then 4 spare
    edges: Ints  # [level + 1]: where each begins
    level_of: ShortInts  # [row]
    first_node: Ints  # [row]: plus a channel of its level, where that node's value lies


class Samples(NamedTuple):
    """An observation's coordinates on one grid. The grid wraps, and u = 0 is at its middle."""

    uvw_m: Doubles2  # [row, 3]
    channels: Channels
    fold_axis: int  # samples that are negative along this axis are conjugated onto the other side
    cells_per_u: float
    cells_per_v: float
    size_u: int
    size_v: int
    steps_per_w: float
    w_origin: float  # in steps


def make_channels(per_metre: Array, rows: int, levels: list[tuple[Array, Array]]) -> Channels:
    """From each level's rows and nodes. The nodes' values lie level by level, then row by row."""
    tables = [per_metre, *(nodes for _, nodes in levels)]
    edges = np.cumsum([0, *map(len, tables)])
    level_of, first_node, done = (
        np.zeros(rows, np.int32),
        np.zeros(rows * bool(levels), np.int64),
        0,
    )
    for number, (own, nodes) in enumerate(levels, 1):
        start, done = done - edges[number], done + len(nodes) * len(own)
        level_of[own], first_node[own] = number, start + len(nodes) * np.arange(len(own))
    return Channels(np.concatenate([*tables, np.zeros(4)]), edges, level_of, first_node)


@inline
def channels_of(channels: Channels, row: int) -> tuple[int, int]:
    """The first and the end."""
    level = channels.level_of[row]
    return channels.edges[level], channels.edges[level + 1]


@inline
def folded(samples: Samples, row: int) -> tuple[float, float, float, float]:
    """A row's u and v in cells and its w in steps, per wavelength in a metre; and its sign."""
    uvw = samples.uvw_m
    sign = -1.0 if uvw[row, samples.fold_axis] < 0 else 1.0
    u, v = sign * uvw[row, 0] * samples.cells_per_u, sign * uvw[row, 1] * samples.cells_per_v
    return u, v, sign * uvw[row, 2] * samples.steps_per_w, sign


@inline
def tile_of(position: float, size: int) -> tuple[int, float, float]:
    """The tile that a position wraps into, the position of its edge, and its width."""
    unwrapped = math.floor(position)
    cell = unwrapped + (size >> 1)
    if not 0 <= cell < size:
        cell %= size
    start = cell & -TILE
    return start // TILE, float(unwrapped - (cell - start)), float(min(TILE, size - start))
