"""How the planes that are cleaned together make one searched image, and share a spectrum."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from rascil_hankel.cleaners.minor.rules import CleanRules
from rascil_hankel.core.arrays import Array


class Join(IntEnum):
    """With v[band, polarisation] at a pixel, and each band's share w of the weight:"""

    MEAN = 0  # the sum over bands of w v, of one polarisation
    SQUARES = 1  # the root of the sum over all planes of w v^2
    POLARISED = 2  # the sum over bands of w times the root of the sum over polarisations of v^2


class Joining:
    """Plane number `band * polarisations + polarisation` has `weights[band, polarisation]`."""

    def __init__(self, weights: Array, freq_hz: Array, rules: CleanRules) -> None:
        self.polarisations = weights.shape[1]
        self.is_blank = weights.ravel() == 0
        band_weights = weights.sum(1)
        self.shares = (band_weights / band_weights.sum()).repeat(self.polarisations)
        self.shares = self.shares.astype(np.float32)
        self.join = Join.MEAN if self.polarisations == 1 else Join.POLARISED
        if rules.squared_channel_joining and weights.size > 1:
            self.join = Join.SQUARES
        #: [plane, plane]: from a component's flux in each plane to its fitted spectrum.
        self.fit = np.zeros((weights.size, weights.size))
        for pol, pol_weights in enumerate(weights.T):
            planes = slice(pol, None, self.polarisations)
            self.fit[planes, planes] = _spectral_fit(pol_weights, freq_hz, rules.fit_spectral_pol)

    def joined(self, planes: Iterable[Array]) -> Array:
        """The searched image. It may be the one plane itself, and must not be changed."""
        if len(self.shares) == 1:
            return next(iter(planes))
        total: Any = 0  # which the first sum makes an image
        band_squares: Any = 0
        for number, (share, plane) in enumerate(zip(self.shares, planes, strict=True)):
            if self.join is Join.MEAN:
                total += share * plane
            elif self.join is Join.SQUARES:
                total += share * np.square(plane)
            else:
                band_squares += np.square(plane)
                if (number + 1) % self.polarisations == 0:
                    total += share * np.sqrt(band_squares)
                    band_squares = 0
        return np.asarray(np.sqrt(total) if self.join is Join.SQUARES else total)


def _spectral_fit(weights: Array, freq_hz: Array, terms: int | None) -> Array:
    """[band, band]: a polynomial's values from weighted least squares. A blank band stays zero."""
    is_live = weights > 0
    if not terms or terms >= np.count_nonzero(is_live):
        return np.diag(is_live.astype(float))
    basis = legendre.legvander(2 * (freq_hz - freq_hz.min()) / np.ptp(freq_hz) - 1, terms - 1)
    roots = np.sqrt(weights / weights.max())
    return is_live[:, None] * (basis @ np.linalg.pinv(basis * roots[:, None]) * roots)
