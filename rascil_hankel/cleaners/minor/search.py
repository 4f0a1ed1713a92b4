"""The scores of every scale's lattice, and the choice of the candidates among them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rascil_hankel.cleaners.minor.joining import Join, Joining
from rascil_hankel.cleaners.minor.limits import Depths, Limits
from rascil_hankel.cleaners.minor.noise import CoarseMap
from rascil_hankel.cleaners.minor.scales import Scale
from rascil_hankel.cleaners.minor.smoothing import Pyramid, heights_within
from rascil_hankel.compiled.buffers import work_array
from rascil_hankel.compiled.threads import Team, by_rows
from rascil_hankel.core.arrays import Array, distinct

_MOST_CANDIDATES = 8000  # of one scale
_MOST_SEEDS = 1000  # whose neighbours are candidates too
_SEED_LIMITS = 1.2  # a seed's least score, over its limit
_MARGIN = 0.8  # a score that is this near its limit may rise above it, so it is a candidate too
_LEAST_SAMPLED = 0.7  # of a point's height, which its nearest pixel shows


class ScaleCandidates(NamedTuple):
    """The candidates of one scale."""

    places: Array  # [candidate, (y, x)]
    limits: Array  # the score below which each is not taken
    deep_limits: Array  # and that once it has been taken
    is_watched: Array  # whether it stays a candidate, however low its score
    left_out: float  # the highest score for which there was no room


def smoothed_images(
    residual: Sequence[Array], joined: Array, scales: Sequence[Scale], joining: Joining, team: Team
) -> Iterator[Array]:
    """The joined planes on each scale's lattice. Squares are summed after the smoothing."""
    if joining.join is Join.MEAN:
        pyramid = Pyramid(joined, team)
        return (pyramid.smoothed(scale.sigma, scale.step) for scale in scales)
    pyramids = [Pyramid(plane, team) for plane in residual]
    return (
        joining.joined(pyramid.smoothed(scale.sigma, scale.step) for pyramid in pyramids)
        for scale in scales
    )


class ScaleSearch:
    """One scale's scores: its bias times the magnitude of the image that it has smoothed.

    A node is a flat index into the lattice. Those that are `known` already have a component.
    """

    def __init__(
        self,
        image: Array,
        scale: Scale,
        known: Array,
        allowed: Array | None,
        takes_negative: bool,
        team: Team,
    ) -> None:
        self._scale = scale
        self._known = known
        self._image = image
        self._shape = image.shape
        # A smoothed image is our own, and may be overwritten.
        scores = image if scale.sigma else work_array(image.shape, image.dtype, team)
        self._row_peaks = np.empty(len(image), image.dtype)

        def score(rows: Array, out: Array, peaks: Array, *masks: Array) -> None:
            if takes_negative:
                np.abs(rows, out=out)
            else:
                np.maximum(rows, 0, out=out)
            if scale.sigma:
                out *= scale.bias
                out[:, : scale.border] = out[:, -scale.border :] = 0
            for mask in masks:
                out *= mask
            out.max(1, out=peaks)

        if scale.sigma:
            image[: scale.border] = image[-scale.border :] = 0
        masks = [] if allowed is None else [allowed[:: scale.step, :: scale.step]]
        by_rows(team, score, image, scores, self._row_peaks, *masks)
        self._scores = scores.ravel()
        best_row = self._row_peaks.argmax()
        self._best = np.array([best_row * image.shape[1] + scores[best_row].argmax()])

    def excess_of_new(self, limits: Limits) -> float:
        """The largest ratio of a score to the limit for a place without a component."""
        return self._excess(self._highest(limits.finding), limits.finding)

    def excess(self, limits: Limits) -> float:
        """The largest ratio of a score to its limit."""
        return max(self.excess_of_new(limits), self._excess(self._known, limits.deep))

    def peak(self, limits: Limits) -> float:
        """The highest score that is above its limit."""
        nodes = np.concatenate(
            [
                self._above(self._highest(limits.finding), limits.finding),
                self._above(self._known, limits.deep),
            ]
        )
        return float(self._scores[nodes].max(initial=0))

    def choose(
        self, limits: Limits, peak: float, depths: Depths, sidelobe: float, radius: int
    ) -> ScaleCandidates:
        """The highest scores above their limits and depths.

        A new place must also score above the share `sidelobe` of the peak, unless it lies within
        `radius` pixels of a bright point. A source between pixels leaves a ring, which rises as
        its middle is cleaned.
        """
        doubtful = sidelobe * peak
        seeds = self._above(self._known, limits.deep, depths.finding, _SEED_LIMITS)
        if self._scale.sigma or sidelobe < _LEAST_SAMPLED:
            new = self._above_anywhere(limits.finding, max(depths.finding, doubtful), _MARGIN)
        else:
            new = self._above_sidelobes(limits.finding, peak, sidelobe)
            seeds = np.concatenate([seeds, new])
        known = self._above(self._known, limits.deep, depths.deep, _MARGIN)
        nodes = np.concatenate([new[~np.isin(new, known)], known])
        left_out = 0.0
        if (surplus := len(nodes) - _MOST_CANDIDATES) > 0:
            order = np.argpartition(self._scores[nodes], surplus - 1)
            left_out = float(self._scores[nodes[order[surplus - 1]]])
            nodes = nodes[order[surplus:]]
        watched = self._neighbours(seeds, radius)
        nodes = distinct(nodes, watched)
        is_watched = np.isin(nodes, watched)
        deep = self._limit(nodes, limits.deep)
        finding = np.maximum(self._limit(nodes, limits.finding), doubtful * ~is_watched)
        if depths.finding > depths.deep:
            finding = np.maximum(finding, depths.finding)
        return ScaleCandidates(
            places=np.stack(self._pixels(nodes), 1),
            limits=np.where(np.isin(nodes, self._known), deep, finding),
            deep_limits=deep,
            is_watched=is_watched,
            left_out=left_out,
        )

    def _above_sidelobes(self, limit: CoarseMap, peak: float, sidelobe: float) -> Array:
        """The pixels that pass by the image's height between the pixels.

        A sidelobe that falls on a pixel's centre may outscore a source that does not.
        """
        nodes = self._above_anywhere(limit, _LEAST_SAMPLED * peak)
        nodes = nodes[np.argsort(self._scores[nodes])[-_MOST_SEEDS:]]
        heights = heights_within(self._image, *self._pixels(nodes))
        return nodes[heights >= sidelobe * heights.max(initial=peak)]

    def _pixels(self, nodes: Array) -> tuple[Array, Array]:
        rows, columns = np.divmod(nodes, self._shape[1])
        return rows * self._scale.step, columns * self._scale.step

    def _limit(self, nodes: Array, limit: CoarseMap) -> Array:
        return limit.at(*self._pixels(nodes))

    def _above(
        self, nodes: Array, limit: CoarseMap, least: float = 0.0, factor: float = 1.0
    ) -> Array:
        """Those of the nodes whose score exceeds `factor` times both their limit and `least`."""
        return nodes[self._scores[nodes] > factor * np.maximum(self._limit(nodes, limit), least)]

    def _above_anywhere(self, limit: CoarseMap, least: float = 0.0, factor: float = 1.0) -> Array:
        lowest = factor * max(float(limit.values.min()), least)
        if self._scores[self._best[0]] <= lowest:
            return self._best[:0]
        rows = np.flatnonzero(self._row_peaks > lowest)
        scores = self._scores.reshape(self._shape)
        if 2 * len(rows) < len(scores):
            places = np.flatnonzero(scores[rows] > lowest)
            nodes = rows[places // self._shape[1]] * self._shape[1] + places % self._shape[1]
        else:
            nodes = np.flatnonzero(scores > lowest)
        return nodes if limit.values.size == 1 else self._above(nodes, limit, least, factor)

    def _highest(self, limit: CoarseMap) -> Array:
        """Some nodes, among which is the one that stands highest above this limit, if any does."""
        return self._best if limit.values.size == 1 else self._above_anywhere(limit)

    def _excess(self, nodes: Array, limit: CoarseMap) -> float:
        scores = self._scores[nodes]
        limits = self._limit(nodes, limit)
        if (scores[limits == 0] > 0).any():
            return math.inf
        return float((scores[limits > 0] / limits[limits > 0]).max(initial=0))

    def _neighbours(self, seeds: Array, radius: int) -> Array:
        if self._scale.sigma:
            return seeds[:0]
        seeds = seeds[np.argsort(self._scores[seeds])[-_MOST_SEEDS:]]
        offsets = np.indices((2 * radius + 1,) * 2).reshape(2, 1, -1) - radius
        offsets = offsets[..., np.square(offsets).sum(0)[0] <= radius**2 + 1]
        places = np.array(np.unravel_index(seeds, self._shape))[..., None] + offsets
        nodes = distinct(np.ravel_multi_index(tuple(places), self._shape, mode="clip"))
        return nodes[self._scores[nodes] > 0]  # which leaves out those that may not be cleaned
