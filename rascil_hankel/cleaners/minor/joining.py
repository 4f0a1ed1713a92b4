"""How the planes that are cleaned together make one searched image, and share a spectrum."""

from collections.abc import Iterable, Sequence
from enum import IntEnum

import numpy as np
from numpy.polynomial import legendre

from rascil_hankel.cleaners.minor.rules import CleanRules
from rascil_hankel.compiled.buffers import work_array
from rascil_hankel.compiled.threads import Team, by_rows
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
            self.fit[planes, planes] = spectral_fit(pol_weights, freq_hz, rules.fit_spectral_pol)

    def joined(self, planes: Iterable[Array], team: Team | None = None) -> Array:
        """The searched image. It may be the one plane itself, and must not be changed."""
        if len(self.shares) == 1:
            return next(iter(planes))
        planes = list(planes)
        team = team or Team()
        joined = work_array(planes[0].shape, np.float32, team)
        by_rows(team, self._join_rows, joined, *planes)
        return joined

    def _join_rows(self, out: Array, *rows: Array) -> None:
        if self.join is Join.MEAN:
            np.multiply(rows[0], self.shares[0], out=out)
            for share, plane in zip(self.shares[1:], rows[1:], strict=True):
                out += share * plane
        else:
            out[...] = self._from_squares([*rows])

    def fitted(self, planes: Sequence[Array]) -> Array:
        """The planes, with the fitted spectrum at each pixel."""
        return np.tensordot(self.fit.astype(np.float32), np.array(planes), 1)

    def joined_noise(self, sigmas: Array) -> float:
        """The rms of the searched image, where the planes hold noise of these sigmas."""
        if self.join is Join.MEAN:
            return float(np.linalg.norm(self.shares * sigmas))
        return float(self._from_squares(list(sigmas)))

    def _from_squares(self, planes: list[Array]) -> Array:
        """The searched values under the joins that square the planes, which are all but MEAN."""
        squares = np.square(planes).reshape(-1, self.polarisations, *planes[0].shape).sum(1)
        band_shares = self.shares[:: self.polarisations]
        if self.join is Join.SQUARES:
            return np.sqrt(np.einsum("b,b...", band_shares, squares))
        return np.einsum("b,b...", band_shares, np.sqrt(squares))


def spectral_fit(weights: Array, freq_hz: Array, terms: int | None) -> Array:
    """[band, band]: a polynomial's values from weighted least squares. A blank band stays zero."""
    is_live = weights > 0
    if not terms or terms >= np.count_nonzero(is_live):
        return np.diag(is_live.astype(float))
    basis = legendre.legvander(2 * (freq_hz - freq_hz.min()) / np.ptp(freq_hz) - 1, terms - 1)
    roots = np.sqrt(weights / weights.max())
    return is_live[:, None] * (basis @ np.linalg.pinv(basis * roots[:, None]) * roots)
