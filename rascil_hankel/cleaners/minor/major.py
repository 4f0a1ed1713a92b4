"""Major cycles, which give the minor ones the true residual, and never let the fit get worse.

A minor cycle knows only one PSF, and only a part of that, so its step d may be too long. With the
true residuals r before it and r' after it, chi-squared has fallen by d.r + d.r'. It would be least
at the share d.r / (d.r - d.r') of the step, to which a step that is far too long is cut.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rascil_hankel.cleaners.minor.cycle import CandidateCycle
from rascil_hankel.cleaners.minor.joining import Joining
from rascil_hankel.cleaners.minor.noise import noise_of, peak_of
from rascil_hankel.cleaners.minor.rules import CleanRules, Components, Ending, MinorCycle
from rascil_hankel.cleaners.minor.smoothing import Pyramid, lattice_step, paint
from rascil_hankel.cleaners.minor.verdict import Verdict, judge, worst
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

#: From a model [band, polarisation, y, x]: each band's number, and its dirty images of that model.
Normal = Callable[[Array], Iterable[tuple[int, Array]]]
_LEAST_SHARE = 0.6  # a step is cut if less than this share of it is the best
_ABSURD = 1e30  # a flux that would overflow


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
        self._problem, self._rules, self._team = problem, rules, team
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
        """After each, the model and the residual belong together."""
        number = 0
        while not self._ending and (steps := self._minor_cycles()):
            if number == (self._rules.nmiter or None):
                self._ending = Ending.NMITER
            elif self._take(steps):
                number += 1
                yield self._progress(number)
            else:
                self._ending = Ending.DIVERGED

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

    def _minor_cycles(self) -> list[tuple[_Group, Components]]:
        active = [group for group in self._groups if not group.minor.ending]
        steps = [(group, group.minor.clean(_planes(self.residual, group.pols))) for group in active]
        return [(group, step) for group, step in steps if step]

    def _take(self, steps: list[tuple[_Group, Components]]) -> bool:
        """Add them to the model, unless no share of them would improve it."""
        if not all(np.abs(step.fluxes).max() < _ABSURD for _, step in steps):
            return False
        overlaps_before = [self._overlap(group, step) for group, step in steps]
        if min(overlaps_before) <= 0:
            return False
        for group, step in steps:
            self._paint(step, group.pols)
        self.subtract_model(self.residual)
        is_cut = False
        for (group, step), before in zip(steps, overlaps_before, strict=True):
            fall = before - self._overlap(group, step)
            if before < _LEAST_SHARE * fall:
                self._paint(step._replace(fluxes=step.fluxes * (before / fall - 1)), group.pols)
                step, is_cut = step._replace(fluxes=step.fluxes * (before / fall)), True
            group.found.append(step)
        if is_cut:
            self.subtract_model(self.residual)
        return True

    def _overlap(self, group: _Group, step: Components) -> float:
        """The product d.r of a step with the present residual, over all its planes."""
        overlap = 0.0
        for number, plane in enumerate(_planes(self.residual, group.pols)):
            pyramid = Pyramid(plane, self._team)
            for sigma in np.unique(step.sigmas):
                chosen = step.sigmas == sigma
                values = pyramid.sampled(sigma, lattice_step(sigma), step.places[chosen])
                overlap += group.joining.shares[number] * (step.fluxes[chosen, number] @ values)
        return overlap

    def _paint(self, found: Components, pols: list[int]) -> None:
        def paint_plane(numbered: tuple[int, Array]) -> None:
            number, plane = numbered
            for sigma in np.unique(found.sigmas):
                chosen = found.sigmas == sigma
                paint(plane, sigma, found.places[chosen], found.fluxes[chosen, number])
            if found.sigmas.any() and self._problem.on_sky is not None:
                plane *= self._problem.on_sky

        self._team.map(paint_plane, enumerate(_planes(self.model, pols)))

    def _progress(self, number: int) -> Progress:
        pols, joining = self._groups[0].pols, self._groups[0].joining
        joined = joining.joined(_planes(self.residual, pols))
        shares = joining.shares[:: len(pols)]
        return Progress(
            number=number,
            iterations=sum(group.minor.iterations for group in self._groups),
            peak=abs(peak_of(joined, self._problem.allowed)),
            noise=noise_of(joined).sigma,
            flux=float(shares @ self.model[:, pols[0]].sum(2).sum(1, dtype=float)),
        )


def _planes(images: Sequence[Array] | Array, pols: list[int]) -> list[Array]:
    return [band[pol] for band in images for pol in pols]
