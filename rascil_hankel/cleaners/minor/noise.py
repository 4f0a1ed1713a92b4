"""Measures of a residual image: its noise, of the whole sky or of each part of it, and its peak."""

import math
from typing import NamedTuple

import numpy as np

from rascil_hankel.cleaners.minor.smoothing import Pyramid, step_for
from rascil_hankel.compiled.buffers import work_array
from rascil_hankel.compiled.threads import Team, by_rows
from rascil_hankel.core.arrays import Array

_SAMPLED_PIXELS = 1 << 17
_SIGMAS_IN_MAD = 1.4826
FWHM_SIGMAS = math.sqrt(8 * math.log(2))


class Noise(NamedTuple):
    sigma: float
    median: float


class CoarseMap(NamedTuple):
    """A smooth function of the pixel, kept on every `step`-th. One node makes it a constant."""

    values: Array  # [row, column]
    step: int = 1

    def at(self, rows: Array, columns: Array) -> Array:
        """The value of the node that is nearest to each pixel."""
        height, width = self.values.shape
        node_rows = np.minimum((rows + self.step // 2) // self.step, height - 1)
        node_columns = np.minimum((columns + self.step // 2) // self.step, width - 1)
        return self.values[node_rows, node_columns]

    def at_least(self, least: float | Array) -> "CoarseMap":
        return self._replace(values=np.maximum(self.values, least))


def noise_of(pixels: Array) -> Noise:
    """The noise from the median absolute deviation. Pixels off the sky are zero, and left out."""
    stride = pixels.size // _SAMPLED_PIXELS + 1
    while math.gcd(stride, pixels.shape[-1]) > 1:  # or only some columns would be sampled
        stride += 1
    some = pixels.ravel()[::stride].copy()
    some = some[some != 0] if some.any() else some
    median = _median(some)
    return Noise(_SIGMAS_IN_MAD * _median(np.abs(some - median)), median)


def _median(values: Array) -> float:
    """NumPy's own makes up to three partitions, of which one is enough."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def peak_of(pixels: Array, allowed: Array | None) -> float:
    """The value of the largest magnitude, with its sign."""
    values = pixels if allowed is None else pixels[allowed]
    return float(max(values.max(initial=0), values.min(initial=0), key=abs))


class RmsWindow:
    """A Gaussian of some full width, under which the rms around each pixel is measured."""

    def __init__(self, width: float, strength: float, team: Team) -> None:
        self.strength = strength  # the power with which the local rms counts
        self.sigma = width / FWHM_SIGMAS
        self._step = step_for(self.sigma, 4)
        self._team = team
        self._sky_share: Array | None = None

    def rms(self, pixels: Array) -> CoarseMap:
        """The local rms. It is infinite where the window holds too little of the sky."""
        if self._sky_share is None:
            self._sky_share = self._smoothed((pixels != 0).astype(np.float32))
        unit = np.float32(abs(peak_of(pixels, None)) or 1)  # which keeps the squares in range
        squares = work_array(pixels.shape, np.float32, self._team)
        by_rows(self._team, lambda rows, out: np.square(rows / unit, out=out), pixels, squares)
        squares = self._smoothed(squares)
        is_known = self._sky_share > 0.05 * self._sky_share.max()
        rms = np.full(squares.shape, np.inf)
        rms[is_known] = unit * np.sqrt(squares[is_known].clip(min=0) / self._sky_share[is_known])
        return CoarseMap(rms, self._step)

    def _smoothed(self, pixels: Array) -> Array:
        return Pyramid(pixels, self._team).smoothed(self.sigma, self._step)
