"""A Kaiser-Bessel kernel, for u and v, and for w over a long range."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rascil_hankel.compiled.simd import LANES
from rascil_hankel.core.arrays import Array
from rascil_hankel.kernels.tapers import kaiser_bessel, kaiser_bessel_transform
from rascil_hankel.tuned.kernels.polynomials import horner_fit

_FIT_SHARE = 0.6  # of epsilon


@dataclass(frozen=True)
class SeparableDesign:
    support: int
    padding: float
    epsilon: float

    @classmethod
    @lru_cache(maxsize=64)
    def narrowest(cls, padding: float, epsilon: float, axes: int) -> "SeparableDesign | None":
        """None if no kernel that fits in a vector meets epsilon at this padding."""
        # The error falls no faster than this with the support.
        least = math.log(1 / epsilon) / (np.pi * math.sqrt(1 - 1 / padding))
        for support in range(max(int(least), 2), LANES + 1):
            if axes * _squared_error(support, padding) < (_FIT_SHARE * epsilon) ** 2:
                return cls(support, padding, epsilon)
        return None

    @property
    def beta(self) -> float:
        """Puts the end of the transform's main lobe at the first alias."""
        return float(np.pi * np.sqrt((self.support * (1 - 0.5 / self.padding)) ** 2 - 0.8))

    def taper(self, x: Array) -> Array:
        """The kernel's transform, at x padded sides from the centre."""
        return self.support / 2 * kaiser_bessel_transform(np.pi * self.support * x, self.beta)

    def amplification(self, axes: float) -> float:
        """The factor by which the correction magnifies rounding errors, as for a radial kernel."""
        mean, at_edge = self._squared_gains
        return math.sqrt(mean**axes + at_edge**axes / 9)

    @cached_property
    def _squared_gains(self) -> tuple[float, float]:
        """Along one axis: their mean, and that at the edge."""
        taper = self.taper(np.linspace(0, 0.5 / self.padding, 17))
        squares = (taper[0] / taper) ** 2
        return float(squares.mean()), float(squares[-1])

    def taps(self, share: float = 0.1) -> Array:
        """[power of the place in a cell, tap], within this share of epsilon."""

        def taps(place: Array) -> Array:
            distance = np.arange(LANES) + 0.5 - self.support / 2 - place[:, None]
            return kaiser_bessel(2 * distance / self.support, self.beta)

        probes = np.linspace(-0.5, 0.5, 21)
        tolerance = max(share * self.epsilon / self.amplification(1), 2e-14)
        for order in range(3, 22):
            nodes, powers = horner_fit(order)
            table = np.linalg.solve(powers, taps(nodes))
            if np.abs(np.vander(probes, order) @ table - taps(probes)).max() < tolerance:
                break
        return table


@lru_cache(maxsize=256)
def _squared_error(support: int, padding: float) -> float:
    """The power of the aliases along one axis, over that of the image."""
    x = np.linspace(0, 0.5 / padding, 33)
    periods = np.r_[0, -6:0, 1:7][:, None]
    squares = SeparableDesign(support, padding, epsilon=0.0).taper(x + periods) ** 2
    errors = squares[1:].sum(0) / squares[0]
    # Along w, and in a thin image, most pixels may lie at the worst place.
    return float(max(errors.mean(), errors.max() / 3))
