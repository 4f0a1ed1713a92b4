"""The grid along one axis of the image.

Users oversample their images. The stacks then run on a coarse image that just holds the data's
bandlimit; it is rolled off in a margin outside the field, and interpolated once, at the end.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.planning.extent import MAX_GROWTH
from rascil_hankel.tuned.stages.fft import fast_size

_KERNEL_CELLS = 16  # how far the widest kernel spreads the bandlimit
_WORTH_SHARE, _WORTH_CELLS = 0.08, 40  # that resampling must take off the fine grid


@dataclass(frozen=True)
class Axis:
    size: int  # of the stacks' FFT
    pitch_rad: float  # of the coarse image
    count: int  # coarse pixels
    coarse_period: int = 0  # the interpolation's two FFT sizes; zero if there is none
    fine_period: int = 0
    field_rad: float = 0.0  # from the centre to where the margin starts
    margin_rad: float = 0.0
    beta: float = 0.0

    @property
    def padded_side(self) -> float:
        return self.size * self.pitch_rad

    def steps(self) -> Array:
        return np.arange(self.count) - self.count // 2

    def window(self) -> Array:
        """1 in the field, falling to 0 across the margin as a Kaiser-Bessel function's integral."""
        into_margin = (np.abs(self.steps()) * self.pitch_rad - self.field_rad) / self.margin_rad
        angles, series = np.arccos(2 * np.clip(into_margin, 0, 1) - 1), _fall(self.beta)
        window = np.ones(self.count)
        window[into_margin > 0] = (
            np.cos(np.outer(angles[into_margin > 0], range(len(series)))) @ series
        )
        return window


@lru_cache(maxsize=16)
def _fall(beta: float) -> Array:
    """From 1 at -1 to 0 at 1, as a Chebyshev series."""
    bump = chebyshev.Chebyshev.interpolate(
        lambda x: special.i0(beta * np.sqrt(1 - x * x)), int(beta) + 24
    )
    rise = bump.integ(lbnd=-1)
    return (1 - rise / rise(1)).coef


def window_beta(epsilon: float) -> float:
    return math.log(1 / epsilon) + 4


def choose_axis(
    pixels: int, cell_rad: float, least_side: float, bandlimits: Array, epsilon: float
) -> Axis:
    """The smallest grid with a padded side of at least `least_side`."""
    fine = Axis(fast_size(max(least_side / cell_rad, pixels)), cell_rad, pixels)
    field = pixels // 2 * cell_rad
    if not field or 2 * bandlimits[0] * cell_rad > 1:
        return fine
    beta = window_beta(epsilon)
    bandlimit = bandlimits[0] + _KERNEL_CELLS / least_side
    # The window widens the bandlimit by beta / (pi margin), and the margin lengthens the image.
    margin = min(math.sqrt(1.5 * beta * field / (np.pi * bandlimit)), (MAX_GROWTH - 1) * field)
    bandlimit += (bandlimits[1] - bandlimits[0]) * margin / ((MAX_GROWTH - 1) * field) + beta / (
        np.pi * margin
    )
    largest = (1 - _WORTH_SHARE) * fine.size - _WORTH_CELLS
    if 2 * bandlimit * least_side > largest or 2 * bandlimit * cell_rad > 1:
        return fine
    fine_period = fast_size(2 * (field + margin) / cell_rad + 1)
    coarse_period = fast_size(2 * bandlimit * fine_period * cell_rad)
    pitch = fine_period * cell_rad / coarse_period
    count = 2 * int((field + margin) / pitch) + 1
    size = fast_size(max(least_side / pitch, count))
    coarse = Axis(size, pitch, count, coarse_period, fine_period, field, margin, beta)
    return coarse if size <= largest else fine
