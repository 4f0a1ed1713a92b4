"""Major cycles, which give the minor ones the true residual, and never let the fit get worse.

A minor cycle knows only one PSF, and only a part of that, so its step d may be too long. With the
true residuals r before it and r' after it, chi-squared has fallen by d.r + d.r'. It would be least
at the share d.r / (d.r - d.r') of the step, to which a step that is far too long is cut.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.cleaners.minor.cycle import CandidateCycle
from rascil_hankel.cleaners.minor.joining import Joining
from rascil_hankel.cleaners.minor.noise import noise_of, peak_of
from rascil_hankel.cleaners.minor.power_laws import fit_power_laws
from rascil_hankel.cleaners.minor.rules import CleanRules, Components, Ending
from rascil_hankel.cleaners.minor.scales import Cells
from rascil_hankel.cleaners.minor.smoothing import Pyramid, lattice_step, paint
from rascil_hankel.cleaners.minor.verdict import Plane, Verdict, judge, worst
from rascil_hankel.compiled.threads import Team, by_rows
from rascil_hankel.core.arrays import Array, as_index

#: From the models [band][polarisation, y, x] of some polarisations, and an index of those: each
#: band's number, and its dirty images of those models.
Normal = Callable[[Sequence[Array], Any], Iterable[tuple[int, Array]]]
_LEAST_SHARE = 0.6  # a step is cut if less than this share of it is the best
_LEAST_FITTED = 0.02  # of a free step's gain: below it, power laws have given all that they can
_ABSURD = 1e30  # a flux that would overflow
_ROUNDING = 1e-6  # of chi-squared, as a share of the data's own


class Problem(NamedTuple):
    """Images are [band][polarisation, y, x]. A plane of zero weight is blank, and must be zero."""

    dirty: Sequence[Array]
    psf: Sequence[Array]
    weights: Array  # [band, polarisation]
    freq_hz: Array  # [band]
    beam_pixels: float  # the PSF's narrowest full width at half maximum
    normal: Normal
    #: [band, polarisation], with weights w that sum to one: the sum of w |V|^2...
    power: Array
    #: ...and half the sum of w^2 |V|^2, the variance of the image if the data were all noise.
    variance: Array
    allowed: Sequence[Array] | None = None  # [polarisation][y, x]: where components may lie
    on_sky: Array | None = None  # [y, x]: where the model may have flux
    mixes_polarisations: bool = False  # whether the model of one shows in the images of others
    cells: Cells | None = None  # with PSFs [band][polarisation, y, x]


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
    minor: CandidateCycle
    found: list[Components]  # in each cycle


class Deconvolution:
    """The model and the residual are [band, polarisation, y, x], in single precision.

    An earlier model, `start`, is given the spectral fit of these rules. `checkpoint` is called
    often, and may raise an exception to stop the work.
    """

    def __init__(
        self,
        problem: Problem,
        rules: CleanRules,
        team: Team,
        start: Sequence[Array] | None = None,
        checkpoint: Callable[[], None] = lambda: None,
    ) -> None:
        self._problem = problem._replace(psf=(), cells=None)
        self._rules = rules
        self._team = team
        shape: tuple[int, ...] = (len(problem.dirty), *problem.dirty[0].shape)
        self.residual: Array = np.empty(shape, np.float32)
        for band, pol in np.ndindex(self.residual.shape[:2]):
            by_rows(team, np.copyto, self.residual[band, pol], problem.dirty[band][pol])
        self.model: Array = np.zeros(shape, np.float32)
        self._groups: list[_Group] = []
        self._thermal = np.sqrt(problem.variance)
        self._ending: Ending | None = None if rules.niter else Ending.NITER
        live = np.flatnonzero(problem.weights.any(0)).tolist()
        for pols in [live] if rules.join_polarizations else [[pol] for pol in live]:
            joining = Joining(problem.weights[:, pols], problem.freq_hz, rules)
            minor = CandidateCycle(
                psfs=_planes(problem.psf, pols),
                cells=problem.cells
                and problem.cells._replace(psfs=_planes(problem.cells.psfs, pols)),
                joining=joining,
                rules=rules,
                allowed=_allowed_in_any(problem.allowed, pols),
                beam_pixels=problem.beam_pixels,
                team=team,
                checkpoint=checkpoint,
            )
            if start is not None:
                planes = _planes(start, pols)
                fitted = joining.fitted(planes) if rules.fit_spectral_pol else planes
                for plane, pixels in zip(_planes(self.model, pols), fitted, strict=True):
                    plane[...] = pixels
                minor.adopt(planes)
            self._groups.append(_Group(pols, joining, minor, []))
        if start is not None:
            self.subtract_model(self.residual)
            self._measure_thermal(live)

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

    def verdict(self) -> tuple[Verdict, Array]:
        """How the cycles have ended, and each plane's noise [band, polarisation]."""
        verdicts = []
        sigmas = np.full(self._thermal.shape, np.nan)
        for pols, joining, minor, _ in self._groups:
            planes = [
                Plane(band, pol, self.residual[band, pol], self._thermal[band, pol])
                for band in range(len(self.model))
                for pol in pols
                if self._problem.weights[band, pol]
            ]
            has_diverged = self._ending is Ending.DIVERGED
            ending = self._ending if has_diverged else minor.ending or self._ending
            assert ending
            joined = joining.joined(_planes(self.residual, pols), self._team)
            noise = minor.noise(joined, self._thermal[:, pols].ravel())
            verdict, plane_sigmas = judge(ending, planes, joined, noise, minor, self._rules)
            verdicts.append(verdict)
            for plane, sigma in zip(planes, plane_sigmas, strict=True):
                sigmas[plane.band, plane.polarisation] = sigma
        return worst(verdicts), sigmas

    def components(self) -> Components:
        """Those of the first polarisation that these cycles have found, with fluxes by band."""
        none = Components(np.zeros(0), np.zeros((0, 2), np.int64), np.zeros((0, len(self.model))))
        pols, _, _, found = self._groups[0]
        lists = [part._replace(fluxes=part.fluxes[:, :: len(pols)]) for part in found]
        return Components.merged([none, *lists]) if pols[0] == 0 else none

    def subtract_model(self, out: Array, pols: Sequence[int] | None = None) -> Array:
        """The true residual of these polarisations, or of all, in the precision of `out`."""
        dirty = self._problem.dirty
        numbers = np.arange(len(dirty[0]))
        if pols is not None and not self._problem.mixes_polarisations:
            numbers = np.array(sorted(pols))
        # Consecutive polarisations are a view of the model, where others would be a copy.
        for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1):
            index = as_index(run)
            models = [band[index].astype(dirty[0].dtype, copy=False) for band in self.model]
            for band, images in self._problem.normal(models, index):
                for number, pol in enumerate(run):
                    by_rows(
                        self._team, np.subtract, dirty[band][pol], images[number], out[band, pol]
                    )
                del images  # or they would stay while the next are made
        return out

    def _minor_cycles(self) -> list[tuple[_Group, Components]]:
        active = [group for group in self._groups if not group.minor.ending]
        steps = []
        for group in active:
            residual = _planes(self.residual, group.pols)
            step = group.minor.clean(residual, self._thermal[:, group.pols].ravel())
            if step and self._rules.fit_spectral_log_pol:
                step = self._as_power_laws(group, step, self._rules.fit_spectral_log_pol)
            if step:
                steps.append((group, step))
        return steps

    def _as_power_laws(self, group: _Group, step: Components, terms: int) -> Components | None:
        """The step after which each of its components is a power law; or None, if none helps."""
        step = Components.merged([step])
        marked = step._replace(fluxes=np.ones((len(step.sigmas), 1)))
        unmarked = [part._replace(fluxes=np.zeros((len(part.sigmas), 1))) for part in group.found]
        is_changed = Components.merged([*unmarked, marked]).fluxes[:, 0] > 0
        totals = Components.merged([*group.found, step]).fluxes[is_changed]
        fluxes = step.fluxes - totals
        problem = self._problem
        for number, pol in enumerate(group.pols):
            planes = slice(number, None, len(group.pols))
            weights = problem.weights[:, pol]
            laws = fit_power_laws(totals[:, planes], weights, problem.freq_hz, terms)
            fluxes[:, planes] += laws.at(problem.freq_hz) * (weights > 0)
        fitted = step._replace(fluxes=fluxes)
        if self._overlap(group, fitted) > _LEAST_FITTED * self._overlap(group, step):
            return fitted
        group.minor.ending = Ending.CONVERGED
        return None

    def _measure_thermal(self, pols: list[int]) -> None:
        """The noise that each plane would have if its residual visibilities were all noise.

        Their chi-squared is that of the data, less the model's product with dirty + residual.
        """
        problem = self._problem

        def measure(place: Array) -> None:
            band, pol = place
            model = self.model[band, pol].ravel()
            at = np.flatnonzero(model != 0)
            images = problem.dirty[band][pol].ravel(), self.residual[band, pol].ravel()
            fitted = sum(np.sum(model[at].astype(float) * image[at]) for image in images)
            share_left = max(1 - fitted / problem.power[band, pol], _ROUNDING)
            self._thermal[band, pol] = np.sqrt(share_left * problem.variance[band, pol])

        self._team.map(measure, [at for at in np.argwhere(problem.power > 0) if at[1] in pols])

    def _take(self, steps: list[tuple[_Group, Components]]) -> bool:
        """Add them to the model, unless no share of them would improve it."""
        if not all(np.abs(step.fluxes).max() < _ABSURD for _, step in steps):
            return False
        overlaps_before = [self._overlap(group, step) for group, step in steps]
        if min(overlaps_before) <= 0:
            return False
        for group, step in steps:
            self._paint(step, group.pols)
        self.subtract_model(self.residual, [pol for group, _ in steps for pol in group.pols])
        cut_pols = []
        for (group, step), before in zip(steps, overlaps_before, strict=True):
            fall = before - self._overlap(group, step)
            if before < _LEAST_SHARE * fall:
                self._paint(step._replace(fluxes=step.fluxes * (before / fall - 1)), group.pols)
                step = step._replace(fluxes=step.fluxes * (before / fall))
                cut_pols += group.pols
            group.found.append(step)
        if cut_pols:
            self.subtract_model(self.residual, cut_pols)
        for group, _ in steps:
            self._measure_thermal(group.pols)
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
        pols, joining, minor, _ = self._groups[0]
        joined = joining.joined(_planes(self.residual, pols), self._team)
        shares = joining.shares[:: len(pols)]
        return Progress(
            number=number,
            iterations=sum(group.minor.iterations for group in self._groups),
            peak=abs(peak_of(joined, minor.allowed)),
            noise=(minor.settled_noise or noise_of(joined)).sigma,
            flux=float(shares @ self._team.map(_flux, self.model[:, pols[0]])),
        )


def _flux(model: Array) -> float:
    return float(np.einsum("yx->y", model).sum(dtype=float))


def _planes(images: Sequence[Array] | Array, pols: list[int]) -> list[Array]:
    return [band[pol] for band in images for pol in pols]


def _allowed_in_any(allowed: Sequence[Array] | None, pols: list[int]) -> Array | None:
    return None if allowed is None else reduce(np.logical_or, (allowed[pol] for pol in pols))
