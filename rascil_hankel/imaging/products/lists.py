"""A clean's model as a source list."""

import numpy as np
from numpy.polynomial import polynomial

from rascil_hankel.cleaners.minor.joining import spectral_fit
from rascil_hankel.cleaners.minor.noise import FWHM_SIGMAS
from rascil_hankel.cleaners.minor.power_laws import fit_power_laws
from rascil_hankel.cleaners.minor.rules import Components
from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.lists.sources import NO_SOURCES, SourceList, joined
from rascil_hankel.imaging.solving.reports import PlaneFacts
from rascil_hankel.imaging.solving.solver import Earlier, Task

_SAME_FLUX = 0.01  # a wide component near the edge has a little flux outside the image
_SAME_SPECTRUM = 1e-4


class Listing:
    """The list of Stokes I for some planes with data."""

    def __init__(self, task: Task, facts: dict[int, PlaneFacts]) -> None:
        assert task.options.rules
        self._job = task.job
        self._terms = task.options.rules.fit_spectral_pol
        self._log_terms = task.options.rules.fit_spectral_log_pol
        self._freq_hz = np.array([each.freq_hz for each in facts.values()])
        self._weights = np.array([each.weights[0] for each in facts.values()])
        self._responses = [each.response for each in facts.values() if each.response]
        self._limit = task.options.primary_beam_limit
        self._earlier_sources = NO_SOURCES
        self._earlier_points: list[Components] = []
        if task.earlier:
            self._take_over(task.earlier, list(facts))

    def sources(self, found: Components) -> SourceList:
        """The sources that these cycles have found, after those of any earlier model."""
        found = Components.merged([*self._earlier_points, found])
        return joined([self._earlier_sources, self._as_sources(found)])

    def corrected(self, sources: SourceList) -> SourceList:
        """The sources over each band's response, but for those where one is below the limit."""
        job = self._job
        l, m, _ = job.selection.observation.centre.cosines_of(sources.ra_rad, sources.dec_rad)
        places = np.rint(job.grid.pixels_at(l, m)).astype(int).T.clip(0, np.array(job.shape) - 1)
        beams = np.transpose([each.at(job.effects, *places.T) for each in self._responses])
        is_seen = np.flatnonzero((beams > self._limit).all(1))
        sources = sources.take(is_seen)
        fluxes = sources.flux_jy(self._freq_hz) / beams[is_seen]
        refitted = self._as_sources(
            Components(np.zeros(len(fluxes)), places[is_seen, ::-1], fluxes)
        )
        kept = "ra_rad", "dec_rad", "shapes_rad", "is_absolute"
        return refitted._replace(**{name: getattr(sources, name) for name in kept})

    def _take_over(self, earlier: Earlier, planes: list[int]) -> None:
        """The earlier model's own list, if that still holds, or else its pixels as points."""
        places = np.argwhere(np.any([earlier.planes[plane][0] != 0 for plane in planes], 0))
        pixels = np.array([earlier.planes[plane][0][tuple(places.T)] for plane in planes], float)
        fluxes = spectral_fit(self._weights, self._freq_hz, self._terms) @ pixels
        sizes = np.abs(fluxes).sum(1)
        if earlier.sources and np.abs(fluxes - pixels).sum() <= _SAME_SPECTRUM * sizes.sum():
            errors = np.abs(earlier.sources.flux_jy(self._freq_hz).sum(0) - fluxes.sum(1))
            if (errors <= _SAME_FLUX * sizes).all():
                self._earlier_sources = earlier.sources
                return
        self._earlier_points = [Components(np.zeros(len(places)), places, fluxes.T)]

    def _as_sources(self, found: Components) -> SourceList:
        if not (count := len(found.sigmas)):
            return NO_SOURCES
        reference_hz = np.average(self._freq_hz, weights=self._weights)
        spectra = self._spectra(found.fluxes, reference_hz)
        ra_rad, dec_rad = self._directions(found.places)
        return SourceList(
            ra_rad=ra_rad,
            dec_rad=dec_rad,
            stokes_jy=np.outer(spectra[:, 0], [1, 0, 0, 0]),
            reference_hz=np.full(count, reference_hz),
            is_logarithmic=np.full(count, bool(self._log_terms)),
            shapes_rad=np.outer(found.sigmas * FWHM_SIGMAS * self._job.cell_rad, [1, 1, 0]),
            is_absolute=np.zeros(count, bool),
            terms=spectra[:, 1:] if spectra.shape[1] > 1 else np.zeros((count, 1)),
            fraction_hz=np.zeros(count),
        )

    def _spectra(self, fluxes: Array, reference_hz: float) -> Array:
        """Each source's flux at the reference frequency, and then the terms that a list gives."""
        if self._log_terms:
            laws = fit_power_laws(fluxes, self._weights, self._freq_hz, self._log_terms)
            per_decade = np.log(10) ** np.arange(laws.terms.shape[1])
            return np.column_stack([laws.amplitudes, laws.terms * per_decade])
        degree = min(self._terms or 1, int(np.count_nonzero(self._weights))) - 1
        offsets = self._freq_hz / reference_hz - 1
        return polynomial.polyfit(offsets, fluxes.T, degree, w=np.sqrt(self._weights)).T

    def _directions(self, places: Array) -> tuple[Array, Array]:
        job = self._job
        l, m = job.grid.cosines_at(places[:, 1], places[:, 0])
        return job.selection.observation.centre.direction_of(l, m)
