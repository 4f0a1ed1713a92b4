"""Which channels of a row can stand for the others."""

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.merging import skeleton
from rascil_hankel.tuned.merging.skeleton import Bundle, Level
from rascil_hankel.tuned.stages.index import MAX_CHANNELS
from rascil_hankel.tuned.stages.samples import Channels

_WORTH_MERGING = 0.85  # a row's nodes, over the samples that they replace
_WORTH_A_PASS = 0.05  # the samples saved, over all
_PROBES, _SLICE_ROWS = 2048, 1 << 14


def merge_channels(
    uvw_m: Array, per_metre: Array, mask: Array, reach: Array, epsilon: float
) -> list[Level]:
    """The levels that save work; other rows keep their channels.

    `reach` bounds the pixels' |l|, |m| and |n - 1| about the image's centre.
    """
    fits = len(per_metre) * (skeleton.MAX_LEVELS + 1) <= MAX_CHANNELS
    if not (fits and skeleton.designs_repaid(mask.size)):
        return []
    bundles = skeleton.split(per_metre)
    spare = len(bundles) * skeleton.spare_nodes(epsilon)
    if spare > _WORTH_MERGING * len(per_metre):
        return []
    nodes_per_m = 2 * sum(np.ptp(per_metre[bundle]) for bundle in bundles)

    def savings(rows: slice) -> tuple[Array, Array]:
        """The bound on each row's paths, and about the samples that merging it would save."""
        counts = skeleton.selected(mask[rows])
        with np.errstate(over="ignore", invalid="ignore"):  # such rows are refused later, or masked
            paths_m = np.abs(uvw_m[rows]) @ reach
            nodes = nodes_per_m * paths_m + spare
        return paths_m, np.where(nodes < _WORTH_MERGING * counts, counts - nodes, 0)

    probes = slice(None, None, len(uvw_m) // _PROBES | 1)
    saved = savings(probes)[1].sum() * probes.step
    designs = skeleton.designs_repaid(saved / len(bundles))
    if not designs or saved < _WORTH_A_PASS * skeleton.selected(mask[probes]).sum() * probes.step:
        return []
    paths_m, worth_it = np.empty(len(uvw_m)), np.empty(len(uvw_m), bool)
    for start in range(0, len(uvw_m), _SLICE_ROWS):
        part = slice(start, start + _SLICE_ROWS)
        paths_m[part], gains = savings(part)
        worth_it[part] = gains > 0
    rows = np.flatnonzero(worth_it)
    levels = []
    for chosen in skeleton.by_length(paths_m[rows], designs):
        longest = paths_m[rows[chosen]].max()
        levels.append(
            Level(rows[chosen], [_design(per_metre, b, longest, epsilon) for b in bundles])
        )
    return [level for level in levels if len(level.nodes) < len(per_metre)]


def channel_table(per_metre: Array, rows: int, levels: list[Level]) -> Channels:
    """The nodes' values lie level by level, and row by row within a level."""
    tables = [per_metre, *(per_metre[level.nodes["channel"]] for level in levels)]
    edges = np.cumsum([0, *map(len, tables)])
    level_of, first_node, done = (
        np.zeros(rows, np.uint8),
        np.zeros(rows * bool(levels), np.int64),
        0,
    )
    for number, level in enumerate(levels, 1):
        width = len(tables[number])
        level_of[level.rows] = number
        first_node[level.rows] = done + width * np.arange(len(level.rows)) - edges[number]
        done += width * len(level.rows)
    return Channels(np.concatenate(tables), edges, level_of, first_node)


def _design(per_metre: Array, channels: Array, path_m: float, epsilon: float) -> Bundle:
    offsets = per_metre[channels] - per_metre[channels[[0, -1]]].mean()
    members = skeleton.members_at(0, channels)
    return skeleton.design(members, path_m * offsets[None], epsilon)
