"""One polarisation's minor cycles: when to mask, when to begin again, and when to stop."""

import math
from dataclasses import replace

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.source_list import NO_SOURCES, SourceList, joined
from rascil_hankel.imaging.clean.measures import band_mean, noise_of, peak_of, rms_of
from rascil_hankel.imaging.clean.minor import Bands, MinorCycle, Options

_WORTHWHILE = 0.98  # the rms after a cycle, over that before
_REOPENING = 0.85  # the rms after cleaning within a mask, over that before
_SLACK_SIGMAS = 1.0  # since the noise falls as its peaks are cleaned


class Stages:
    """A minor cycle goes by its own residual, which is wrong where the PSF changes across the
    image. So it goes on until the true one agrees, and only then is an automatic mask closed.

    Masks for several scales are Radler's own. If it closes them too soon, it begins again.
    """

    def __init__(
        self, options: Options, bands: Bands, mask: Array | None, sources: SourceList
    ) -> None:
        self._options, self._bands, self._allowed = options, bands, mask
        self._earlier_sources = sources if options.multiscale else NO_SOURCES
        self.iterations, self.ending = 0, ""
        self._last_excess = self._rms = math.inf
        self._closing_rms = 0.0  # when the automatic mask was closed
        self._begin(mask, is_finding=bool(options.auto_mask) and not options.multiscale)

    def _begin(self, mask: Array | None, is_finding: bool) -> None:
        self._mask, self._is_finding = mask, is_finding
        options = replace(self._options, niter=self._options.niter - self.iterations)
        if options.auto_mask and not options.multiscale:
            sigmas = options.auto_mask if is_finding else options.auto_threshold
            local_rms = options.local_rms and is_finding
            options = replace(options, auto_mask=None, auto_threshold=sigmas, local_rms=local_rms)
            self._last_excess = math.inf
        self._minor = MinorCycle(options, self._bands, mask)
        self._sigmas = options.auto_mask or options.auto_threshold or 0

    def clean(self) -> bool:
        """Whether it has changed the model."""
        before, self._goes_on = self._minor.iterations, self._minor.run()
        self._has_worked = self._minor.iterations > before
        self.iterations += self._minor.iterations - before
        return self._has_worked

    def sources(self) -> SourceList:
        return joined([self._earlier_sources, self._minor.sources()])

    def judge(self) -> None:
        """Once the residual is the true one."""
        options, last_rms = self._options, self._rms
        if not (options.multiscale and self._goes_on):  # whose cycles gain little each
            self._rms = rms_of(self._bands.residual)
        if self.iterations >= options.niter:
            self.ending = "--niter is reached"
        elif self._goes_on and (self._has_worked or options.multiscale):
            return
        elif self._minor.iterations and self._has_more(self._rms < _WORTHWHILE * last_rms):
            if options.multiscale and options.auto_mask:
                self._earlier_sources = self.sources() if options.save_source_list else NO_SOURCES
                self._begin(self._allowed, is_finding=False)
        elif self._is_finding and (found := self._found()).any():
            self._closing_rms = self._rms
            self._begin(found, is_finding=False)
        elif self._rms < _REOPENING * self._closing_rms:  # it was sidelobes, which hid more
            self._closing_rms = 0.0
            self._begin(self._allowed, is_finding=True)
        else:
            self.ending = "it has converged"

    def _found(self) -> Array:
        return np.logical_and(
            self._bands.model.any(0), True if self._allowed is None else self._allowed
        )

    def _has_more(self, noise_falls: bool) -> bool:
        """Whether the true peak is above its limit, and nearer to it than the last time.

        With an automatic mask the goal is the noise: once that is steady, the limit is higher.
        """
        options, residual = self._options, band_mean(self._bands.residual, self._bands.shares)
        noise = noise_of(residual)
        limit = max(options.threshold, self._sigmas and (self._sigmas + _SLACK_SIGMAS) * noise)
        if options.auto_mask and not noise_falls and limit > options.threshold:
            limit += options.auto_mask * noise
        last, self._last_excess = self._last_excess, peak_of(residual, self._mask) - limit
        return 0 < self._last_excess < last
