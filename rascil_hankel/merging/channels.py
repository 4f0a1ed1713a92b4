"""Which channels of a row can stand for the others."""

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.gridding.index import MAX_CHANNELS
from rascil_hankel.gridding.samples import Channels
from rascil_hankel.merging import skeleton
from rascil_hankel.merging.skeleton import Block, Level

_WORTH_MERGING = 0.85  # a row's nodes, over the samples that they replace


def merge_channels(
    uvw_m: Array, per_metre: Array, mask: Array, reach: Array, epsilon: float
) -> list[Level]:
    """The levels that save work; other rows keep their channels.

    `reach` bounds the pixels' |l|, |m| and |n - 1| about the image's centre.
    """
    fits = len(per_metre) * (skeleton.MAX_LEVELS + 1) <= MAX_CHANNELS
    if not (fits and skeleton.designs_repaid(mask.size)):
        return []
    blocks = skeleton.split(per_metre)
    spare = len(blocks) * skeleton.spare_nodes(epsilon)
    if spare > _WORTH_MERGING * len(per_metre):
        return []
    with np.errstate(over="ignore", invalid="ignore"):  # such rows are refused later, or masked
        paths_m = np.abs(uvw_m) @ reach
        nodes = 2 * paths_m * sum(np.ptp(per_metre[block]) for block in blocks) + spare
    counts = skeleton.selected(mask)
    rows = np.flatnonzero(nodes < _WORTH_MERGING * counts)
    designs = skeleton.designs_repaid((counts[rows] - nodes[rows]).sum() / len(blocks))
    levels = []
    for chosen in skeleton.by_length(paths_m[rows], designs) if designs else ():
        longest = paths_m[rows[chosen]].max()
        level = Level(rows[chosen], [_design(per_metre, b, longest, epsilon) for b in blocks])
        levels.append(level._replace(rows=level.rows[len(level.nodes) < counts[level.rows]]))
    return [level for level in levels if len(level.rows)]


def channel_table(per_metre: Array, rows: int, levels: list[Level]) -> Channels:
    """The nodes' values lie level by level, and row by row within a level."""
    tables = [per_metre, *(per_metre[level.nodes[:, 1]] for level in levels)]
    edges = np.cumsum([0, *map(len, tables)])
    level_of, places, done = np.zeros(rows, np.uint8), np.zeros(rows * bool(levels), np.int64), 0
    for number, level in enumerate(levels, 1):
        width = len(tables[number])
        level_of[level.rows] = number
        places[level.rows] = done + width * np.arange(len(level.rows)) - edges[number]
        done += width * len(level.rows)
    return Channels(np.concatenate(tables), edges, level_of, places)


def _design(per_metre: Array, channels: Array, path_m: float, epsilon: float) -> Block:
    offsets = per_metre[channels] - per_metre[channels[[0, -1]]].mean()
    members = np.stack([np.zeros_like(channels), channels], 1)
    return skeleton.design(members, path_m * offsets[None], epsilon)
