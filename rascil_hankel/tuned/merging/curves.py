"""The shape that all tracks share within a bundle of times, and each track's fit to it.

The Earth's turning makes every coordinate of every baseline a constant plus two curves:

    uvw[time, track, axis] = sum_c curves[c, time] factors[track, c, axis],    curves[0] = 1
"""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Doubles, Doubles2, Doubles3, Ints2, scratch
from rascil_hankel.compiled.jit import inner, loop
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.merging.tracks import MISSING

_CANDIDATES = 6
_SLICE_TRACKS = 1024


class Fit(NamedTuple):
    factors: Doubles3  # [track, curve, axis], in metres; the first curve is 1
    strays: Doubles2  # [track, axis]: the most by which a row leaves them; infinite if unknown


def find_curves(uvw_m: Array, probes: Array) -> Array:
    """[curve, time] from some tracks' rows: 1, a ramp and a bend, all orthogonal."""
    tracks = _filled(np.nan_to_num(uvw_m[probes], posinf=0, neginf=0), probes != MISSING)
    moves = np.nan_to_num(tracks - tracks.mean(0)).swapaxes(0, 1)
    # One track may be astray or straight, so several are tried against all the others.
    longest = np.argsort(np.abs(moves).sum((1, 2)))[::-1][: 2 * _CANDIDATES : 2]
    candidates = np.linalg.svd(moves[longest], full_matrices=False)[0][:, :, :2]
    lines = moves.transpose(1, 0, 2).reshape(len(tracks), -1)
    strays = np.abs(lines - candidates @ (candidates.swapaxes(1, 2) @ lines)).max(1)
    best = candidates[np.median(strays, 1).argmin()]
    along, across = (np.arange(len(best)) - (len(best) - 1) / 2) @ best
    turned = best @ [[along, -across], [across, along]]
    curves = np.linalg.qr(np.c_[np.ones(len(best)), turned])[0].T.copy()
    curves[0] = 1
    return curves


def _filled(tracks: Array, present: Array) -> Array:
    """At any time the baselines are a linear map of those at another, which fills the gaps."""
    if present.all():
        return tracks
    fullest = present.sum(1).argmax()
    tracks, present = tracks[:, present[fullest]], present[:, present[fullest], None]
    maps = np.linalg.pinv(tracks[fullest] * present, 1e-9) @ (tracks * present)
    return np.where(present, tracks, tracks[fullest] @ maps)


def fit_tracks(uvw_m: Array, table: Array, curves: Array, team: Team) -> Fit:
    """By least squares over the rows that `table[time, track]` has."""
    fit = Fit(np.zeros((table.shape[1], 3, 3)), np.full((table.shape[1], 3), np.inf))
    parts = team.slices(table.shape[1], _SLICE_TRACKS)
    times = len(table)
    table = np.ascontiguousarray(table)
    lines = _Lines(moves=scratch(times, 3), present=scratch(times), normal=scratch(3, 3))
    team.map(lambda part: _fit(uvw_m, table, curves, part.start, part.stop, fit, lines), parts)
    return fit


class _Lines(NamedTuple):
    moves: Doubles2
    present: Doubles
    normal: Doubles2


@loop
def _fit(
    uvw_m: Doubles2, table: Ints2, curves: Doubles2, start: int, stop: int, fit: Fit, lines: _Lines
) -> None:
    times, factors, strays = len(table), fit.factors, fit.strays
    moves, present, normal = lines.moves, lines.present, lines.normal
    for track in range(start, stop):
        first, track_factors = MISSING, factors[track]
        for time in range(times):
            row = table[time, track]
            first, present[time] = row if first == MISSING else first, row != MISSING
            for axis in range(3):
                moves[time, axis] = uvw_m[row, axis] - uvw_m[first, axis] if row != MISSING else 0
        for curve in range(3):
            u = v = w = a = b = c = 0.0
            for time in range(times):
                value = curves[curve, time] * present[time]
                u, v, w = (
                    u + value * moves[time, 0],
                    v + value * moves[time, 1],
                    w + value * moves[time, 2],
                )
                a, b, c = a + value, b + value * curves[1, time], c + value * curves[2, time]
            track_factors[curve, 0], track_factors[curve, 1], track_factors[curve, 2] = u, v, w
            normal[curve, 0], normal[curve, 1], normal[curve, 2] = a, b, c
        if not _solve(normal, track_factors):
            continue
        for axis in range(3):
            worst, level, ramp, bend = (
                0.0,
                track_factors[0, axis],
                track_factors[1, axis],
                track_factors[2, axis],
            )
            for time in range(times):
                stray = moves[time, axis] - level - ramp * curves[1, time] - bend * curves[2, time]
                worst = max(worst, abs(stray) * present[time])
            strays[track, axis] = worst + 0 * level  # max() would drop a NaN
            track_factors[0, axis] += uvw_m[first, axis]


@inner
def _solve(matrix: Array, values: Array) -> bool:
    """In place, by Gauss and Jordan. False if too few rows fix the answer."""
    for pivot in range(3):
        if not matrix[pivot, pivot] > 1e-4:
            return False
        for row in range(3):
            factor = (matrix[row, pivot] - (row == pivot)) / matrix[pivot, pivot]
            for column in range(3):
                matrix[row, column] -= factor * matrix[pivot, column]
                values[row, column] -= factor * values[pivot, column]
    return True
