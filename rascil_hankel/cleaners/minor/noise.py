"""The noise of a residual image: of the whole sky, or of each part of it."""

import math
from typing import NamedTuple

import numpy as np

from rascil_hankel.cleaners.minor.smoothing import Pyramid, step_for
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

_SAMPLED_PIXELS, _SIGMAS_IN_MAD = 1 << 17, 1.4826
FWHM_SIGMAS = math.sqrt(8 * math.log(2))


class Noise(NamedTuple):
    sigma: float
    median: float


def noise_of(pixels: Array) -> Noise:
    """From the median absolute deviation. Pixels off the sky are zero, and do not count."""
    stride = pixels.size // _SAMPLED_PIXELS + 1
    while math.gcd(stride, pixels.shape[-1]) > 1:  # or only some columns would be sampled
        stride += 1
    some = pixels.ravel()[::stride]
    some = some[some != 0] if some.any() else some
    median = float(np.median(some))
    return Noise(_SIGMAS_IN_MAD * float(np.median(np.abs(some - median))), median)


def peak_of(pixels: Array, allowed: Array | None) -> float:
    """The value of the largest magnitude, with its sign."""
    values = pixels if allowed is None else pixels[allowed]
    return float(max(values.max(initial=0), values.min(initial=0), key=abs))


def local_noise(pixels: Array, window: float, team: Team) -> tuple[float, Array]:
    """The least rms under a Gaussian of this full width, and that over each pixel's own rms."""
    sigma, scale = window / FWHM_SIGMAS, np.float32(abs(peak_of(pixels, None)) or 1)
    step = step_for(sigma, 4)
    squares = Pyramid(np.square(pixels / scale), team).smoothed(sigma, step)
    sky_share = Pyramid((pixels != 0).astype(np.float32), team).smoothed(sigma, step)
    is_known = (sky_share > 0.05) & (squares > 0)
    rms = np.full(squares.shape, np.inf, np.float32)
    rms[is_known] = np.sqrt(squares[is_known] / sky_share[is_known])
    least = float(rms.min()) if is_known.any() else 0.0
    rows, columns = (
        np.minimum((np.arange(size) + step // 2) // step, nodes - 1)
        for size, nodes in zip(pixels.shape, rms.shape, strict=True)
    )
    return least * float(scale), (least / rms)[:, columns][rows]
