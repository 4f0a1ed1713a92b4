"""Whether a clean that has stopped has converged, and if not, what is left and what would help."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rascil_hankel.cleaners.minor.cycle import CandidateCycle
from rascil_hankel.cleaners.minor.limits import SLACK_FACTOR, NoiseLevel
from rascil_hankel.cleaners.minor.noise import noise_of, peak_of
from rascil_hankel.cleaners.minor.rules import CleanRules, Ending
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.spelling import Message

_REMEDIES = {
    Ending.PLANE_LEFT: "{no_join_channels} cleans each band to the threshold",
    Ending.FIT_LEFT: "give {fit_spectral_pol} more terms, or use {no_join_channels} in its place",
    Ending.NOISE_REACHED: "raise {threshold}, or give {auto_threshold} in its place",
    Ending.MASK_REACHED: "lower {auto_mask}, or leave it out",
    Ending.SCALES_REACHED: "add 0 to {multiscale_scales}",
    Ending.NEGATIVE_LEFT: "leave out {no_negative}",
    Ending.NEGATIVE_FOUND: "leave out {stop_negative}",
    Ending.STALLED: "raise the threshold, or lower {epsilon}",
    Ending.MASK_CYCLES: "raise {auto_mask_nmiter}",
    Ending.NITER: "raise {niter}",
    Ending.NMITER: "raise {nmiter}",
    Ending.DIVERGED: "its best model is kept; lower {mgain} or {gain}",
}
_SEVERITY = {ending: rank for rank, ending in enumerate(Ending)}
_NOISE_SIGMAS = 3  # which the noise of any image exceeds
_CHANCE_SIGMAS = 7  # and which none does


class Verdict(NamedTuple):
    """How the clean of some planes has ended. It names the one that is farthest from its goal."""

    ending: Ending
    band: int
    polarisation: int
    peak: float  # of that plane's residual, where it may be cleaned
    sidelobe: float  # the PSF's highest, over its peak

    @property
    def remedy(self) -> Message:
        return Message(_REMEDIES.get(self.ending, ""))


class Plane(NamedTuple):
    """One of the planes that were cleaned together."""

    band: int
    polarisation: int
    residual: Array
    thermal: float


def worst(verdicts: Sequence[Verdict]) -> Verdict:
    return max(verdicts, key=lambda verdict: (_SEVERITY[verdict.ending], abs(verdict.peak)))


def judge(
    ending: Ending,
    planes: Sequence[Plane],
    joined: Array,
    noise: NoiseLevel,
    minor: CandidateCycle,
    rules: CleanRules,
) -> tuple[Verdict, list[float]]:
    """The verdict, and each plane's noise. `joined` is the searched image, which has `noise`."""
    levels = [noise]
    if len(planes) > 1:
        growth = noise.sigma / (noise_of(joined).sigma or 1)  # which undoes any cleaning of it
        levels = [
            NoiseLevel.of(plane.residual, True, minor.window, plane.thermal).scaled(growth)
            for plane in planes
        ]
    excesses = [
        _excess(plane.residual, level, minor, rules)
        for plane, level in zip(planes, levels, strict=True)
    ]
    plane = planes[int(np.argmax(excesses))]
    peak = peak_of(plane.residual, minor.allowed)
    if ending in (Ending.CONVERGED, Ending.STALLED, Ending.MASK_CYCLES) and max(excesses) <= 1:
        ending = Ending.CONVERGED
    elif ending is Ending.STALLED and _is_noise(peak, rules, noise):
        ending = Ending.NOISE_REACHED
    elif ending is Ending.CONVERGED:
        is_joined_done = len(planes) > 1 and _excess(joined, noise, minor, rules) <= 1
        ending = _what_is_left(peak, is_joined_done, noise, rules)
    verdict = Verdict(ending, plane.band, plane.polarisation, peak, minor.point_sidelobes.highest)
    return verdict, [level.sigma for level in levels]


def _what_is_left(
    peak: float, is_joined_done: bool, noise: NoiseLevel, rules: CleanRules
) -> Ending:
    """Why a plane is above its goal, though the minor cycle finds nothing more to take."""
    if peak < 0 and not rules.negative:
        return Ending.NEGATIVE_LEFT
    if is_joined_done:
        is_fitted = rules.fit_spectral_pol or rules.fit_spectral_log_pol
        return Ending.FIT_LEFT if is_fitted else Ending.PLANE_LEFT
    if _is_noise(peak, rules, noise):
        return Ending.NOISE_REACHED
    if rules.multiscale_scales and min(rules.multiscale_scales):
        return Ending.SCALES_REACHED
    return Ending.MASK_REACHED if rules.auto_mask else Ending.STALLED


def _is_noise(peak: float, rules: CleanRules, noise: NoiseLevel) -> bool:
    """Whether the goal is a threshold in flux that noise alone exceeds, and the peak is noise."""
    thermal = noise.rms * noise.thermal_share
    is_too_low = not rules.auto_threshold and rules.threshold < _NOISE_SIGMAS * thermal
    return is_too_low and abs(peak) < _CHANCE_SIGMAS * thermal


def _excess(image: Array, noise: NoiseLevel, minor: CandidateCycle, rules: CleanRules) -> float:
    """An image's peak over its goal: the threshold or, where the noise sets it, that of the noise.

    The noise's own goal is the automatic mask's level, or the highest peak that chance would give.
    """
    peak = abs(peak_of(image, minor.allowed))
    if not peak:
        return 0.0
    if not rules.auto_threshold:
        return peak / rules.threshold if rules.threshold else math.inf
    by_chance = math.sqrt(2 * math.log(image.size))
    sigmas = 1 + max(SLACK_FACTOR * (rules.auto_mask or 0), rules.auto_threshold or 0, by_chance)
    goal = noise.limit(sigmas, minor.point_sidelobes).at_least(rules.threshold)
    if not (least := float(goal.values.min())):
        return math.inf
    if goal.values.size == 1 or peak <= least:
        return peak / least
    is_high = np.abs(image) > least
    rows, columns = np.nonzero(is_high if minor.allowed is None else is_high & minor.allowed)
    return float((np.abs(image[rows, columns]) / goal.at(rows, columns)).max(initial=0))
