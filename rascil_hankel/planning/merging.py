"""Which channels can stand for their neighbours.

Across the band, a pixel's fringe is exp(2 pi i path / wavelength), and no pixel's path exceeds a
bound that the baseline sets. On a short baseline the fringes are slow, so every channel's is a
fixed sum of those of a few channels, the nodes. Only the nodes are then gridded.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rascil_hankel.arrays import Array
from rascil_hankel.geometry import Geometry
from rascil_hankel.gridding.index import MAX_CHANNELS
from rascil_hankel.gridding.samples import Channels

_SHARE = 0.25  # of epsilon, for the worst channel of a level's longest baseline
_BLOCK_CHANNELS = 64
_GAP = 8  # channel spacings, which end a block
_SPARE_NODES_PER_DIGIT = 1.5  # beyond Nyquist's number
_WORTH_MERGING = 0.85  # the nodes, over the samples that they replace
_MAX_LEVELS = 16
_SAMPLES_PER_DESIGN = 50_000  # saved, to repay one block of one level several times


class Block(NamedTuple):
    channels: Array  # the nodes first
    matrix: Array  # [node, other channel]


class Level(NamedTuple):
    """Rows of about one length."""

    rows: Array
    blocks: list[Block]

    def nodes(self) -> Array:
        return np.concatenate([block.channels[: len(block.matrix)] for block in self.blocks])


def choose_levels(
    uvw_m: Array, per_metre: Array, mask: Array, geometry: Geometry, epsilon: float, w_term: bool
) -> list[Level]:
    """Those that save work. The other rows keep all their channels."""
    spacings = np.diff(np.unique(per_metre))
    if mask.size < _SAMPLES_PER_DESIGN or not len(spacings):
        return []
    blocks = _blocks(per_metre, _GAP * np.median(spacings))
    spare = len(blocks) * _SPARE_NODES_PER_DIGIT * math.log10(1 / epsilon)
    if spare > _WORTH_MERGING * len(per_metre) or len(per_metre) * (_MAX_LEVELS + 1) > MAX_CHANNELS:
        return []
    low, high = geometry.depth_range() if w_term else (0.0, 0.0)
    with np.errstate(over="ignore", invalid="ignore"):  # such rows are left to `measure`
        paths_m = np.abs(uvw_m) @ np.r_[geometry.half_field, high - low]
        nodes = 2 * paths_m * sum(np.ptp(per_metre[block]) for block in blocks) + spare
    counts = _counts(mask)
    rows = np.flatnonzero(nodes < _WORTH_MERGING * counts)
    saved = (counts[rows] - nodes[rows]).sum()
    steps = min(int(saved / (len(blocks) * _SAMPLES_PER_DESIGN)), _MAX_LEVELS)
    if not steps:
        return []
    paths_m = paths_m[rows]
    step_of = np.minimum(paths_m / (paths_m.max() or 1) * steps, steps - 1).astype(np.uint8)
    levels = []
    for step in np.flatnonzero(np.bincount(step_of)):
        chosen = np.flatnonzero(step_of == step)
        longest, tolerance = paths_m[chosen].max(), _SHARE * epsilon
        level = Level(rows[chosen], [_design(per_metre, b, longest, tolerance) for b in blocks])
        levels.append(level._replace(rows=level.rows[len(level.nodes()) < counts[level.rows]]))
    return [level for level in levels if len(level.rows)]


def channel_table(per_metre: Array, rows: int, levels: list[Level]) -> Channels:
    """The nodes' values lie level by level, and row by row within a level."""
    tables = [per_metre, *(per_metre[level.nodes()] for level in levels)]
    edges = np.cumsum([0, *map(len, tables)])
    level_of, places, nodes = np.zeros(rows, np.uint8), np.zeros(rows * bool(levels), np.int64), 0
    for number, level in enumerate(levels, 1):
        width = len(tables[number])
        level_of[level.rows] = number
        places[level.rows] = nodes + width * np.arange(len(level.rows)) - edges[number]
        nodes += width * len(level.rows)
    return Channels(np.concatenate(tables), edges, level_of, places, nodes)


def _counts(mask: Array) -> Array:
    """The selected channels of each row."""
    if not mask.strides[1]:
        return mask[:, 0] * mask.shape[1]
    return np.count_nonzero(mask, 1)


def _blocks(per_metre: Array, gap: float) -> list[Array]:
    order = np.argsort(per_metre, kind="stable")
    bands = np.split(order, np.flatnonzero(np.diff(per_metre[order]) > gap) + 1)
    return [
        block
        for band in bands
        for block in np.array_split(band, max(round(len(band) / _BLOCK_CHANNELS), 1))
    ]


def _design(per_metre: Array, channels: Array, path_m: float, tolerance: float) -> Block:
    """An interpolative decomposition of the fringes of every path up to `path_m`."""
    offsets = per_metre[channels] - per_metre[channels[len(channels) // 2]]
    # Chebyshev's points: enough to resolve the error, and crowded at the end, where it peaks.
    count = int(np.pi * path_m * np.abs(offsets).max()) + 24
    paths_m = path_m * np.cos((np.arange(count) + 0.5) * np.pi / (2 * count))
    phases = 2 * np.pi * np.outer(paths_m, offsets)
    fringes = np.r_[np.cos(phases), np.sin(phases)] / math.sqrt(count)
    triangle, order = linalg.qr(fringes, mode="r", pivoting=True, check_finite=False)
    nodes = np.count_nonzero(np.abs(triangle.diagonal()) > tolerance)
    matrix = np.linalg.solve(triangle[:nodes, :nodes], triangle[:nodes, nodes:])
    rising = np.argsort(order[:nodes])  # so that neighbours share a tile
    return Block(channels[np.r_[order[rising], order[nodes:]]], matrix[rising])
