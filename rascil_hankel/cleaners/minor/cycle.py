"""Our minor cycle, for planes that are cleaned together."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rascil_hankel.cleaners.minor import candidates
from rascil_hankel.cleaners.minor.candidates import Candidates, Steps
from rascil_hankel.cleaners.minor.joining import Joining
from rascil_hankel.cleaners.minor.rules import CleanRules, Components, Ending
from rascil_hankel.cleaners.minor.scales import Psfs, choose_scales
from rascil_hankel.cleaners.minor.search import Limits, ScaleCandidates, Search, excess
from rascil_hankel.cleaners.minor.smoothing import Pyramid
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

_FIRST_RUN, _LONGEST_RUN = 32, 512  # of iterations, after which Python can act on Ctrl-C
_FADED = 0.7  # of its limit: such a candidate is dropped
_CELLS = 32  # along the image's longer side, at most
_MARGIN = 0.8  # a score that is this near its limit may rise above it, so it is a candidate too
_BELOW_LEFT_OUT = 0.6  # the loop may go to this share of the highest score that it does not see
_STEADY = 0.98  # the noise after a cycle, over that before
_PATIENCE_CYCLES = 4  # without progress
#: Once the loop has met a limit in sigmas, the true peak may be so much above it. The noise falls
#: as it is cleaned, and a wide field's PSF varies.
_SLACK_SIGMAS, _MASKED_SLACK_SIGMAS = 1.0, 2.0


class CandidateCycle:
    """A `MinorCycle`. Its automatic mask is the places, for each scale, that have components."""

    def __init__(
        self,
        psfs: Sequence[Array],
        joining: Joining,
        rules: CleanRules,
        allowed: Array | None,
        beam_pixels: float,
        team: Team,
        checkpoint: Callable[[], None],
    ) -> None:
        self._joining, self._rules, self._allowed = joining, rules, allowed
        self._beam_pixels, self._team, self._checkpoint = beam_pixels, team, checkpoint
        smoothed_psfs = Psfs(psfs, joining.shares * ~joining.is_blank, team)
        self.scales = choose_scales(rules, beam_pixels, psfs[0].shape)
        if not rules.multiscale_scales:
            self.scales = smoothed_psfs.well_seen(self.scales)
        self._responses = smoothed_psfs.responses(self.scales)
        self._known = [np.zeros(0, np.int64) for _ in self.scales]
        self._has_met_limits = False  # in the last cycle, by the loop's own residual
        self._last_sigma = math.inf
        self._least_excess, self._idle_cycles = math.inf, 0
        self.iterations = 0
        self.ending: Ending | None = None

    def adopt(self, model: Sequence[Array]) -> None:
        """Take an earlier model's points, and not its smooth parts, into the automatic mask."""
        if self.scales[0].sigma:
            return
        sizes = np.pad(sum(np.abs(plane) for plane in model), 1)
        neighbours = sizes[:-2, 1:-1] + sizes[2:, 1:-1] + sizes[1:-1, :-2] + sizes[1:-1, 2:]
        self._known[0] = np.flatnonzero(sizes[1:-1, 1:-1] > 0.5 * neighbours)

    def clean(self, residual: Sequence[Array]) -> Components | None:
        rules = self._rules
        search = Search(
            residual,
            self.scales,
            self._joining,
            rules,
            self._allowed,
            self._beam_pixels,
            self._team,
        )
        peaks, limits = search.peaks(self._known), search.limits()
        self.ending = self._reason_to_stop(search, peaks)
        if self.ending:
            return None
        peak = peaks.finding if peaks.finding > limits.finding else peaks.deep
        depth = (1 - rules.mgain) * peak
        least = Limits(*(_MARGIN * max(limit, depth) for limit in limits))
        choices = [search.choose(scale, known, least) for scale, known in enumerate(self._known)]
        depth = max(depth, _BELOW_LEFT_OUT * max(choice.left_out for choice in choices))
        found = self._candidates(residual, search, choices)
        lenient_limits = search.limits(_SLACK_SIGMAS)
        del search
        outcome, found = self._iterate(found, depth, ceiling=2 * peak)
        is_deep_enough = outcome == candidates.AT_DEPTH and depth <= lenient_limits.deep
        self._has_met_limits = outcome == candidates.AT_LIMITS or is_deep_enough
        if outcome == candidates.AT_NEGATIVE:
            self.ending = Ending.NEGATIVE_FOUND
        return self._components(found, residual[0].shape[1])

    def _reason_to_stop(self, search: Search, peaks: Limits) -> Ending | None:
        """CONVERGED speaks of the scores alone: the major cycle then looks at each plane."""
        slack_sigmas = _MASKED_SLACK_SIGMAS if self._rules.auto_mask else _SLACK_SIGMAS
        now = excess(peaks, search.limits(slack_sigmas))
        is_spent = self.iterations >= self._rules.niter
        is_steady = (self._has_met_limits or is_spent) and search.sigma > _STEADY * self._last_sigma
        self._last_sigma = search.sigma
        if excess(peaks, search.limits()) <= 1 or (now <= 1 and is_steady):
            return Ending.CONVERGED
        if is_spent:
            return Ending.NITER
        if is_steady:
            self._idle_cycles = 0 if now < 0.98 * self._least_excess else self._idle_cycles + 1
            self._least_excess = min(self._least_excess, now)
        return Ending.STALLED if self._idle_cycles >= _PATIENCE_CYCLES else None

    def _candidates(
        self, residual: Sequence[Array], search: Search, choices: list[ScaleCandidates]
    ) -> Candidates:
        lists = []
        for number, (scale, choice) in enumerate(zip(self.scales, choices, strict=True)):
            rows, columns = np.unravel_index(choice.nodes, search.scores[number].shape)
            lists.append(np.stack([rows * scale.step, columns * scale.step, 0 * rows + number], 1))
        places = np.concatenate(lists)
        order, cell_starts, cell_shift = _by_cell(places, len(self.scales), residual[0].shape)
        places = places[order]
        values = np.zeros((len(places), self._responses.peaks.shape[1]), np.float32)
        for plane, image in enumerate(residual):
            pyramid = Pyramid(image, self._team)
            for scale, starts in zip(self.scales, cell_starts, strict=True):
                if (some := slice(starts[0, 0], starts[-1, -1])).stop > some.start:
                    values[some, plane] = pyramid.sampled(scale.sigma, scale.step, places[some, :2])
        factors = np.ones(len(places), np.float32)
        if search.factors is not None:
            factors = search.factors[places[:, 0], places[:, 1]]
        floors = factors * self._rules.threshold * (search.factors is not None)
        deep, finding = (np.maximum(floors, limit, dtype=np.float32) for limit in search.limits())
        is_known = np.concatenate([choice.is_known for choice in choices])[order]
        return Candidates(
            places=places,
            cell_starts=cell_starts,
            cell_shift=cell_shift,
            values=values,
            weights=factors
            * np.array([scale.bias for scale in self.scales], np.float32)[places[:, 2]],
            limits=np.where(is_known, deep, finding),
            deep_limits=deep,
            is_watched=np.concatenate([choice.is_watched for choice in choices])[order],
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
            self._known[number] = np.union1d(self._known[number], nodes)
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
