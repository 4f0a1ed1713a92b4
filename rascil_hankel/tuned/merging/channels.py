"""Which channels of a row can stand for the others.

A row whose path difference to a pixel is p has the fringe exp(2 pi i p / wavelength). For every p
up to the longest of a level, a bundle's matrix gives

    fringe[nodes + j] = sum_k matrix[k, j] fringe[k]

within a share of epsilon. The nodes are stored as [level, row, node, plane].
"""

from typing import NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.merging import skeleton
from rascil_hankel.tuned.merging.skeleton import Bundle, Terms
from rascil_hankel.tuned.stages.index import MAX_CHANNELS

_WORTH_A_PASS = 0.03  # the samples saved, over all
_PROBES, _SLICE_ROWS = 2048, 1 << 14


class ChannelLevel(NamedTuple):
    """Rows of about one length, which share their bundles of channels."""

    rows: Array
    bundles: list[Bundle]

    @property
    def nodes(self) -> Array:
        return np.concatenate([bundle.nodes for bundle in self.bundles])


def merge_channels(
    uvw_m: Array, per_metre: Array, counts: Array, terms: Terms
) -> list[ChannelLevel]:
    """The levels that save work; other rows keep their channels. `counts` are the rows' samples."""
    fits = len(per_metre) * (skeleton.MAX_LEVELS + 1) <= MAX_CHANNELS
    if not fits or len(per_metre) <= terms.spare_nodes:
        return []
    stretches = skeleton.split(per_metre)
    bundles = [b for s in stretches for b in np.array_split(s, skeleton.bundles_in(s))]
    spare = len(bundles) * terms.spare_nodes
    nodes_per_m = 2 * sum(np.ptp(per_metre[bundle]) for bundle in bundles)

    def savings(rows: slice) -> tuple[Array, Array]:
        """The bound on each row's paths, and about the samples that merging it would save."""
        with np.errstate(over="ignore", invalid="ignore"):  # such rows are refused later, or masked
            paths_m = np.abs(uvw_m[rows]) @ terms.reach
            saved = terms.saved(len(per_metre), counts[rows], nodes_per_m * paths_m + spare)
            return paths_m, np.fmax(saved, 0)

    probes = slice(None, None, len(uvw_m) // _PROBES | 1)
    saved = savings(probes)[1].sum() * probes.step
    designs = terms.designs_repaid(saved / len(bundles))
    if not designs or saved < _WORTH_A_PASS * counts[probes].sum() * probes.step:
        return []

    def worth_merging(part: slice) -> tuple[Array, Array]:
        paths_m, gains = savings(part)
        rows = np.flatnonzero(gains > 0)
        return part.start + rows, paths_m[rows]

    def level(chosen: Array) -> ChannelLevel:
        longest = paths_m[chosen].max()
        return ChannelLevel(rows[chosen], [_design(per_metre, b, longest, terms) for b in bundles])

    parts = terms.team.map(worth_merging, terms.team.slices(len(uvw_m), _SLICE_ROWS))
    rows, paths_m = map(np.concatenate, zip(*parts, strict=True))
    levels = terms.team.map(level, skeleton.by_length(paths_m, designs, terms.team))
    return [level for level in levels if len(level.nodes) < len(per_metre)]


def copied(per_metre: Array, counts: Array, levels: list[ChannelLevel]) -> list[ChannelLevel]:
    """A level for all other rows with samples, in which every channel is a node."""
    others = counts > 0
    for level in levels:
        others[level.rows] = False
    if not others.any():
        return []
    rising = np.argsort(per_metre, kind="stable")
    bundles = [
        Bundle(b, np.zeros((len(b), 0)))
        for b in np.array_split(rising, skeleton.bundles_in(rising))
    ]
    return [ChannelLevel(np.flatnonzero(others), bundles)]


def _design(per_metre: Array, channels: Array, path_m: float, terms: Terms) -> Bundle:
    offsets = per_metre[channels] - per_metre[channels[[0, -1]]].mean()
    return skeleton.design(channels, path_m * offsets[None], terms.epsilon)
