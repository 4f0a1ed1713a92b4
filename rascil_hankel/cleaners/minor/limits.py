"""How deep a clean may go: the noise of a residual, and the limits that follow from it.

Two things make the measured noise untrue.

A source's own sidelobes raise it. Where a component of score p adds a noise of s p, it counts as
k sigmas high once p^2 > k^2 (noise^2 - n s^2 p^2), with room for n sources like it. That gives the
limit k noise / sqrt(1 + n s^2 k^2). On a sparse array noise looks like such a source too, so the
limit never falls below k times the noise that the visibilities' own scatter gives.

Cleaning the noise lowers it. So nothing below `SURE_SIGMAS` gets its first component until the
noise has settled, and from then on the noise is not measured again.
"""

import math
from typing import NamedTuple

import numpy as np

from rascil_hankel.cleaners.minor.noise import CoarseMap, RmsWindow, noise_of
from rascil_hankel.cleaners.minor.rules import CleanRules
from rascil_hankel.cleaners.minor.scales import Sidelobes
from rascil_hankel.core.arrays import Array

SURE_SIGMAS = 5.0
_DEEPEST_SIGMAS = 1.5  # to which a threshold in flux is followed, without a mask
_SOURCES_IN_IMAGE = 10
_SOURCES_IN_WINDOW = 3
_AIM = 0.97  # of a threshold, since the true residual differs a little from the loop's
#: Once the loop has met a limit in sigmas, the true peak may be so much above it, because a wide
#: field's PSF varies.
_SLACK_SIGMAS = 1.0
_MASKED_SLACK_SIGMAS = 2.0
SLACK_FACTOR = 1.1  # on the level at which new places are found


class NoiseLevel(NamedTuple):
    """The noise of a searched image."""

    sigma: float
    baseline: float  # zero, except in a sum of squares
    local: CoarseMap | None  # the rms around each pixel, if that counts
    thermal: float  # the rms that the scatter of the residual visibilities would give

    @classmethod
    def of(
        cls, pixels: Array, has_sign: bool, window: RmsWindow | None, thermal: float
    ) -> "NoiseLevel":
        sigma, median = noise_of(pixels)
        baseline = 0.0 if has_sign else median
        if not window:
            return cls(sigma, baseline, None, thermal)
        local = window.rms(pixels)
        usual = math.hypot(sigma, baseline) or 1.0
        values = usual * (local.values / usual) ** window.strength
        return cls(sigma, baseline, local._replace(values=values), thermal)

    def scaled(self, factor: float) -> "NoiseLevel":
        local = self.local and self.local._replace(values=self.local.values * factor)
        return NoiseLevel(self.sigma * factor, self.baseline * factor, local, self.thermal)

    @property
    def rms(self) -> float:
        return math.hypot(self.sigma, self.baseline)

    @property
    def thermal_share(self) -> float:
        """The share of the rms that is surely not the sky's."""
        return min(self.thermal / self.rms, 1.0) if self.rms else 1.0

    def limit(self, sigmas: float, sidelobes: Sidelobes) -> CoarseMap:
        """The score at which a component stands so many sigmas above all but its own sidelobes."""
        plain = self.baseline + sigmas * self.sigma
        own_share = sidelobes.noise * plain / (self.rms or 1)
        limit = plain * max(_without_own(own_share, _SOURCES_IN_IMAGE), self.thermal_share)
        if self.local is None:
            return CoarseMap(np.full((1, 1), limit))
        local = sigmas * self.local.values
        lowered = local * _without_own(sidelobes.local_rms * sigmas, _SOURCES_IN_WINDOW)
        return self.local._replace(values=np.maximum(lowered, np.minimum(local, limit)))


def _without_own(own_share: float, sources: int) -> float:
    return 1 / math.sqrt(1 + sources * own_share**2)


class Limits(NamedTuple):
    """The scores down to which one scale is cleaned."""

    deep: CoarseMap  # at a place that has a component
    finding: CoarseMap  # at any other

    @classmethod
    def of(
        cls,
        noise: NoiseLevel,
        sidelobes: Sidelobes,
        rules: CleanRules,
        is_settled: bool,
        has_slack: bool = False,
    ) -> "Limits":
        """Those that a minor cycle aims for or, with slack, those that count as having been met."""
        finding_sigmas = rules.auto_mask or 0.0
        if not is_settled:
            finding_sigmas = max(finding_sigmas, SURE_SIGMAS)
        deep_sigmas = rules.auto_threshold or (1.0 if rules.auto_mask else _DEEPEST_SIGMAS)
        if has_slack:
            slack_sigmas = _MASKED_SLACK_SIGMAS if finding_sigmas else _SLACK_SIGMAS
            deep_sigmas += (
                slack_sigmas if rules.auto_threshold else deep_sigmas * (SLACK_FACTOR - 1)
            )
            finding_sigmas *= SLACK_FACTOR
        deep = noise.limit(deep_sigmas, sidelobes)
        if not rules.auto_threshold:  # a threshold in flux holds, down to the thermal noise
            deep = deep._replace(values=deep.values * noise.thermal_share)
        deep = deep.at_least(rules.threshold * (1 if has_slack else _AIM))
        if not finding_sigmas:
            return cls(deep, deep)
        return cls(deep, noise.limit(finding_sigmas, sidelobes).at_least(deep.values))


class Depths(NamedTuple):
    """The scores at which a minor cycle hands over to a major one."""

    deep: float  # at a place that has a component
    finding: float  # at any other

    @classmethod
    def of(cls, peak: float, rules: CleanRules, cycle: int) -> "Depths":
        """Within an automatic mask `mgain` counts twice, as in WSClean's default mode.

        The last cycle that is allowed takes it once, since none follows to mend its errors.
        """
        share_left = 1 - rules.mgain
        finding = share_left * peak
        counts_twice = rules.auto_mask and cycle != rules.nmiter
        return cls(share_left * finding if counts_twice else finding, finding)
