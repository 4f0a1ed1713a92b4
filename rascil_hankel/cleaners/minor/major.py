"""Major cycles, which give the minor ones the true residual, and keep the best model."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rascil_hankel.cleaners.minor.cycle import CandidateCycle
from rascil_hankel.cleaners.minor.joining import Joining
from rascil_hankel.cleaners.minor.noise import noise_of, peak_of
from rascil_hankel.cleaners.minor.rules import CleanRules, Components, Ending, MinorCycle
from rascil_hankel.cleaners.minor.smoothing import paint
from rascil_hankel.cleaners.minor.verdict import Verdict, judge, worst
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

#: From a model [band, polarisation, y, x]: each band's number, and its dirty images of that model.
Normal = Callable[[Array], Iterable[tuple[int, Array]]]
_WORSE, _DIVERGED = 1.05, 2.0  # the residual's rms over its least so far: twice running, or once


class Problem(NamedTuple):
    """Images are [band][polarisation, y, x]. A plane of zero weight is blank, and must be zero."""

    dirty: Sequence[Array]
    psf: Sequence[Array]
    weights: Array  # [band, polarisation]
    freq_hz: Array  # [band]
    beam_pixels: float  # the PSF's narrowest full width at half maximum
    normal: Normal
    allowed: Array | None = None  # [y, x]: where components may lie
    on_sky: Array | None = None  # [y, x]: where the model may have flux


class Progress(NamedTuple):
    """After a major cycle, in the first planes that are cleaned together, joined."""

    number: int
    iterations: int  # minor ones so far, in all planes
    peak: float
    noise: float
    flux: float  # of the first polarisation's model, as the bands' weighted mean
    is_best: bool


class _Group(NamedTuple):
    """Polarisations that are cleaned together, in all bands."""

    pols: list[int]
    joining: Joining
    minor: MinorCycle
    found: list[Components]  # in each cycle


class Deconvolution:
    """The model and the residual are [band, polarisation, y, x], in single precision.

    `checkpoint` is called often, and may raise an exception to stop the work.
    """

    def __init__(
        self,
        problem: Problem,
        rules: CleanRules,
        team: Team,
        start: Array | None = None,
        checkpoint: Callable[[], None] = lambda: None,
    ) -> None:
        self._problem, self._rules, self._start, self._team = problem, rules, start, team
        self.residual = np.array(problem.dirty, np.float32)
        self.model = np.zeros(self.residual.shape, np.float32)
        self._groups: list[_Group] = []
        self._ending: Ending | None = None if rules.niter else Ending.NITER
        live = np.flatnonzero(problem.weights.any(0)).tolist()
        for pols in [live] if rules.join_polarizations else [[pol] for pol in live]:
            joining = Joining(problem.weights[:, pols], problem.freq_hz, rules)
            minor = CandidateCycle(
                psfs=_planes(problem.psf, pols),
                joining=joining,
                rules=rules,
                allowed=problem.allowed,
                beam_pixels=problem.beam_pixels,
                team=team,
                checkpoint=checkpoint,
            )
            if start is not None:
                minor.adopt(_planes(start, pols))
            self._groups.append(_Group(pols, joining, minor, []))
        if start is not None:
            self.model[...] = start
            self.subtract_model(self.residual)

    def cycles(self) -> Iterator[Progress]:
        """After each, the model and the residual belong together. The last are the best."""
        least_rms, was_worse, number = _rms(self.residual), False, 0
        best_counts = [0] * len(self._groups)
        while not self._ending and self._add_components(
            is_allowed=number != (self._rules.nmiter or None)
        ):
            number += 1
            self.subtract_model(self.residual)
            rms = _rms(self.residual)
            is_worse = not rms <= _WORSE * least_rms
            if not is_worse:
                least_rms = min(least_rms, rms)
                best_counts = [len(group.found) for group in self._groups]
            elif was_worse or not rms <= _DIVERGED * least_rms:
                self._ending = Ending.DIVERGED
            was_worse = is_worse
            yield self._progress(number, is_best=not is_worse)
        if was_worse:
            self._ending = Ending.DIVERGED
            self._go_back(best_counts)

    def verdict(self) -> Verdict:
        """Once the cycles have ended."""
        problem, verdicts = self._problem, []
        for group in self._groups:
            places = [(band, pol) for band in range(len(self.model)) for pol in group.pols]
            has_diverged = self._ending is Ending.DIVERGED
            ending = self._ending if has_diverged else group.minor.ending or self._ending
            assert ending
            verdicts.append(
                judge(
                    ending=ending,
                    residual={at: self.residual[at] for at in places if problem.weights[at]},
                    joined=group.joining.joined(_planes(self.residual, group.pols)),
                    rules=self._rules,
                    allowed=problem.allowed,
                    beam_pixels=problem.beam_pixels,
                )
            )
        return worst(verdicts)

    def components(self) -> Components:
        """Those of the first polarisation that these cycles have found, with fluxes by band."""
        none = Components(np.zeros(0), np.zeros((0, 2), np.int64), np.zeros((0, len(self.model))))
        pols, _, _, found = self._groups[0]
        lists = [part._replace(fluxes=part.fluxes[:, :: len(pols)]) for part in found]
        return Components.merged([none, *lists]) if pols[0] == 0 else none

    def subtract_model(self, out: Array) -> Array:
        """The true residual, in the precision of `out`."""
        dirty = self._problem.dirty
        for band, images in self._problem.normal(self.model.astype(dirty[0].dtype, copy=False)):
            np.subtract(dirty[band], images, out=out[band])
        return out

    def _add_components(self, is_allowed: bool) -> bool:
        """Run the minor cycles. Returns whether the model has changed."""
        has_changed = False
        for group in self._groups:
            if not group.minor.ending and (
                found := group.minor.clean(_planes(self.residual, group.pols))
            ):
                if not is_allowed:
                    self._ending = Ending.NMITER
                    continue
                group.found.append(found)
                self._paint(found, group.pols)
                has_changed = True
        return has_changed

    def _paint(self, found: Components, pols: list[int]) -> None:
        def paint_plane(numbered: tuple[int, Array]) -> None:
            number, plane = numbered
            for sigma in np.unique(found.sigmas):
                chosen = found.sigmas == sigma
                paint(plane, sigma, found.places[chosen], found.fluxes[chosen, number])
            if found.sigmas.any() and self._problem.on_sky is not None:
                plane *= self._problem.on_sky

        self._team.map(paint_plane, enumerate(_planes(self.model, pols)))

    def _go_back(self, counts: list[int]) -> None:
        """To the model in which each group had so many cycles' components."""
        self.model[...] = 0 if self._start is None else self._start
        for group, count in zip(self._groups, counts, strict=True):
            del group.found[count:]
            for found in group.found:
                self._paint(found, group.pols)
        self.subtract_model(self.residual)

    def _progress(self, number: int, is_best: bool) -> Progress:
        pols, joining = self._groups[0].pols, self._groups[0].joining
        joined = joining.joined(_planes(self.residual, pols))
        shares = joining.shares[:: len(pols)]
        return Progress(
            number=number,
            iterations=sum(group.minor.iterations for group in self._groups),
            peak=abs(peak_of(joined, self._problem.allowed)),
            noise=noise_of(joined).sigma,
            flux=float(shares @ self.model[:, pols[0]].sum(2).sum(1, dtype=float)),
            is_best=is_best,
        )


def _planes(images: Sequence[Array] | Array, pols: list[int]) -> list[Array]:
    return [band[pol] for band in images for pol in pols]


def _rms(pixels: Array) -> float:
    return math.sqrt(np.einsum("...x,...x", pixels, pixels).sum(dtype=float) / pixels.size)
