"""Whether a clean that has stopped has converged, and if not, what is left and what would help."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rascil_hankel.cleaners.minor.noise import local_noise, noise_of, peak_of
from rascil_hankel.cleaners.minor.rules import CleanRules, Ending
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

_REMEDIES = {
    Ending.PLANE_LEFT: "--no-join-channels cleans each band to the threshold",
    Ending.FIT_LEFT: "give --fit-spectral-pol more terms, or use --no-join-channels in its place",
    Ending.MASK_REACHED: "lower --auto-mask, or leave it out",
    Ending.NEGATIVE_LEFT: "leave out --no-negative",
    Ending.NEGATIVE_FOUND: "leave out --stop-negative",
    Ending.STALLED: "raise the threshold, or lower --epsilon",
    Ending.NITER: "raise --niter",
    Ending.NMITER: "raise --nmiter",
    Ending.DIVERGED: "its best model is kept; lower --mgain or --gain",
}
_SEVERITY = {ending: rank for rank, ending in enumerate(Ending)}


class Verdict(NamedTuple):
    """Of some planes. It names the one that is the farthest from its goal."""

    ending: Ending
    band: int
    polarisation: int
    peak: float  # of that plane's residual, where it may be cleaned

    @property
    def remedy(self) -> str:
        return _REMEDIES.get(self.ending, "")


def worst(verdicts: Sequence[Verdict]) -> Verdict:
    return max(verdicts, key=lambda verdict: (_SEVERITY[verdict.ending], abs(verdict.peak)))


def judge(
    ending: Ending,
    residual: dict[tuple[int, int], Array],
    joined: Array,
    rules: CleanRules,
    allowed: Array | None,
    beam_pixels: float,
) -> Verdict:
    """`residual` is by band and polarisation, and `joined` is the image that was searched."""

    def excess(plane: Array) -> float:
        return _excess(plane, rules, allowed, beam_pixels)

    excesses = {place: excess(plane) for place, plane in residual.items()}
    place = max(excesses, key=excesses.__getitem__)
    peak = peak_of(residual[place], allowed)
    if ending in (Ending.CONVERGED, Ending.STALLED) and excesses[place] <= 1:
        ending = Ending.CONVERGED
    elif ending is Ending.CONVERGED:
        if peak < 0 and not rules.negative:
            ending = Ending.NEGATIVE_LEFT
        elif len(residual) > 1 and not (rules.auto_mask and excess(joined) > 1):
            ending = Ending.FIT_LEFT if rules.fit_spectral_pol else Ending.PLANE_LEFT
        else:
            ending = Ending.MASK_REACHED if rules.auto_mask else Ending.STALLED
    return Verdict(ending, *place, peak)


def _excess(plane: Array, rules: CleanRules, allowed: Array | None, beam_pixels: float) -> float:
    """A plane's peak over its goal: the threshold or, where the noise sets it, that of the noise.

    The noise's own goal is the automatic mask's level, or the highest peak that chance would give.
    """
    peak, sigma = abs(peak_of(plane, allowed)), noise_of(plane).sigma
    if not peak or (rules.threshold and rules.threshold >= (rules.auto_threshold or 0) * sigma):
        return peak / (rules.threshold or 1)
    if rules.local_rms:
        sigma, factors = local_noise(plane, rules.local_rms_window * beam_pixels, Team())
        peak = abs(peak_of(plane * factors, allowed))
    by_chance = math.sqrt(2 * math.log(plane.size))
    sigmas = 1 + max(1.1 * (rules.auto_mask or 0), rules.auto_threshold or 0, by_chance)
    return peak / (sigmas * sigma) if sigma else math.inf
