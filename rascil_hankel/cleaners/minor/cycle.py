"""Our minor cycle, for planes that are cleaned together."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rascil_hankel.cleaners.minor import candidates
from rascil_hankel.cleaners.minor.candidates import Candidates, Steps
from rascil_hankel.cleaners.minor.joining import Join, Joining
from rascil_hankel.cleaners.minor.limits import SURE_SIGMAS, Depths, Limits, NoiseLevel
from rascil_hankel.cleaners.minor.noise import RmsWindow
from rascil_hankel.cleaners.minor.rules import CleanRules, Components, Ending
from rascil_hankel.cleaners.minor.scales import Cells, Psfs, Scale, choose_scales
from rascil_hankel.cleaners.minor.search import ScaleCandidates, ScaleSearch, smoothed_images
from rascil_hankel.cleaners.minor.smoothing import Pyramid
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array, distinct

#: Numbers of iterations, after which Python can act on Ctrl-C.
_FIRST_RUN = 32
_LONGEST_RUN = 512
_FADED = 0.7  # of its limit: such a candidate is dropped
_CELLS = 32  # along the image's longer side, at most
_BELOW_LEFT_OUT = 0.6  # the loop may go to this share of the highest score that it does not see
_SIDELOBE_MARGIN = 1.4
_MOST_DOUBTFUL = 0.999  # of the peak, which must be taken whatever the sidelobes
_NEIGHBOURHOOD_BEAMS = 0.75  # its radius
_WIDEST_NEIGHBOURHOOD = 4  # pixels
#: The noise after a cycle over that before: at the clean's end, and when it counts as settled.
_STEADY = 0.98
_SETTLED = 0.9
_PATIENCE_CYCLES = 4  # without progress
_LEAST_WINDOW_BEAMS = 4.0  # a smaller window holds too few values to have an rms


class CandidateCycle:
    """Finds components in a residual. Its automatic mask is the places that have some."""

    def __init__(
        self,
        psfs: Sequence[Array],
        cells: Cells | None,
        joining: Joining,
        rules: CleanRules,
        allowed: Array | None,
        beam_pixels: float,
        team: Team,
        checkpoint: Callable[[], None],
    ) -> None:
        self._joining = joining
        self._rules = rules
        self.allowed = allowed
        self._team = team
        self._checkpoint = checkpoint
        self._radius = min(round(_NEIGHBOURHOOD_BEAMS * beam_pixels), _WIDEST_NEIGHBOURHOOD)
        self.window = None
        if rules.local_rms and rules.local_rms_strength:
            width = max(rules.local_rms_window, _LEAST_WINDOW_BEAMS) * beam_pixels
            width = min(width, 2 * max(psfs[0].shape))
            self.window = RmsWindow(width, rules.local_rms_strength, team)
        smoothed_psfs = Psfs(psfs, joining.shares * ~joining.is_blank, team)
        self.scales = choose_scales(rules, beam_pixels, psfs[0].shape)
        if not rules.multiscale_scales:
            self.scales = smoothed_psfs.well_seen(self.scales)
        self._responses = smoothed_psfs.responses(self.scales, cells)
        self._sidelobes = [smoothed_psfs.sidelobes(scale, self.window) for scale in self.scales]
        self.point_sidelobes = self._sidelobes[0]
        if self.scales[0].sigma:
            self.point_sidelobes = smoothed_psfs.sidelobes(Scale(0.0, 1.0), self.window)
        self._known = [np.zeros(0, np.int64) for _ in self.scales]
        self._has_met_limits = False  # in the last cycle, by the loop's own residual
        self._last_sigma = math.inf
        self._least_excess = math.inf
        self._cycles = 0  # that have begun
        self._idle_cycles = 0
        self._masked_cycles = 0  # that began with a complete automatic mask
        #: The noise before any of it was cleaned, once the clean goes below `SURE_SIGMAS`.
        self.settled_noise: NoiseLevel | None = None
        self.iterations = 0
        self.ending: Ending | None = None

    def adopt(self, model: Sequence[Array]) -> None:
        """Take an earlier model's points, and not its smooth parts, into the automatic mask."""
        if self.scales[0].sigma:
            return
        sizes = np.pad(sum(np.abs(plane) for plane in model), 1)
        neighbours = sizes[:-2, 1:-1] + sizes[2:, 1:-1] + sizes[1:-1, :-2] + sizes[1:-1, 2:]
        self._known[0] = np.flatnonzero(sizes[1:-1, 1:-1] > 0.5 * neighbours)

    def noise(self, joined: Array, thermal: Array) -> NoiseLevel:
        """The noise of the searched image. `thermal` is each plane's, from its visibilities."""
        joined_thermal = self._joining.joined_noise(thermal)
        if self.settled_noise:
            return self.settled_noise._replace(thermal=joined_thermal)
        return NoiseLevel.of(joined, self._joining.join is Join.MEAN, self.window, joined_thermal)

    def clean(self, residual: Sequence[Array], thermal: Array) -> Components | None:
        """From the true residual [plane][y, x], what to add to the model; or None, if it ends."""
        self._cycles += 1
        joined = self._joining.joined(residual, self._team)
        noise = self.noise(joined, thermal)
        images = smoothed_images(residual, joined, self.scales, self._joining, self._team)
        searches = [
            ScaleSearch(image, scale, known, self.allowed, self._rules.negative, self._team)
            for image, scale, known in zip(images, self.scales, self._known, strict=True)
        ]
        del joined, images
        if self._settles(searches, noise):
            self.settled_noise = noise
            self._has_met_limits = False
            self._least_excess = math.inf
        self.ending = self._reason_to_stop(searches, noise)
        if self.ending:
            return None
        peak, depth, choices = self._choose(searches, self._limits(noise))
        del searches
        found = self._candidates(residual, choices)
        outcome, found = self._iterate(found, depth, ceiling=2 * peak)
        lenient = min(limits.deep.values.min() for limits in self._limits(noise, has_slack=True))
        is_deep_enough = outcome == candidates.AT_DEPTH and depth <= lenient
        self._has_met_limits = outcome == candidates.AT_LIMITS or is_deep_enough
        if outcome == candidates.AT_NEGATIVE:
            self.ending = Ending.NEGATIVE_FOUND
        return self._components(found, residual[0].shape[1])

    def _limits(self, noise: NoiseLevel, has_slack: bool = False) -> list[Limits]:
        is_settled = self.settled_noise is not None
        return [
            Limits.of(noise, sidelobes, self._rules, is_settled, has_slack)
            for sidelobes in self._sidelobes
        ]

    def _excess(self, searches: list[ScaleSearch], limits: list[Limits]) -> float:
        return max(map(ScaleSearch.excess, searches, limits))

    def _settles(self, searches: list[ScaleSearch], noise: NoiseLevel) -> bool:
        """Whether the clean is to go on into the noise, and all that stands above it is done."""
        if self.settled_noise or (self._rules.auto_mask or 0) >= SURE_SIGMAS:
            return False
        if noise.sigma <= _SETTLED * self._last_sigma:
            return self._excess(searches, self._limits(noise)) <= 1
        return self._finds_no_new_place(searches, noise)

    def _finds_no_new_place(self, searches: list[ScaleSearch], noise: NoiseLevel) -> bool:
        limits = self._limits(noise, has_slack=True)
        return max(map(ScaleSearch.excess_of_new, searches, limits)) <= 1

    def _reason_to_stop(self, searches: list[ScaleSearch], noise: NoiseLevel) -> Ending | None:
        """CONVERGED speaks of the scores alone: the major cycle then looks at each plane."""
        is_spent = self.iterations >= self._rules.niter
        is_steady = (self._has_met_limits or is_spent) and noise.sigma > _STEADY * self._last_sigma
        self._last_sigma = noise.sigma
        if self._excess(searches, self._limits(noise)) <= 1:
            return Ending.CONVERGED
        if is_steady:
            excess = self._excess(searches, self._limits(noise, has_slack=True))
            if excess <= 1:
                return Ending.CONVERGED
            self._idle_cycles = 0 if excess < 0.98 * self._least_excess else self._idle_cycles + 1
            self._least_excess = min(self._least_excess, excess)
        if is_spent:
            return Ending.NITER
        if self._has_spent_its_mask(searches, noise):
            return Ending.MASK_CYCLES
        return Ending.STALLED if self._idle_cycles >= _PATIENCE_CYCLES else None

    def _has_spent_its_mask(self, searches: list[ScaleSearch], noise: NoiseLevel) -> bool:
        """Whether `auto_mask_nmiter` cycles have followed one that left no new place to find."""
        rules = self._rules
        if not (rules.auto_mask and rules.auto_mask_nmiter):
            return False
        if rules.auto_mask < SURE_SIGMAS and not self.settled_noise:
            return False
        if self._masked_cycles or self._finds_no_new_place(searches, noise):
            self._masked_cycles += 1
        return self._masked_cycles > rules.auto_mask_nmiter

    def _choose(
        self, searches: list[ScaleSearch], limits: list[Limits]
    ) -> tuple[float, float, list[ScaleCandidates]]:
        """The highest score, the score at which the loop is to stop, and the candidates.

        A place that a sidelobe of the peak could have raised must wait for a later cycle, since
        the tables may not take that sidelobe away.
        """
        peaks = list(map(ScaleSearch.peak, searches, limits))
        peak = max(peaks)
        of_peak = self._sidelobes[peaks.index(peak)].highest
        depths = Depths.of(peak, self._rules, self._cycles)
        choices = []
        for search, scale_limits, sidelobes in zip(searches, limits, self._sidelobes, strict=True):
            share = min(_SIDELOBE_MARGIN * max(sidelobes.highest, of_peak), _MOST_DOUBTFUL)
            if self.settled_noise:  # what is left is no higher than the noise
                share = 0.0
            choices.append(search.choose(scale_limits, peak, depths, share, self._radius))
        left_out = max(choice.left_out for choice in choices)
        return peak, max(depths.deep, _BELOW_LEFT_OUT * left_out), choices

    def _candidates(self, residual: Sequence[Array], choices: list[ScaleCandidates]) -> Candidates:
        scale_numbers = np.arange(len(choices)).repeat([len(each.places) for each in choices])
        places = np.column_stack([np.concatenate([each.places for each in choices]), scale_numbers])
        order, cell_starts, cell_shift = _by_cell(places, len(self.scales), residual[0].shape)
        places = places[order]
        values = np.zeros((len(places), self._responses.peaks.shape[2]), np.float32)
        for plane, image in enumerate(residual):
            pyramid = Pyramid(image, self._team)
            for scale, starts in zip(self.scales, cell_starts, strict=True):
                if (some := slice(starts[0, 0], starts[-1, -1])).stop > some.start:
                    values[some, plane] = pyramid.sampled(scale.sigma, scale.step, places[some, :2])
        return Candidates(
            places=places,
            cell_starts=cell_starts,
            cell_shift=cell_shift,
            values=values,
            weights=np.array([scale.bias for scale in self.scales], np.float32)[places[:, 2]],
            limits=np.concatenate([each.limits for each in choices], dtype="f4")[order],
            deep_limits=np.concatenate([each.deep_limits for each in choices], dtype="f4")[order],
            is_watched=np.concatenate([each.is_watched for each in choices])[order],
            scores=candidates.no_scores(len(places)),
            fluxes=np.zeros(values.shape),
        )

    def _iterate(self, found: Candidates, depth: float, ceiling: float) -> tuple[int, Candidates]:
        """Returns how the loop ended, and the candidates that it has kept."""
        rules, joining = self._rules, self._joining
        padding = found.values.shape[1] - len(joining.shares)
        steps = Steps(
            gain=rules.gain,
            depth=depth,
            ceiling=ceiling,
            join=joining.join,
            polarisations=joining.polarisations,
            shares=np.pad(joining.shares, (0, padding)),
            fit=np.pad(joining.fit, (0, padding)).astype(np.float32),
            takes_negative=rules.negative,
            stops_at_negative=rules.stop_negative,
            flux=np.zeros(found.values.shape[1], np.float32),
        )
        outcome, count = candidates.GOES_ON, np.array([self.iterations])
        run = _FIRST_RUN
        while outcome == candidates.GOES_ON and count[0] < rules.niter:
            self._checkpoint()
            outcome = candidates.clean(
                found, self._responses, steps, min(run, rules.niter - count[0]), count
            )
            found, run = self._without_faded(found, depth), min(2 * run, _LONGEST_RUN)
        self.iterations = int(count[0])
        return outcome, found

    def _without_faded(self, found: Candidates, depth: float) -> Candidates:
        """Most candidates lie on the flanks of others, and fade with them."""
        joined = self._joining.joined(found.values.T[: len(self._joining.shares)])
        is_kept = np.abs(joined) * found.weights > _FADED * np.maximum(found.limits, depth)
        is_kept |= found.is_watched | found.fluxes.any(1)
        return found.only(is_kept) if is_kept.mean() < 0.9 else found

    def _components(self, found: Candidates, width: int) -> Components | None:
        taken = np.flatnonzero(found.fluxes.any(1))
        if not len(taken):
            self.ending = self.ending or Ending.STALLED
            return None
        scale_numbers = found.places[taken, 2]
        for number, scale in enumerate(self.scales):
            rows, columns = found.places[taken[scale_numbers == number], :2].T // scale.step
            nodes = rows * -(-width // scale.step) + columns
            self._known[number] = distinct(self._known[number], nodes)
        return Components(
            sigmas=np.array([scale.sigma for scale in self.scales])[scale_numbers],
            places=found.places[taken, :2],
            fluxes=found.fluxes[taken, : len(self._joining.shares)],
        )


def _by_cell(places: Array, scales: int, shape: tuple[int, ...]) -> tuple[Array, Array, int]:
    """The order that sorts places by scale and cell, the cells' starts, and log2 of their side."""
    shift = (max(shape) // _CELLS).bit_length()
    rows, columns = ((side >> shift) + 1 for side in shape)
    cells = (places[:, 2] * rows + (places[:, 0] >> shift)) * columns + (places[:, 1] >> shift)
    order = np.lexsort((places[:, 1], places[:, 0], cells))
    firsts = np.arange(scales * rows).reshape(scales, rows, 1) * columns + np.arange(columns + 1)
    return order, np.searchsorted(cells[order], firsts), shift
