"""The compiled loop of our minor cycle, which cleans a list of candidates and nothing else.

A candidate is a scale and a pixel. It holds the residual of each plane, smoothed by that scale.
Each iteration takes the candidate c of the highest score, gives it the flux

    flux[plane] = gain * fit @ (values[c] / peaks[scale of c])

and changes every candidate k near it by

    values[k, plane] -= flux[plane] * response[scales of c and k](pixel of k - pixel of c)[plane]

Candidates are sorted by scale and by cell of the image, so those out of reach are never visited.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from rascil_hankel.cleaners.minor.joining import Join
from rascil_hankel.cleaners.minor.smoothing import Singles, Singles2
from rascil_hankel.compiled.arguments import Bools, Dense, Doubles2, Ints, Ints2
from rascil_hankel.compiled.jit import inline, inner, loop
from rascil_hankel.compiled.simd import (
    LANES,
    largest,
    load,
    loader,
    store,
    total,
    where_less,
    zero_unless,
)
from rascil_hankel.core.arrays import Array

Ints3 = Annotated[Array, Dense(np.int64, 3)]
Singles3 = Annotated[Array, Dense(np.float32, 3)]
PLANES_AT_ONCE = 4  # the planes are padded to a multiple of this
BLOCK = 16 * LANES  # the scores are padded likewise
GOES_ON, AT_DEPTH, AT_LIMITS, AT_NEGATIVE, RISING = range(5)  # how the loop has ended
_MEAN, _POLARISED = int(Join.MEAN), int(Join.POLARISED)
_load_planes = loader(PLANES_AT_ONCE)


class Responses(NamedTuple):
    """A table [y, x, plane] for each pair of scales, with a last row and column of zeros.

    The image has one zone or a grid of them, and a component takes the tables of its own.
    """

    tables: Singles  # one after another, and zone after zone
    layout: Ints3  # [scale, scale]: its start, log2 of its step, and its middle node's y and x
    peaks: Singles3  # [zone, scale, plane]: a scale's response to itself
    zones_of_rows: Ints  # a pixel's zone is its row's number plus its column's
    zones_of_columns: Ints


class Candidates(NamedTuple):
    places: Ints2  # [candidate, (y, x, scale)]
    cell_starts: Ints3  # [scale, row of cells, column of cells + 1]
    cell_shift: int  # log2 of a cell's side
    values: Singles2  # [candidate, plane]
    weights: Singles  # from a joined value to a score
    limits: Singles  # a score below this counts as zero
    deep_limits: Singles  # the limit once the candidate has been taken
    is_watched: Bools  # whether it stays, however low its score
    scores: Singles
    fluxes: Doubles2  # [candidate, plane], so far

    def only(self, kept: Array) -> "Candidates":
        before = np.concatenate([[0], np.cumsum(kept)])
        return self._replace(
            places=self.places[kept],
            cell_starts=before[self.cell_starts],
            values=self.values[kept],
            weights=self.weights[kept],
            limits=self.limits[kept],
            deep_limits=self.deep_limits[kept],
            is_watched=self.is_watched[kept],
            scores=no_scores(before[-1]),
            fluxes=self.fluxes[kept],
        )


def no_scores(count: int) -> Array:
    return np.zeros((count // BLOCK + 1) * BLOCK, np.float32)


class Steps(NamedTuple):
    gain: float
    depth: float  # stop below this score
    ceiling: float  # stop above this score: the loop diverges
    join: int
    polarisations: int
    shares: Singles  # [plane]
    fit: Singles2  # [plane, plane]
    takes_negative: bool
    stops_at_negative: bool
    flux: Singles  # [plane], for working


@inline
def _joined(values: Singles2, candidate: int, steps: Steps, planes: int, join: int) -> Any:
    joined = np.float32(0)
    if join != _POLARISED:
        for plane in range(0, planes, PLANES_AT_ONCE):
            some = _load_planes(values, candidate * planes + plane)
            terms = some * _load_planes(steps.shares, plane)
            joined += total(terms if join == _MEAN else terms * some)
        return joined if join == _MEAN else np.float32(math.sqrt(joined))
    for first in range(0, planes - steps.polarisations + 1, steps.polarisations):
        squares = np.float32(0)
        for plane in range(first, first + steps.polarisations):
            squares += values[candidate, plane] * values[candidate, plane]
        joined += steps.shares[first] * np.float32(math.sqrt(squares))
    return joined


@inline
def _rescore(found: Candidates, candidate: int, steps: Steps, planes: int, join: int) -> None:
    at, joined = np.uint64(candidate), _joined(found.values, candidate, steps, planes, join)
    score = (abs(joined) if steps.takes_negative else joined) * found.weights[at]
    found.scores[at] = zero_unless(score > found.limits[at], score)


@inner
def _best(scores: Singles) -> int:
    best_score, best_block = np.float32(-1), 0
    for block in range(0, len(scores), BLOCK):
        highest = load(scores, block)
        for start in range(block + LANES, block + BLOCK, LANES):
            some = load(scores, start)
            highest = where_less(highest, some, some, highest)
        if largest(highest) > best_score:
            best_score, best_block = largest(highest), block
    return best_block + int(scores[best_block : best_block + BLOCK].argmax())


@inline
def _zone(found: Candidates, responses: Responses, candidate: int) -> int:
    y, x = found.places[candidate, 0], found.places[candidate, 1]
    return responses.zones_of_rows[y] + responses.zones_of_columns[x]


@inline
def _subtract(
    found: Candidates,
    responses: Responses,
    steps: Steps,
    taken: int,
    scale: int,
    planes: int,
    join: int,
) -> None:
    """Take `steps.flux`, at the candidate `taken`, from the candidates of one scale."""
    tables, starts = responses.tables, found.cell_starts[scale]
    layout = responses.layout[found.places[taken, 2], scale]
    start, shift, half_y, half_x = layout[0], layout[1], layout[2], layout[3]
    start += _zone(found, responses, taken) * (len(tables) // len(responses.peaks))
    top, left = (
        found.places[taken, 0] - (half_y << shift),
        found.places[taken, 1] - (half_x << shift),
    )
    height, width = 2 * half_y << shift, 2 * half_x << shift
    first_column = max(left, 0) >> found.cell_shift
    end_column = min(((left + width) >> found.cell_shift) + 1, starts.shape[1] - 1)
    end_row = min(((top + height) >> found.cell_shift) + 1, len(starts))
    row_size, within_node, per_pixel = (
        (2 * half_x + 2) * planes,
        (1 << shift) - 1,
        np.float32(1 / (1 << shift)),
    )
    for row in range(max(top, 0) >> found.cell_shift, end_row):
        for candidate in range(starts[row, first_column], starts[row, end_column]):
            y = found.places[np.uint64(candidate), 0] - top
            x = found.places[np.uint64(candidate), 1] - left
            if y < 0 or y > height or x < 0 or x > width:
                continue
            node = start + (y >> shift) * row_size + (x >> shift) * planes
            down, right = (
                np.float32(y & within_node) * per_pixel,
                np.float32(x & within_node) * per_pixel,
            )
            for plane in range(0, planes, PLANES_AT_ONCE):
                response = _load_planes(tables, node + plane)
                if (y | x) & within_node:  # between the nodes
                    below = _load_planes(tables, node + row_size + plane)
                    beside = _load_planes(tables, node + planes + plane)
                    across = _load_planes(tables, node + row_size + planes + plane)
                    response = response + (beside - response) * right
                    response = response + (below + (across - below) * right - response) * down
                at, change = candidate * planes + plane, response * _load_planes(steps.flux, plane)
                store(found.values, at, _load_planes(found.values, at) - change)
            _rescore(found, candidate, steps, planes, join)


@loop
def clean(
    found: Candidates, responses: Responses, steps: Steps, most: int, iterations: Ints
) -> int:
    """Make up to `most` iterations, which are counted in `iterations[0]`. Returns how it ended."""
    planes = found.values.shape[1]
    for candidate in range(len(found.places)):
        _rescore(found, candidate, steps, planes, steps.join)
    for _ in range(most):
        taken = _best(found.scores)
        score = found.scores[taken]
        if score <= steps.depth:
            return AT_DEPTH if score else AT_LIMITS
        if not score < steps.ceiling:
            return RISING
        if steps.stops_at_negative and _joined(found.values, taken, steps, planes, _MEAN) < 0:
            return AT_NEGATIVE
        peaks = responses.peaks[_zone(found, responses, taken), found.places[taken, 2]]
        for plane in range(planes):
            flux = 0.0
            for other in range(planes):
                flux += steps.fit[plane, other] * found.values[taken, other] / peaks[other]
            steps.flux[plane] = steps.gain * flux
            found.fluxes[taken, plane] += steps.flux[plane]
        found.limits[taken] = found.deep_limits[taken]
        for scale in range(len(found.cell_starts)):
            if planes == PLANES_AT_ONCE and steps.join == _MEAN:  # as constants, for speed
                _subtract(found, responses, steps, taken, scale, PLANES_AT_ONCE, _MEAN)
            else:
                _subtract(found, responses, steps, taken, scale, planes, steps.join)
        if found.scores[taken] > score * (1 - 0.1 * steps.gain):  # the fit cannot remove the rest
            found.weights[taken], found.scores[taken] = 0, 0
        iterations[0] += 1
    return GOES_ON
