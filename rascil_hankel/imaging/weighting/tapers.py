"""The factors by which tapers and uv limits lower the weights."""

import math

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.options.weighting import Tapers


def taper_factors(tapers: Tapers, u: Array, v: Array, cell_rad: float) -> Array:
    """The factor at each (u, v), in wavelengths, for an image of these pixels."""
    lengths = np.hypot(u, v)
    factors = np.exp(-np.square(np.pi * tapers.gaussian_rad * lengths) / (4 * math.log(2)))
    factors *= _rise(lengths - tapers.shortest, tapers.inner_width)
    factors *= _rise(tapers.longest - lengths, tapers.outer_width)
    if tapers.edge or tapers.edge_width:
        for along in u, v:
            factors *= _rise(0.5 / cell_rad - tapers.edge - np.abs(along), tapers.edge_width)
    return factors


def _rise(distance: Array, width: float) -> Array:
    """Zero before the start, and one beyond `width` from it, with half a cosine between."""
    if not width:
        return distance >= 0
    return np.sin(np.pi / 2 * np.clip(distance / width, 0, 1)) ** 2
