"""Which rows of a baseline's track can stand for the others.

A node is a point on the track's fitted curves, so it needs no row of its own: rows may be missing.
Over a bundle of times, at every pixel and within a share of epsilon, a level's matrix gives

    fringe[nodes + j] = sum_k matrix[k, j] fringe[k]

The nodes are stored as [level, track, node, channel, plane], which makes new rows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import costs
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.merging import skeleton
from rascil_hankel.tuned.merging.curves import Fit, find_curves, fit_tracks
from rascil_hankel.tuned.merging.skeleton import Terms
from rascil_hankel.tuned.merging.tracks import LEAST_TIMES, MISSING, Labels, find_tracks

_WORTH_MERGING = 0.6  # the nodes, over all samples: those that are not merged have to be copied
_WORTH_A_TRACK = 0.85
_STRAY_SHARE = 0.05  # of epsilon, for the phase by which a row may leave the curves
_PROBES = 32
_SLICE_ROWS = 1 << 16
_PATIENCE = 3  # searches in a row for curves, which did not repay a design


class TimeLevel(NamedTuple):
    """Stretches of track that move about as fast, and share their nodes' times."""

    rows: Array  # [track, member], the nodes' times first
    matrix: Array  # [node, other member]


class _Merger:
    def __init__(self, uvw_m: Array, per_metre: Array, counts: Array, terms: Terms) -> None:
        self._uvw_m, self._channels, self._terms = uvw_m, len(per_metre), terms
        self._counts, self._any_masked = counts, not counts.all()
        self._turns_per_m = terms.reach * per_metre.max()

    def bundles(self, table: Array) -> list[Array]:
        """Each as [member, track], without masked rows; none if the times are too far apart."""
        probes = table[:, :: -(-table.shape[1] // _PROBES)]
        if len(table) < LEAST_TIMES or not self._promising(probes):
            return []
        times = np.flatnonzero((self._present(probes) != MISSING).any(1))
        tracks = self._coordinates(probes[times])
        moves = np.abs(np.diff(tracks, axis=0))
        # As angles, whichever probes are present.
        angles = np.sort(moves.sum(2) / np.abs(tracks[1:]).sum(2), 1)
        steps = np.nan_to_num(angles[np.arange(len(angles)), np.isfinite(angles).sum(1) // 2 - 1])
        bundles = []
        for members in _members(skeleton.stretch_edges(steps)):
            rows = self._present(table.take(times[members], 0))  # [bundle, member, track]
            rows[members == MISSING] = MISSING
            # Small bundles stand or fall together, since each look at one has its price.
            apart = rows[0].size * self._channels * self._terms.sample_ns > costs.WORTH_A_LOOK_NS
            bundles += list(rows) if apart else [rows.swapaxes(0, 1).reshape(members.shape[1], -1)]
        return bundles

    def _promising(self, probes: Array) -> bool:
        terms, some = self._terms, np.arange(0, len(probes) - 1, -(-len(probes) // _PROBES))
        moves = np.abs(self._coordinates(probes[some + 1]) - self._coordinates(probes[some]))
        nodes = 2 * moves @ self._turns_per_m + terms.spare_nodes / min(
            len(probes), skeleton.BUNDLE_MEMBERS
        )
        nodes = np.where(nodes < _WORTH_A_TRACK, nodes, 1)[np.isfinite(nodes)]
        if not (len(nodes) and nodes.mean() < _WORTH_MERGING):
            return False
        return (1 - nodes.mean()) * self._channels * terms.sample_ns > costs.TRACK_ROW_NS

    def _coordinates(self, rows: Array) -> Array:
        return np.where(self._samples(rows)[..., None] > 0, self._uvw_m[rows], np.nan)

    def _present(self, rows: Array) -> Array:
        return np.where(self._counts[rows] > 0, rows, MISSING) if self._any_masked else rows

    def _samples(self, rows: Array) -> Array:
        return self._counts[rows] * (rows != MISSING)

    def groups(self, bundles: list[Array]) -> Iterator[tuple[Array, Array]]:
        """Curves, with all the bundles that follow them: even times so share one design."""
        curves, failures = np.zeros((3, 0)), 0
        group: list[Array] = []
        for bundle in bundles:
            probes = np.ascontiguousarray(bundle[:, :: -(-bundle.shape[1] // _PROBES)])
            if curves.shape[1] != len(bundle) or not self._mostly_follow(probes, curves):
                if failures == _PATIENCE:
                    break
                new_curves, failures = find_curves(self._uvw_m, probes), failures + 1
                if not self._mostly_follow(probes, new_curves):
                    continue
                if group:
                    yield curves, np.concatenate(group, 1)
                curves, group = new_curves, []
            group.append(bundle)
            if self._terms.designs_repaid(len(group) * bundle.size * self._channels):
                failures = 0
        if group:
            yield curves, np.concatenate(group, 1)

    def _follows(self, fit: Fit) -> Array:
        return 2 * np.pi * fit.strays @ self._turns_per_m < _STRAY_SHARE * self._terms.epsilon

    def _mostly_follow(self, probes: Array, curves: Array) -> bool:
        follows = self._follows(fit_tracks(self._uvw_m, probes, curves, Team()))
        return follows.sum() > 0.7 * (probes != MISSING).any(0).sum()

    def levels(self, curves: Array, table: Array) -> list[tuple[TimeLevel, Array]]:
        """Each with its nodes' uvw."""
        terms, members = self._terms, np.arange(len(table))
        fit = fit_tracks(self._uvw_m, table, curves, terms.team)
        swings = np.abs(fit.factors[:, 1:]) @ self._turns_per_m  # [track, curve], in turns
        nodes = (2 * swings @ np.ptp(curves[1:], axis=1) + terms.spare_nodes) * self._channels
        parts = terms.team.slices(len(table), _SLICE_ROWS // table.shape[1])
        samples = sum(terms.team.map(lambda part: self._samples(table[part]).sum(0), parts))
        chosen = np.flatnonzero(self._follows(fit) & (nodes < _WORTH_A_TRACK * samples))
        designs = terms.designs_repaid((samples - nodes)[chosen].sum())
        if not designs:
            return []

        by_track = table.T

        def level(among_chosen: Array) -> tuple[TimeLevel, Array]:
            tracks = chosen[among_chosen]
            bundle = skeleton.design(
                members, swings[tracks].max(0)[:, None] * curves[1:], terms.epsilon
            )
            rows = by_track[tracks].take(bundle.members, 1)
            uvw_m = curves[:, bundle.nodes].T @ fit.factors[tracks]
            return TimeLevel(rows, bundle.matrix), uvw_m.reshape(-1, 3)

        return terms.team.map(level, skeleton.by_length(swings[chosen, 0], designs, terms.team))


def _members(edges: Array) -> Iterator[Array]:
    """[bundle, member] for each size of bundle, from where the stretches of time begin and end."""
    lengths = np.diff(edges)
    counts = np.maximum(np.rint(lengths / skeleton.BUNDLE_MEMBERS), 1).astype(int)
    sizes = -(-lengths // counts)
    for size in np.unique(sizes[sizes >= LEAST_TIMES]).tolist():
        stretch = np.flatnonzero(sizes == size).repeat(counts[sizes == size])
        within = np.arange(len(stretch)) - stretch.searchsorted(stretch)
        members = (edges[stretch] + size * within)[:, None] + np.arange(size)
        yield np.where(members < edges[stretch + 1, None], members, MISSING)


def repays_tracks(channels: int, terms: Terms) -> bool:
    """Whether gridding a row costs clearly more than placing it on its track."""
    return channels * terms.sample_ns > 1.5 * costs.TRACK_ROW_NS


def merge_times(
    uvw_m: Array, per_metre: Array, counts: Array, labels: Labels, terms: Terms
) -> tuple[list[TimeLevel], Array]:
    """Levels that hold every selected row, and their nodes' uvw; or no levels, and `uvw_m`."""
    worth_a_look = len(uvw_m) >= 2 * LEAST_TIMES and repays_tracks(len(per_metre), terms)
    if not worth_a_look or (table := find_tracks(uvw_m, labels)) is None:
        return [], uvw_m
    merger = _Merger(uvw_m, per_metre, counts, terms)
    with np.errstate(all="ignore"):  # a row that is not finite follows no curve
        found = [
            level
            for group in merger.groups(merger.bundles(table))
            for level in merger.levels(*group)
        ]
    if not found:
        return [], uvw_m
    alone = np.r_[counts > 0, False]
    terms.team.map(lambda level: alone.put(level.rows, False), [level for level, _ in found])
    rows = np.flatnonzero(alone)
    unmerged_m = uvw_m.take(rows, axis=0)  # quicker than indexing
    found.append((TimeLevel(rows[:, None], np.zeros((1, 0))), unmerged_m))
    nodes_m = np.concatenate([nodes for _, nodes in found])
    # A row that is not finite is refused later, by its own number.
    if np.isfinite(nodes_m).all() and len(nodes_m) * len(per_metre) < _WORTH_MERGING * counts.sum():
        return [level for level, _ in found], nodes_m
    return [], uvw_m
