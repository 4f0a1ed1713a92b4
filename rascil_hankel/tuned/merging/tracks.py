"""The rows as a table [time, baseline], from the caller's labels or from uvw alone.

A wrong table is harmless: each track is checked before it is merged.
"""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Doubles2, Ints
from rascil_hankel.compiled.jit import inline, loop
from rascil_hankel.core.arrays import Array

MISSING = -1
LEAST_TIMES = 8
_MOST_SLOTS = 4  # in the table, for each row
_PROBES, _CANDIDATES, _STARTS = 48, 12, 5
_LONGEST_STEP = 0.03  # between times, over a baseline's length
_JUMP = 8  # usual steps, to another baseline
_LONGEST_TRACK, _SHORTEST_RAGGED_TRACK = 4096, 32
_NEIGHBOURS, _LOOK_AHEAD, _LOOK_BEHIND = 2, 16, 8


class Labels(NamedTuple):
    """For each row, if the caller knows them."""

    baselines: Array | None = None
    times: Array | None = None


class _Ring(NamedTuple):
    """The baselines seen so far, in the order in which they recur, where rows are missing."""

    uvw_m: Doubles2
    slack: float  # how far a baseline may move in one time, over its length
    following: Ints  # [baseline]
    last_row: Ints
    time_of: Ints  # [row]
    baseline_of: Ints


def find_tracks(uvw_m: Array, labels: Labels) -> Array | None:
    """None if the rows show no order."""
    if labels.baselines is not None:
        baseline_of = _ranks(labels.baselines)
        time_of = _guess_times(baseline_of) if labels.times is None else _ranks(labels.times)
        table = _table(time_of, baseline_of)
        if table is not None and 2 * table.size > len(uvw_m):  # or the labels tell too few apart
            return table
    with np.errstate(all="ignore"):  # masked rows may hold anything
        if (period := _period(uvw_m)) == 1:
            return _by_baseline(uvw_m)
        if period:
            return np.arange(len(uvw_m) // period * period).reshape(-1, period)
        period, step = _recurrence(uvw_m)
    if not step < _LONGEST_STEP:
        return None
    known, most = period, 2 * period + _LOOK_AHEAD
    time_of, baseline_of = np.zeros(len(uvw_m), np.int64), np.arange(len(uvw_m))
    ring = _Ring(uvw_m, 4 * step, np.arange(1, most + 1), np.arange(most), time_of, baseline_of)
    ring.following[known - 1] = 0
    return _table(time_of, baseline_of) if _follow(ring, known) else None


def _by_baseline(uvw_m: Array) -> Array | None:
    """Where each row continues the last: tracks of one length in turn, or else one long one."""

    def steps(rows: Array) -> Array:
        return np.abs(uvw_m[rows] - uvw_m[rows - 1]).sum(1) / np.abs(uvw_m[rows]).sum(1)

    first_steps = steps(np.arange(1, min(len(uvw_m), _LONGEST_TRACK)))
    jump = max(_JUMP * np.median(first_steps), _LONGEST_STEP)
    times = 1 + int(np.argmax(first_steps > jump))
    if times > 1 and len(uvw_m) % times == 0:
        starts = times * np.linspace(1, len(uvw_m) // times - 1, _PROBES).astype(int)
        if np.mean(steps(starts) > jump) > 0.7:
            return np.arange(len(uvw_m)).reshape(-1, times).T
    is_long = np.mean(first_steps > jump) < 1 / _SHORTEST_RAGGED_TRACK
    return np.arange(len(uvw_m))[:, None] if is_long else None


def _ranks(labels: Array) -> Array:
    """From 0, in the labels' order. Sorting is the last resort."""
    if (labels[1:] >= labels[:-1]).all():
        return np.r_[0, np.cumsum(labels[1:] > labels[:-1])]
    if labels.dtype.kind in "iu" and labels.min() >= 0 and labels.max() < 64 * len(labels):
        seen = np.zeros(int(labels.max()) + 1, bool)
        seen[labels] = True
        return (np.cumsum(seen) - 1)[labels]
    return np.unique(labels, return_inverse=True)[1]


def _guess_times(baseline_of: Array) -> Array:
    """Where the baselines start again; or else, how often each has been seen."""
    time_of, counts = np.r_[0, np.cumsum(np.diff(baseline_of) <= 0)], np.bincount(baseline_of)
    if time_of[-1] >= 2 * counts.max():
        order = np.argsort(baseline_of, kind="stable")
        time_of[order] = np.arange(len(order)) - (counts.cumsum() - counts).repeat(counts)
    return time_of


def _table(time_of: Array, baseline_of: Array) -> Array | None:
    shape = int(time_of.max()) + 1, int(baseline_of.max()) + 1
    if shape[0] * shape[1] > _MOST_SLOTS * len(time_of):
        return None
    table = np.full(shape, MISSING)
    table.ravel()[time_of * shape[1] + baseline_of] = np.arange(len(time_of))
    return table


def _distances(uvw_m: Array, start: int) -> Array:
    later = uvw_m[start + 1 :][: len(uvw_m) // LEAST_TIMES]
    # By columns, since NumPy is slow along an axis of three.
    u, v, w = (np.abs(later[:, axis] - uvw_m[start, axis]) for axis in range(3))
    return np.fmin(u + v + w, np.inf)


def _long_rows(uvw_m: Array) -> Array:
    lengths = np.nan_to_num(np.abs(uvw_m[: min(len(uvw_m) // LEAST_TIMES, 512)]).sum(1), posinf=0)
    return np.argsort(lengths)[::-1][:_STARTS]


def _period(uvw_m: Array) -> int:
    """The number of rows after which the baselines recur, or 0 if that varies."""
    most = len(uvw_m) // LEAST_TIMES
    distances = _distances(uvw_m, _long_rows(uvw_m)[0])
    periods = 1 + np.sort(np.argpartition(distances, min(_CANDIDATES, most - 1))[:_CANDIDATES])
    rows = np.linspace(0, len(uvw_m) - 1 - 2 * most, _PROBES).astype(int)[:, None]
    now, then, last = uvw_m[rows], uvw_m[rows + periods], uvw_m[rows + 2 * periods]
    bends, steps = (
        np.median(np.nan_to_num(np.abs(moves).sum(2)), 0)
        for moves in (now - 2 * then + last, then - now)
    )
    best = bends.argmin()
    return int(periods[best]) * bool(bends[best] <= 0.5 * steps[best])


def _recurrence(uvw_m: Array) -> tuple[int, float]:
    """About how many rows a time has, and how far a baseline then moves, over its length."""
    starts = _long_rows(uvw_m)
    distances = [_distances(uvw_m, start) for start in starts]
    steps = [d.min() for d in distances] / np.abs(uvw_m[starts]).sum(1)
    return int(np.median([d.argmin() for d in distances])) + 1, float(np.median(steps))


@inline
def _distance(uvw_m: Array, row: int, other: int) -> float:
    a, b = np.uint64(row), np.uint64(other)
    across = abs(uvw_m[a, 0] - uvw_m[b, 0]) + abs(uvw_m[a, 1] - uvw_m[b, 1])
    return across + abs(uvw_m[a, 2] - uvw_m[b, 2])


@inline
def _search(ring: _Ring, row: int, after: int, tries: int) -> tuple[int, int]:
    """The baseline that a row continues, among those that follow another row's; and its time.

    It is the nearest of the next few that could have moved there, or else the first that could.
    """
    uvw_m, sought = ring.uvw_m, np.uint64(row)
    allowed = ring.slack * (abs(uvw_m[sought, 0]) + abs(uvw_m[sought, 1]) + abs(uvw_m[sought, 2]))
    candidate, time = ring.baseline_of[np.uint64(after)], ring.time_of[np.uint64(after)]
    found, nearest = (MISSING, time), np.inf
    for tried in range(tries):
        if tried >= _NEIGHBOURS and nearest < np.inf:
            break
        candidate = ring.following[np.uint64(candidate)]
        time, other = time + (candidate == 0), ring.last_row[np.uint64(candidate)]
        distance, gap = _distance(uvw_m, row, other), time - ring.time_of[np.uint64(other)]
        if distance < nearest and gap > 0 and distance <= allowed * gap:
            found, nearest = (candidate, time), distance
    return found


@loop
def _follow(ring: _Ring, known: int) -> bool:
    """Label the rows after the first `known`. False if their baselines keep no order."""
    effort = 0
    for row in range(known, len(ring.uvw_m)):
        # A match on the far side of the ring is another baseline that looks alike.
        found, time = _search(ring, row, row - 1, min(_LOOK_AHEAD, known // 2 + 1))
        if found == MISSING:  # it may lie just behind, or beyond a missing antenna's
            tries = known // 2 + 1 if time > 1 else min(known // 2 + 1, 2 * _LOOK_AHEAD)
            found, behind = _search(ring, row, row - 1 - min(_LOOK_BEHIND, known // 4), tries)
            time, effort = time if found == MISSING else behind, effort + tries * (found == MISSING)
        if found == MISSING:
            if known == len(ring.following) or effort > _LOOK_AHEAD * len(ring.uvw_m):
                return False
            found, known, current = known, known + 1, ring.baseline_of[row - 1]
            ring.following[found], ring.following[current] = ring.following[current], found
        ring.time_of[row], ring.baseline_of[row], ring.last_row[found] = time, found, row
    return True
