"""Where each sample falls on the grid."""

import math
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Doubles, Doubles2, Ints, ShortInts
from rascil_hankel.compiled.jit import inline
from rascil_hankel.compiled.simd import look_up
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.windows import Windows

TILE = 32  # cells along a side
_SPARE = 4  # channels, since they are loaded four at a time


class Channels(NamedTuple):
    """What each row is gridded at: its level's channels, which are the caller's or else nodes."""

    per_metre: Doubles  # [channel]: wavelengths in a metre, level after level, then 4 spare
    edges: Ints  # [level + 1]: where each begins
    level_of: ShortInts  # [row]
    first_value: Ints  # [row]: plus a channel, where a node's value lies, or a flat sample's
    first_node: int  # among the channels
    widest: int  # of the levels
    is_flat: bool  # the caller's data are one long row, as with windows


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


def plain_channels(per_metre: Array, rows: int) -> Channels:
    width, padded = len(per_metre), np.concatenate([per_metre, np.zeros(_SPARE)])
    level_of, no_values = np.zeros(rows, np.int32), np.zeros(0, np.int64)
    return Channels(padded, np.array([0, width]), level_of, no_values, width, width, is_flat=False)


def flat_channels(windows: Windows, absent: Array, more_rows: int) -> Channels:
    """Each window is a level. The `absent` windows' rows, and more at the end, have no channels."""
    rows, count, empty = len(windows.of_row), len(windows.per_metre), len(windows.widths)
    level_of, first_value = (
        np.full(rows + more_rows, empty, np.int32),
        np.zeros(rows + more_rows, np.int64),
    )
    level_of[:rows] = np.where(absent, empty, np.arange(empty))[windows.of_row]
    first_value[:rows] = windows.starts[:-1] - windows.edges[windows.of_row]
    padded, edges = (
        np.concatenate([windows.per_metre, np.zeros(_SPARE)]),
        np.append(windows.edges, count),
    )
    widest = int(windows.widths.max(initial=1, where=~absent))
    return Channels(padded, edges, level_of, first_value, count, widest, is_flat=True)


def with_levels(channels: Channels, levels: list[tuple[Array, Array]]) -> Channels:
    """From each level's rows and nodes. The nodes' values lie level by level, then row by row."""
    if not levels:
        return channels
    widths = [len(nodes) for _, nodes in levels]
    edges = np.append(channels.edges, channels.first_node + np.cumsum(widths))
    level_of, done = channels.level_of, 0
    first_value = channels.first_value if channels.is_flat else np.zeros(len(level_of), np.int64)
    for number, (rows, nodes) in enumerate(levels, len(channels.edges) - 1):
        start, done = done - edges[number], done + len(nodes) * len(rows)
        level_of[rows], first_value[rows] = (
            number,
            np.arange(start, start + len(nodes) * len(rows), len(nodes)),
        )
    tables = [channels.per_metre[:-_SPARE], *(nodes for _, nodes in levels), np.zeros(_SPARE)]
    return channels._replace(
        per_metre=np.concatenate(tables),
        edges=edges,
        first_value=first_value,
        widest=max(channels.widest, *widths),
    )


@inline
def in_data(channels: Channels, row: int) -> tuple[int, int]:
    """A row's row in the caller's data, and what to add to its channels there."""
    return (0, look_up(channels.first_value, row)) if channels.is_flat else (row, 0)


@inline
def channels_of(channels: Channels, row: int) -> tuple[int, int]:
    """The first and the end."""
    level = look_up(channels.level_of, row)
    return look_up(channels.edges, level), look_up(channels.edges, level + 1)


@inline
def folded(samples: Samples, row: int) -> tuple[float, float, float, float]:
    """A row's u and v in cells and its w in steps, per wavelength in a metre; and its sign."""
    uvw, at = samples.uvw_m, 3 * row
    sign = -1.0 if look_up(uvw, at + samples.fold_axis) < 0 else 1.0
    u, v = look_up(uvw, at) * samples.cells_per_u, look_up(uvw, at + 1) * samples.cells_per_v
    return sign * u, sign * v, sign * look_up(uvw, at + 2) * samples.steps_per_w, sign


@inline
def tile_of(position: float, size: int) -> tuple[int, float, float]:
    """The tile that a position wraps into, the position of its edge, and its width."""
    unwrapped = math.floor(position)
    cell = unwrapped + (size >> 1)
    if np.uint64(cell) >= np.uint64(size):  # as unsigned, a negative cell is huge
        cell %= size
    start = cell & -TILE
    return start // TILE, float(unwrapped - (cell - start)), float(min(TILE, size - start))
