"""The elliptical Gaussian of unit height that fits a PSF by least squares, as in WSClean."""

import math

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.fits_image import Beam

_FWHM = 2 * math.sqrt(math.log(2))  # of exp(-x^2)
_REACH = 4  # beyond this x, a pixel no longer pulls on the fit
_MOST_PIXELS, _MOST_ROUNDS, _MOST_STEPS, _PRECISION = 20_000, 8, 100, 1e-7


def fit_beam(psf: Array, cell_rad: float, is_round: bool = False) -> Beam:
    """`psf` is [y, x] with east to the left, and peaks at 1 in its centre pixel."""
    ny, nx = psf.shape
    lines = psf[ny // 2, : nx // 2 + 1], psf[: ny // 2 + 1, nx // 2]
    narrowest = min(2 * np.argmax(np.r_[line[::-1], 0] < 0.5) - 1 for line in lines)
    # The exponent is -|S (east, north)|^2, with a triangular S: any three numbers are an ellipse.
    shape = np.array([1, 0, 1]) * _FWHM / narrowest
    for _ in range(_MOST_ROUNDS):
        before, shape = shape, _refit(psf, shape, is_round)
        if np.allclose(before, shape, rtol=1e-4):
            break
    _, gains, axes = np.linalg.svd([[shape[0], shape[1]], [0, shape[2]]])
    minor, major = np.degrees(cell_rad * _FWHM / np.maximum(gains, 1 / (4 * max(psf.shape))))
    angle_deg = 0.0 if is_round else (math.degrees(math.atan2(*axes[1])) + 90) % 180 - 90
    return Beam(float(major), float(minor), angle_deg)


def _refit(psf: Array, shape: Array, is_round: bool) -> Array:
    """On the pixels that the beam so far can reach."""
    middle, (a, b, c) = np.array(psf.shape) // 2, shape
    spans = np.array([abs(a), math.hypot(b, c)]) * _REACH / max(abs(a * c), 1e-12) + 2
    y, x = (
        np.arange(-min(int(span), half), min(int(span) + 1, size - half))
        for span, half, size in zip(spans, middle, psf.shape, strict=True)
    )
    near = _exponent(shape, -x, y[:, None]) < (_REACH + 2 * np.abs(shape).max()) ** 2
    rows, columns = (at[:: near.sum() // _MOST_PIXELS + 1] for at in np.nonzero(near))
    north, east, values = y[rows], -x[columns], psf[y[rows] + middle[0], x[columns] + middle[1]]

    def misfit(trial: Array) -> Array:
        return np.exp(-_exponent(trial, east, north)) - values

    # Gauss-Newton steps, since importing SciPy's solvers takes a tenth of a small clean's time.
    free = np.array([[1.0], [0.0], [1.0]]) if is_round else np.eye(3)
    for _ in range(_MOST_STEPS):
        first, second = shape[0] * east + shape[1] * north, shape[2] * north
        slopes = (
            -2 * np.exp(-(first**2) - second**2) * [first * east, first * north, second * north]
        )
        errors = misfit(shape)
        step = free @ np.linalg.lstsq(slopes.T @ free, -errors, rcond=None)[0]
        while np.abs(step).max() > _PRECISION * np.abs(shape).max():
            if np.square(misfit(shape + step)).sum() < np.square(errors).sum():
                break
            step /= 2
        else:
            break
        shape = shape + step
    return shape


def _exponent(shape: Array, east: Array, north: Array) -> Array:
    return (shape[0] * east + shape[1] * north) ** 2 + (shape[2] * north) ** 2
