"""The scores of every scale's lattice, and the choice of the candidates among them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rascil_hankel.cleaners.minor.joining import Join, Joining
from rascil_hankel.cleaners.minor.noise import local_noise, noise_of
from rascil_hankel.cleaners.minor.rules import CleanRules
from rascil_hankel.cleaners.minor.scales import Scale
from rascil_hankel.cleaners.minor.smoothing import Pyramid
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

_MOST_CANDIDATES = 8000  # of one scale
_MOST_SEEDS = 1000  # whose neighbours are candidates too
_SEED_LIMITS = 1.5  # a seed's least score, over the limit of a cycle
_NEIGHBOURHOOD_BEAMS, _WIDEST_NEIGHBOURHOOD = 0.75, 4  # its radius; and the most, in pixels
_AIM = 0.97  # of a threshold, since the true residual differs a little from the loop's
_SLACK_FACTOR = 1.1  # on the automatic mask's level


class Limits(NamedTuple):
    """In units of score, where the noise is least."""

    deep: float  # for a place that has a component
    finding: float  # for any other: with an automatic mask, it is higher


class ScaleCandidates(NamedTuple):
    """The candidates of one scale."""

    nodes: Array  # flat indices into its lattice
    is_known: Array  # whether each already has a component
    is_watched: Array  # whether it stays a candidate, however low its score
    left_out: float  # the highest score for which there was no room


class Search:
    """A score is a scale's bias times the joined planes' magnitude, over their relative noise."""

    def __init__(
        self,
        residual: Sequence[Array],
        scales: Sequence[Scale],
        joining: Joining,
        rules: CleanRules,
        allowed: Array | None,
        beam_pixels: float,
        team: Team,
    ) -> None:
        self._rules, self._allowed, self._scales = rules, allowed, scales
        self._radius = min(round(_NEIGHBOURHOOD_BEAMS * beam_pixels), _WIDEST_NEIGHBOURHOOD)
        joined = joining.joined(residual)
        self.sigma, median = noise_of(joined)
        self._baseline = 0.0 if joining.join is Join.MEAN else median  # squares have no zero mean
        #: [y, x]: the least noise over each pixel's own, if that varies.
        self.factors: Array | None = None
        if rules.local_rms:
            window = rules.local_rms_window * beam_pixels
            self.sigma, self.factors = local_noise(joined, window, team)
            self._baseline = 0.0
        if joining.join is Join.MEAN:
            pyramid = Pyramid(joined, team)
            images = (pyramid.smoothed(scale.sigma, scale.step) for scale in scales)
        else:
            pyramids = [Pyramid(plane, team) for plane in residual]
            images = (
                joining.joined(pyramid.smoothed(scale.sigma, scale.step) for pyramid in pyramids)
                for scale in scales
            )
        self.scores = [
            self._scores(image, scale) for image, scale in zip(images, scales, strict=True)
        ]
        self._peaks = [float(scores.max()) for scores in self.scores]

    def _scores(self, image: Array, scale: Scale) -> Array:
        out = image if scale.sigma else None  # which is then our own, and may be overwritten
        lattice = np.s_[:: scale.step, :: scale.step]
        scores = np.abs(image, out=out) if self._rules.negative else np.maximum(image, 0, out=out)
        if scale.sigma:
            scores *= scale.bias
            scores[: scale.border] = scores[-scale.border :] = 0
            scores[:, : scale.border] = scores[:, -scale.border :] = 0
        if self._allowed is not None:
            scores *= self._allowed[lattice]
        if self.factors is not None:
            scores *= scores > self._rules.threshold
            scores *= self.factors[lattice]
        return scores

    def limits(self, slack_sigmas: float = 0.0) -> Limits:
        """Those that a minor cycle aims for or, with slack, those that count as having been met."""
        rules = self._rules
        deep = finding = 0.0
        if self.factors is None:  # or else the threshold is already in the scores
            deep = rules.threshold * (1 if slack_sigmas else _AIM)
        if rules.auto_threshold:
            sigmas = rules.auto_threshold + slack_sigmas
            deep = max(deep, self._baseline + sigmas * self.sigma)
        if rules.auto_mask:
            sigmas = rules.auto_mask * (_SLACK_FACTOR if slack_sigmas else 1)
            finding = self._baseline + sigmas * self.sigma
        return Limits(deep, max(deep, finding))

    def peaks(self, known: Sequence[Array]) -> Limits:
        """The highest score among the nodes that have components, and the highest of all."""
        among_known = (
            scores.ravel()[nodes].max(initial=0)
            for scores, nodes in zip(self.scores, known, strict=True)
        )
        return Limits(float(max(among_known)), max(self._peaks))

    def choose(self, scale: int, known: Array, least: Limits) -> ScaleCandidates:
        """The highest scores above their limits."""
        scores = self.scores[scale].ravel()
        nodes = known[scores[known] > least.deep]
        if self._peaks[scale] > least.finding:
            above = np.flatnonzero(scores > least.finding)
            nodes = np.concatenate([nodes[scores[nodes] <= least.finding], above])
        left_out = 0.0
        if (excess := len(nodes) - _MOST_CANDIDATES) > 0:
            order = np.argpartition(scores[nodes], excess - 1)
            nodes, left_out = nodes[order[excess:]], float(scores[nodes[order[excess - 1]]])
        watched = self._neighbours(scale, known[scores[known] > _SEED_LIMITS * least.deep])
        nodes = np.union1d(nodes, watched)
        return ScaleCandidates(nodes, np.isin(nodes, known), np.isin(nodes, watched), left_out)

    def _neighbours(self, scale: int, seeds: Array) -> Array:
        """For points. One between pixels leaves a ring, which rises as its middle is cleaned."""
        if self._scales[scale].sigma:
            return seeds[:0]
        scores, radius = self.scores[scale], self._radius
        seeds = seeds[np.argsort(scores.ravel()[seeds])[-_MOST_SEEDS:]]
        offsets = np.indices((2 * radius + 1,) * 2).reshape(2, 1, -1) - radius
        offsets = offsets[..., np.square(offsets).sum(0)[0] <= radius**2 + 1]
        places = np.array(np.unravel_index(seeds, scores.shape))[..., None] + offsets
        nodes = np.unique(np.ravel_multi_index(tuple(places), scores.shape, mode="clip"))
        return nodes[scores.ravel()[nodes] > 0]  # which leaves out those that may not be cleaned


def excess(peaks: Limits, limits: Limits) -> float:
    """The largest ratio of a peak to its limit."""
    return max(
        peak / limit if limit else math.inf if peak else 0.0
        for peak, limit in zip(peaks, limits, strict=True)
    )
