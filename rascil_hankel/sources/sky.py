"""Sources, and the samples at which they are wanted."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S, n_minus_one

_SIGMAS_IN_FWHM = math.sqrt(8 * math.log(2))
_CHUNK_VALUES = 1 << 21
_GOLDEN = 0.6180339887498949


@dataclass(frozen=True)
class Sky:
    lm: Array  # [source, 2]
    axes: Array  # [source, axis, (l, m)]: one sigma along each of two; zero for a point
    #: From the numbers of some sources, and of some channels: Jy as [source, channel, plane].
    flux_jy: Callable[[Array, Array], Array]
    planes: int

    @cached_property
    def lmn(self) -> Array:
        """With n - 1."""
        return np.column_stack([self.lm, n_minus_one(np.square(self.lm).sum(1))])

    @cached_property
    def sigmas(self) -> Array:
        """[source, (l, m)]"""
        return np.linalg.norm(self.axes, axis=1)

    def chunks(self, numbers: Array, channels: int) -> list[Array]:
        """Whose fluxes take little memory."""
        return np.array_split(numbers, len(numbers) * channels * self.planes // _CHUNK_VALUES + 1)


@dataclass(frozen=True)
class Baselines:
    uvw_m: Array
    freq_hz: Array
    channels: Array  # the numbers of these, for `Sky.flux_jy`

    @property
    def per_metre(self) -> Array:
        return self.freq_hz / SPEED_OF_LIGHT_M_S

    @property
    def size(self) -> int:
        return len(self.uvw_m) * len(self.freq_hz)

    def part(self, rows: Array | slice, channels: Array | slice) -> "Baselines":
        return Baselines(self.uvw_m[rows], self.freq_hz[channels], self.channels[channels])


def axes_of(major_rad: Array, minor_rad: Array, angle_rad: Array) -> Array:
    """From full widths at half maximum, and the major axis's angle from m towards l."""
    sine, cosine = np.sin(angle_rad), np.cos(angle_rad)
    axes = [[major_rad * sine, major_rad * cosine], [minor_rad * cosine, -minor_rad * sine]]
    return np.moveaxis(np.array(axes), 2, 0) / _SIGMAS_IN_FWHM


def spread_over(count: int, most: int) -> Array:
    """Some of range(count), in order, and in no step that rows or lists might share."""
    if count <= most:
        return np.arange(count)
    return np.unique((np.arange(most) * _GOLDEN % 1 * count).astype(np.int64))
