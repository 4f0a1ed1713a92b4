"""Major cycles, which judge the minor ones by the residual of the data."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.machine import free_cores
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.source_list import NO_SOURCES, SourceList
from rascil_hankel.imaging.clean.data import Data
from rascil_hankel.imaging.clean.measures import band_mean, noise_of, peak_of, rms_of
from rascil_hankel.imaging.clean.minor import Bands, Options
from rascil_hankel.imaging.clean.stages import Stages
from rascil_hankel.imaging.cluster import TALLY
from rascil_hankel.imaging.cube import Cube
from rascil_hankel.imaging.job import Job
from rascil_hankel.imaging.stokes import label

_WORSE, _DIVERGED = 1.05, 2.0  # the residual's rms over its least so far: twice running, or once


class Cycle(NamedTuple):
    """Of the first polarisation's mean over the bands, in Jy."""

    number: int
    iterations: int
    peak: float
    noise: float
    flux: float
    is_best: bool


class Cleaning:
    """Images are [polarisation, band, y, x]."""

    def __init__(self, job: Job, data: Data, options: Options, mask: Array | None) -> None:
        self._data, self.options, self.mask = data, options, mask
        self.threads, self.cube = job.settings.threads or free_cores(), Cube(job)
        sums = data.dirty()
        self.cube.tally += sums.pop(TALLY)
        planes: list[Any] = [self.cube.note(plane, sums.pop(plane)) for plane in sorted(sums)]
        _refuse_blanks(self.cube)
        self._dirty, self.psf = (np.stack([own[kind] for own in planes], 1) for kind in (0, 1))
        #: Each band's in its polarisation's mean.
        self.shares = (self.cube.weights / self.cube.weights.sum(0)).T
        self.model = np.zeros(self._dirty.shape, np.float32)
        self.residual = self._dirty.astype(np.float32)
        self.sources = NO_SOURCES
        self.ending = "--niter is 0"

    def start_from(self, model: Array, sources: SourceList) -> None:
        self.model[...], self.sources = model, sources
        self._update_residual()

    def cycles(self) -> Iterator[Cycle]:
        """After each, the model and the residual belong together. The last are the best."""
        options = self.options
        pols = [self._stages(pol) for pol in range(len(self.model))] if options.niter else []
        if pols and options.save_source_list:
            self.sources = self.sources if options.multiscale else pols[0].sources()
        least, best, was_worse = rms_of(self.residual), (self.model.copy(), self.sources), False
        number = 0
        while active := [pol for pol in pols if not pol.ending]:
            if number == (options.nmiter or None):
                self.ending = "--nmiter is reached"
                break
            if not sum(pol.clean() for pol in active):
                for pol in active:
                    pol.judge()
                continue
            number += 1
            if is_finite := np.abs(self.model).max() < 1e30:
                self._update_residual()
            rms = rms_of(self.residual) if is_finite else math.inf
            if not (is_worse := not rms <= _WORSE * least):
                if options.save_source_list:
                    self.sources = pols[0].sources()
                least, best = min(least, rms), (self.model.copy(), self.sources)
            yield self._cycle(number, sum(pol.iterations for pol in pols), not is_worse)
            diverges, was_worse = is_worse and (was_worse or not rms <= _DIVERGED * least), is_worse
            if diverges:
                break
            for pol in active:
                pol.judge()
        else:
            self.ending = max(
                (pol.ending for pol in pols), default=self.ending, key=lambda text: "--" in text
            )
        if was_worse:
            warn("the clean diverges, so its best model is kept: lower --mgain or --gain")
            self.ending = "it has diverged"
            self.start_from(*best)

    def mean(self, images: Array, pol: int) -> Array:
        return band_mean(images[pol], self.shares[pol])

    def _stages(self, pol: int) -> Stages:
        beam_deg = min(beam.minor_deg for (_, own), beam in self.cube.beams.items() if own == pol)
        bands = Bands(
            psf=self.psf[pol].astype(np.float32, copy=False),
            residual=self.residual[pol],
            model=self.model[pol],
            about=self.cube.described(),
            shares=self.shares[pol],
            beam_rad=math.radians(beam_deg),
            threads=self.threads,
        )
        return Stages(self.options, bands, self.mask, self.sources)

    def exact_residual(self) -> Array:
        """In the precision of the data."""
        return self.residual if self._dirty.dtype == np.float32 else self._subtracted()

    def _update_residual(self) -> None:
        self._subtracted(self.residual)

    def _subtracted(self, out: Array | None = None) -> Array:
        out = np.empty_like(self._dirty) if out is None else out
        sums = self._data.normal(self.model.swapaxes(0, 1).astype(self._dirty.dtype, copy=False))
        for band in range(out.shape[1]):
            np.subtract(self._dirty[:, band], sums.pop(band).images, out=out[:, band])
        return out

    def _cycle(self, number: int, iterations: int, is_best: bool) -> Cycle:
        residual = self.mean(self.residual, 0)
        flux = self.shares[0] @ self.model[0].sum((1, 2), float)
        return Cycle(
            number, iterations, peak_of(residual, self.mask), noise_of(residual), flux, is_best
        )


def _refuse_blanks(cube: Cube) -> None:
    if not cube.weights.any():
        raise cube.tally.nothing_left()
    for band, pol in np.argwhere(cube.weights == 0)[:1]:
        about = cube.described()
        raise ValueError(
            f"{label(about.polarisations[pol])} is blank in band {band}, at "
            f"{about.freq_hz[band] / 1e6:.6g} MHz, and cannot be cleaned: leave it out with "
            "--channel-range, --spw or --pol, or reduce --channels-out"
        )
