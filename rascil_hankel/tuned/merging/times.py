"""Which rows of a baseline's track can stand for the others.

We are given no times and no antennas. But rows usually repeat their baselines at every time, and
the Earth's turning gives all tracks one shape: a constant, and two curves that every baseline and
coordinate shares. Each track is checked against those curves, and merged only if it follows them.
"""

import numpy as np

from rascil_hankel.compiled.jit import loop
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.merging import skeleton
from rascil_hankel.tuned.merging.skeleton import Bundle, Level

_WORTH_MERGING = 0.6  # the nodes, over all rows: those that are not merged have to be copied
_WORTH_A_TRACK = 0.85
_LEAST_TIMES = 8
_STRAY_SHARE = 0.05  # of epsilon, for the phase by which a row may leave the curves
_PROBES, _CANDIDATES = 48, 12
_ALONE = Bundle(skeleton.members_at(0, 0), np.zeros((1, 0)))


def merge_times(
    uvw_m: Array, per_metre: Array, mask: Array, reach: Array, epsilon: float
) -> list[Level]:
    """Levels that hold every selected row, or none if they would save too little."""
    if len(uvw_m) < 2 * _LEAST_TIMES or not skeleton.designs_repaid(mask.size):
        return []
    turns_per_m = reach * per_metre.max()
    with np.errstate(all="ignore"):  # a row that is not finite follows no curve
        baselines = _period(uvw_m)
        times = len(uvw_m) // baselines
        bundle_samples = min(times, skeleton.BUNDLE_MEMBERS) * baselines * len(per_metre)
        if not skeleton.designs_repaid(bundle_samples):
            return []
        tracks = uvw_m[: times * baselines].reshape(times, baselines, 3)
        probes = tracks[:, :: -(-baselines // _PROBES)]
        probes = np.ascontiguousarray(np.nan_to_num(probes, posinf=0, neginf=0))
        steps = np.median(np.abs(np.diff(probes, axis=0)).sum(2), 1)
        bundles = [(b, _curves(probes[b])) for b in skeleton.split(np.cumsum(np.r_[0, steps]))]
        foreseen = sum(
            _fit(probes[b], curves, turns_per_m, epsilon)[1].mean() for b, curves in bundles
        )
    if not foreseen < _WORTH_MERGING * times:
        return []

    counts = skeleton.selected(mask)
    levels, alone = [], counts > 0
    for bundle, curves in bundles:
        rows = bundle[:, None] * baselines + np.arange(baselines)
        swings, nodes = _fit(tracks[bundle[0] : bundle[-1] + 1], curves, turns_per_m, epsilon)
        saved = counts[rows].sum(0) - nodes * len(per_metre)
        chosen = np.flatnonzero(saved > (1 - _WORTH_A_TRACK) * counts[rows].sum(0))
        designs = skeleton.designs_repaid(saved[chosen].sum())
        members = skeleton.members_at(rows[:, 0] - rows[0, 0], 0)
        for level in skeleton.by_length(swings[chosen, 0], designs) if designs else ():
            turns = swings[chosen[level]].max(0)[:, None] * curves
            levels.append(Level(rows[0, chosen[level]], [skeleton.design(members, turns, epsilon)]))
            alone[rows[:, chosen[level]]] = False
    levels.append(Level(np.flatnonzero(alone), [_ALONE]))
    if not np.isfinite(uvw_m[levels[-1].rows]).all():  # refused later, by its own number
        return []
    kept = sum(len(level.rows) * len(level.nodes) for level in levels)
    return levels if kept < _WORTH_MERGING * np.count_nonzero(counts) else []


def node_rows(levels: list[Level], uvw_m: Array, mask: Array) -> tuple[Array, Array]:
    """The coordinates and the mask of the nodes, in the order in which their values lie."""
    rows = np.concatenate([(level.rows[:, None] + level.nodes["row"]).ravel() for level in levels])
    shape, alone = (len(rows), mask.shape[1]), levels[-1].rows
    if not mask.strides[1]:
        return uvw_m[rows], np.broadcast_to(True, shape)
    chosen = np.ones(shape, bool)
    chosen[len(rows) - len(alone) :] = mask[alone]
    return uvw_m[rows], chosen


def _period(uvw_m: Array) -> int:
    """The number of rows after which the baselines seem to recur."""
    most = len(uvw_m) // _LEAST_TIMES
    start = np.nan_to_num(np.abs(uvw_m[: min(most, 512)]).sum(1), posinf=0).argmax()
    distances = sum(np.abs(axis[start + 1 :][:most] - axis[start]) for axis in uvw_m.T)
    periods = 1 + np.sort(np.argpartition(distances, min(_CANDIDATES, most - 1))[:_CANDIDATES])
    rows = np.linspace(0, len(uvw_m) - 1 - 2 * most, _PROBES).astype(int)[:, None]
    bends = uvw_m[rows] - 2 * uvw_m[rows + periods] + uvw_m[rows + 2 * periods]
    return int(periods[np.median(np.nan_to_num(np.abs(bends).sum(2)), 0).argmin()])


def _curves(probes: Array) -> Array:
    """[2, time], orthonormal and of zero mean: from the probe that suits the others best."""
    moves = (probes - probes.mean(0)).swapaxes(0, 1)
    longest = np.argsort(np.abs(moves).sum((1, 2)))[::-1][: _PROBES // 2 : 2]
    moves = np.nan_to_num(moves)
    candidates = np.linalg.svd(moves[longest], full_matrices=False)[0][:, None, :, :2]
    strays = moves - candidates @ (candidates.swapaxes(2, 3) @ moves)
    return np.ascontiguousarray(candidates[np.median(np.abs(strays).max((2, 3)), 1).argmin(), 0].T)


def _fit(tracks: Array, curves: Array, turns_per_m: Array, epsilon: float) -> tuple[Array, Array]:
    """The most turns of phase along each curve, [track, 2], and about the nodes that each needs."""
    swings, strays = _project(tracks, curves, turns_per_m)
    nodes = 2 * swings @ np.ptp(curves, axis=1) + skeleton.spare_nodes(epsilon)
    follows = 2 * np.pi * strays < _STRAY_SHARE * epsilon
    return swings, np.where(follows, np.minimum(nodes, len(tracks)), len(tracks))


@loop
def _project(tracks: Array, curves: Array, turns_per_m: Array) -> tuple[Array, Array]:
    """Bounds on each track's phase, in turns: along the curves, and away from them."""
    times, count, _ = tracks.shape
    swings, strays, factors = np.zeros((count, len(curves))), np.zeros(count), np.empty(len(curves))
    moves = np.empty(times)
    for track in range(count):
        for axis in range(3):
            mean = 0.0
            for time in range(times):
                moves[time] = (tracks[time, track, axis] - tracks[0, track, axis]) * turns_per_m[
                    axis
                ]
                mean += moves[time] / times
            for curve in range(len(curves)):
                factors[curve] = 0
                for time in range(times):
                    factors[curve] += (moves[time] - mean) * curves[curve, time]
                swings[track, curve] += abs(factors[curve])
            worst = 0.0
            for time in range(times):
                stray = moves[time] - mean
                for curve in range(len(curves)):
                    stray -= factors[curve] * curves[curve, time]
                worst = max(worst, abs(stray))
            strays[track] += worst + 0 * mean  # max() would drop a NaN
    return swings, strays
