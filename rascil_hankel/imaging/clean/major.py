"""Major cycles, which judge the minor ones by the residual of the data."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.machine import free_cores
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.source_list import NO_SOURCES, SourceList, joined
from rascil_hankel.imaging.clean.data import Data
from rascil_hankel.imaging.clean.minor import MinorCycle, Options
from rascil_hankel.imaging.cluster import TALLY
from rascil_hankel.imaging.cube import Cube
from rascil_hankel.imaging.job import Job
from rascil_hankel.imaging.stokes import label

_WORSE, _DIVERGED = 1.05, 2.0  # the residual's rms over its least so far: twice running, or once
_WORTHWHILE = 0.98  # the rms after a cycle, over that before
_REOPENING = 0.85  # the rms after cleaning within a mask, over that before
_SLACK_SIGMAS = 1.0  # since the noise falls as its peaks are cleaned
_MAD_PIXELS, _SIGMAS_IN_MAD = 1 << 18, 1.4826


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
        planes = [self.cube.note(plane, sums.pop(plane)) for plane in sorted(sums)]
        _refuse_blanks(self.cube)
        self._dirty, self.psf = (np.stack([own[kind] for own in planes], 1) for kind in (0, 1))  # type: ignore[index]
        #: Each band's in its polarisation's mean.
        self.shares = (self.cube.weights / self.cube.weights.sum(0)).T
        self.model, self.residual = (
            np.zeros(self._dirty.shape, np.float32),
            self._dirty.astype(np.float32),
        )
        self.sources = NO_SOURCES
        self.ending = "--niter is 0"

    def start_from(self, model: Array, sources: SourceList) -> None:
        self.model[...], self.sources = model, sources
        self._update_residual()

    def cycles(self) -> Iterator[Cycle]:
        """After each, the model and the residual belong together. The last are the best."""
        options = self.options
        pols = [_Polarisation(self, pol) for pol in range(len(self.model))] if options.niter else []
        if pols and options.save_source_list:
            self.sources = self.sources if options.multiscale else pols[0].sources()
        least, best, was_worse = _rms(self.residual), (self.model.copy(), self.sources), False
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
            rms = _rms(self.residual) if is_finite else math.inf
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
        return (
            images[pol, 0]
            if images.shape[1] == 1
            else np.einsum("b,byx->yx", self.shares[pol].astype(images.dtype), images[pol])
        )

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
            number, iterations, _peak(residual, self.mask), _noise(residual), flux, is_best
        )


class _Polarisation:
    """A minor cycle goes by its own residual, which is wrong where the PSF changes across the
    image. So it goes on until the true one agrees, and only then is an automatic mask closed.

    Masks for several scales are Radler's own. If it closes them too soon, it begins again.
    """

    def __init__(self, cleaning: Cleaning, pol: int) -> None:
        self._cleaning, self._pol, self._options = cleaning, pol, cleaning.options
        self._psf = np.ascontiguousarray(cleaning.psf[pol], np.float32)
        self.iterations, self.ending, self._mask = 0, "", cleaning.mask
        self._last_excess = self._last_rms = math.inf
        self._closing_rms = 0.0  # when the automatic mask was closed
        self._is_finding = bool(self._options.auto_mask) and not self._options.multiscale
        self._begin()

    def _begin(self) -> None:
        cleaning, pol = self._cleaning, self._pol
        options = replace(self._options, niter=self._options.niter - self.iterations)
        if options.auto_mask and not options.multiscale:
            sigmas = options.auto_mask if self._is_finding else options.auto_threshold
            local_rms = options.local_rms and self._is_finding
            options = replace(options, auto_mask=None, auto_threshold=sigmas, local_rms=local_rms)
        beam_deg = min(
            beam.minor_deg for (_, own), beam in cleaning.cube.beams.items() if own == pol
        )
        images = self._psf, cleaning.residual[pol], cleaning.model[pol]
        self._minor = MinorCycle(
            options,
            cleaning.cube.described(),
            images,
            cleaning.shares[pol],
            math.radians(beam_deg),
            self._mask,
            cleaning.threads,
        )
        self._sigmas = options.auto_mask or options.auto_threshold or 0
        self._earlier_sources = cleaning.sources if options.multiscale else NO_SOURCES

    def clean(self) -> bool:
        """Whether it has changed the model."""
        before, self._goes_on = self._minor.iterations, self._minor.run()
        self._has_worked = self._minor.iterations > before
        self.iterations += self._minor.iterations - before
        return self._has_worked

    def sources(self) -> SourceList:
        return joined([self._earlier_sources, self._minor.sources()])

    def judge(self) -> None:
        cleaning, options = self._cleaning, self._options
        last_rms = self._last_rms
        if not (options.multiscale and self._goes_on):  # whose cycles gain little each
            self._last_rms = _rms(cleaning.residual[self._pol])
        if self.iterations >= options.niter:
            self.ending = "--niter is reached"
        elif self._goes_on and (self._has_worked or options.multiscale):
            return
        elif self._minor.iterations and self._has_more(self._last_rms < _WORTHWHILE * last_rms):
            if options.multiscale and options.auto_mask:
                self._begin()
        elif self._is_finding and (found := cleaning.model[self._pol].any(0)).any():
            self._mask = found if self._mask is None else found & self._mask
            self._is_finding, self._last_excess, self._closing_rms = False, math.inf, self._last_rms
            self._begin()
        elif self._last_rms < _REOPENING * self._closing_rms:  # it was sidelobes, which hid more
            self._mask, self._is_finding = cleaning.mask, True
            self._last_excess, self._closing_rms = math.inf, 0.0
            self._begin()
        else:
            self.ending = "it has converged"

    def _has_more(self, noise_falls: bool) -> bool:
        """Whether the true peak is above its limit, and nearer to it than the last time.

        With an automatic mask the goal is the noise: once that is steady, the limit is higher.
        """
        residual = self._cleaning.mean(self._cleaning.residual, self._pol)
        noise = _noise(residual)
        limit = max(
            self._options.threshold, self._sigmas and (self._sigmas + _SLACK_SIGMAS) * noise
        )
        if self._options.auto_mask and not noise_falls and limit > self._options.threshold:
            limit += self._options.auto_mask * noise
        last, self._last_excess = self._last_excess, _peak(residual, self._mask) - limit
        return 0 < self._last_excess < last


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


def _rms(pixels: Array) -> float:
    return math.sqrt(np.einsum("...x,...x", pixels, pixels).sum(dtype=float) / pixels.size)


def _peak(pixels: Array, mask: Array | None) -> float:
    own = pixels if mask is None else pixels[mask]
    return float(max(own.max(initial=0), -own.min(initial=0)))


def _noise(pixels: Array) -> float:
    """From the median absolute deviation. Pixels off the sky are zero, and do not count."""
    some = pixels.ravel()[:: pixels.size // _MAD_PIXELS | 1]
    some = some[some != 0] if some.any() else some
    return _SIGMAS_IN_MAD * float(np.median(np.abs(some - np.median(some))))
