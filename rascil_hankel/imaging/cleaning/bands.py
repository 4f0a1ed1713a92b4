"""The clean of some bands, from their data to their images."""

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rascil_hankel.cleaners.minor.major import Deconvolution, Problem
from rascil_hankel.cleaners.minor.rules import CleanRules
from rascil_hankel.cleaners.minor.verdict import Verdict
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.cleaning.masks import on_sky
from rascil_hankel.imaging.cleaning.restoring import restored, restoring_beam
from rascil_hankel.imaging.cube import PlaneFacts, finished
from rascil_hankel.imaging.job import ImagingJob
from rascil_hankel.imaging.options import CleanOptions
from rascil_hankel.imaging.results import Cycle
from rascil_hankel.imaging.shares import HeldData


class CleanTask(NamedTuple):
    job: ImagingJob
    options: CleanOptions
    rules: CleanRules
    began: float  # by `time.time`, which Dask's workers share


class CleanedBand(NamedTuple):
    """Images are [polarisation, y, x], and zero in a blank polarisation."""

    band: int
    facts: PlaneFacts  # with the restoring beams
    restored: Array
    model: Array
    residual: Array
    psf: Array


class JoinedBands:
    """Bands that are cleaned together. Making one grids their data."""

    def __init__(self, task: CleanTask, data: HeldData, team: Team) -> None:
        self._task, self._data, self._team = task, data, team
        sums = data.dirty()
        self.tally = sums.tally
        #: Of every band that had samples, with the fitted beams.
        self.facts: dict[int, PlaneFacts] = {}
        self._pixels: dict[int, Array] = {}
        self._squares = {band: total.squares for band, total in sums.planes.items()}
        for band in sorted(sums.planes):
            self.facts[band], pixels = finished(task.job, sums.planes.pop(band), blank=0)
            if pixels is not None and self.facts[band].weights.any():
                self._pixels[band] = pixels
        #: Those that are not blank. The clean's arrays have these alone.
        self.bands = list(self._pixels)

    def begin(
        self, mask: list[Array] | None, start: Array | None, checkpoint: Callable[[], None]
    ) -> None:
        """`start` is an earlier model of `bands`."""
        job, facts = self._task.job, [self.facts[band] for band in self.bands]
        sky = on_sky(job)
        allowed = mask
        if sky is not None:
            pols = len(job.selection.polarisations)
            allowed = [sky] * pols if mask is None else [plane & sky for plane in mask]
        squares = np.array([self._squares[band] for band in self.bands])
        narrowest_deg = min(beam.minor_deg for band in facts for beam in band.beams.values())
        problem = Problem(
            dirty=[pixels[0] for pixels in self._pixels.values()],
            psf=[pixels[1] for pixels in self._pixels.values()],
            weights=np.array([band.weights for band in facts]),
            freq_hz=np.array([band.freq_moment / band.weights.sum() for band in facts]),
            beam_pixels=math.radians(narrowest_deg) / job.cell_rad,
            normal=self._normal,
            power=squares[:, 0],
            variance=squares[:, 1] / 2,
            allowed=allowed,
            on_sky=sky,
        )
        self.deconvolution = Deconvolution(problem, self._task.rules, self._team, start, checkpoint)

    def cycles(self, band: int | None = None) -> Iterator[Cycle]:
        for progress in self.deconvolution.cycles():
            yield Cycle(
                number=progress.number,
                band=band,
                iterations=progress.iterations,
                peak=progress.peak,
                noise=progress.noise,
                flux=progress.flux,
                seconds=time.time() - self._task.began,
            )

    def verdict(self) -> Verdict:
        """It also notes each plane's noise."""
        verdict, noise = self.deconvolution.verdict()
        for band, sigmas in zip(self.bands, noise, strict=True):
            self.facts[band] = self.facts[band]._replace(noise=sigmas)
        return verdict._replace(band=self.bands[verdict.band])

    def results(self) -> Iterator[CleanedBand]:
        """One band at a time, since only that one is restored in memory. It ends the clean."""
        cell_rad, model, residual = (
            self._task.job.cell_rad,
            self.deconvolution.model,
            self.deconvolution.residual,
        )
        dtype = self._pixels[self.bands[0]].dtype
        if dtype != residual.dtype:
            residual = self.deconvolution.subtract_model(np.empty(residual.shape, dtype))
        del self.deconvolution, self._data
        for number, band in enumerate(self.bands):
            psf, facts = self._pixels.pop(band)[1], self.facts[band]
            beams = {
                pol: restoring_beam(self._task.options, psf[pol], cell_rad, fitted)
                for pol, fitted in facts.beams.items()
            }
            image = np.zeros(psf.shape, dtype)
            for pol, beam in beams.items():
                image[pol] = restored(
                    model[number, pol], residual[number, pol], beam, cell_rad, self._team.size
                )
            yield CleanedBand(
                band, facts._replace(beams=beams), image, model[number], residual[number], psf
            )

    def _normal(self, model: Array) -> Iterator[tuple[int, Array]]:
        for band, total in self._data.normal(dict(zip(self.bands, model, strict=True))):
            if total.images is not None:
                yield self.bands.index(band), total.images
            del total  # or it would stay while the next is made
