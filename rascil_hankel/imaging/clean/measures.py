"""What a clean measures in its images."""

import math

import numpy as np

from rascil_hankel.core.arrays import Array

_MAD_PIXELS, _SIGMAS_IN_MAD = 1 << 18, 1.4826


def band_mean(images: Array, shares: Array) -> Array:
    if len(images) == 1:
        return images[0]
    return np.einsum("b,byx->yx", shares.astype(images.dtype), images)


def rms_of(pixels: Array) -> float:
    return math.sqrt(np.einsum("...x,...x", pixels, pixels).sum(dtype=float) / pixels.size)


def peak_of(pixels: Array, mask: Array | None) -> float:
    own = pixels if mask is None else pixels[mask]
    return float(max(own.max(initial=0), -own.min(initial=0)))


def noise_of(pixels: Array) -> float:
    """From the median absolute deviation. Pixels off the sky are zero, and do not count."""
    some = pixels.ravel()[:: pixels.size // _MAD_PIXELS | 1]
    some = some[some != 0] if some.any() else some
    return _SIGMAS_IN_MAD * float(np.median(np.abs(some - np.median(some))))
