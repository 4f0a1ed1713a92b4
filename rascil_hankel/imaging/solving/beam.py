"""The elliptical Gaussian of unit height that fits a PSF by least squares, as in WSClean.

Its exponent is -|S (east, north)|^2, with a triangular S. So any three numbers are an ellipse.
"""

import math

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.fits.image import Beam

_FWHM = 2 * math.sqrt(math.log(2))  # of exp(-x^2)
_REACH = 4  # beyond this x, a pixel no longer pulls on the fit
_MOST_PIXELS = 20_000
_MOST_ROUNDS = 8
_MOST_STEPS = 100
_MOST_BOXES = 5
_LEAST_BOX = 0.8  # of the side that the fitted beam asks for
_PRECISION = 1e-7
_LEAST_WIDTH = 0.5  # in pixels, which cannot show a narrower beam
_FIRST_BOX = 16  # pixels on either side of the middle, in which the main lobe is sought
#: A fit whose axes lie further than this factor from the main lobe's has followed the sidelobes.
_MOST_STRETCH = 2.0


def fit_beam(psf: Array, cell_rad: float, is_round: bool = False) -> Beam:
    """`psf` is [y, x] with east to the left, and peaks at 1 in its centre pixel."""
    east, north, values = _main_lobe(psf)
    lobe = _fit(_from_moments(east, north, is_round), east, north, values, is_round)
    shape = lobe
    for _ in range(_MOST_ROUNDS):
        before = shape
        shape = _fit(shape, *_within_reach(psf, shape), is_round)
        if np.allclose(before, shape, rtol=1e-4):
            break
    if np.abs(np.log(_widths(shape) / _widths(lobe))).max() > math.log(_MOST_STRETCH):
        shape = lobe
    return _as_beam(shape, psf, cell_rad, is_round)


def fit_beam_in_box(
    psf: Array, cell_rad: float, is_round: bool, guess_rad: float, box_beams: float
) -> Beam:
    """The fit to a central square of so many beams, as WSClean chooses it.

    The first square is for a guessed width. It grows while an elliptical fit finds a wider beam.
    WSClean's fit sees only the quarter to the north-west, and so must ours, to restore alike.
    """
    width = guess_rad / cell_rad
    shape = _FWHM / max(width, 1) * np.array([1.0, 0.0, 1.0])
    middle = np.array(psf.shape) // 2
    for _ in range(1 if is_round else _MOST_BOXES):
        half = max(math.ceil(max(width, 1) * box_beams / 2), 2)
        quarter = psf[middle[0] : middle[0] + half, middle[1] : middle[1] + half]
        pixels = _offsets_and_values(quarter, np.ones(quarter.shape, bool), (0, 0))
        shape = _fit(shape, *pixels, is_round)
        width = _widths(shape)[1]
        if half >= middle.max() or _LEAST_BOX * box_beams * width < 2 * half:
            break
    return _as_beam(shape, psf, cell_rad, is_round)


def _as_beam(shape: Array, psf: Array, cell_rad: float, is_round: bool) -> Beam:
    minor, major = np.degrees(cell_rad * _widths(shape).clip(_LEAST_WIDTH, 4 * max(psf.shape)))
    long_axis = np.linalg.svd(_matrix(shape))[2][1]
    angle_deg = 0.0 if is_round else (math.degrees(math.atan2(*long_axis)) + 90) % 180 - 90
    return Beam(float(major), float(minor), angle_deg)


def _matrix(shape: Array) -> Array:
    return np.array([[shape[0], shape[1]], [0, shape[2]]])


def _widths(shape: Array) -> Array:
    """The minor and the major full width, in pixels."""
    return _FWHM / np.linalg.svd(_matrix(shape), compute_uv=False).clip(min=1e-9)


def _main_lobe(psf: Array) -> tuple[Array, Array, Array]:
    """The pixels above half the peak that are joined to it, and their neighbours.

    Returns their distances to the east and the north, and their values.
    """
    from scipy import ndimage

    middle = np.array(psf.shape) // 2
    touching = np.ones((3, 3), bool)
    reach = _FIRST_BOX
    while True:
        corner = np.maximum(middle - reach, 0)
        box = psf[corner[0] : middle[0] + reach + 1, corner[1] : middle[1] + reach + 1]
        centre = tuple(middle - corner)
        labels, _ = ndimage.label(box >= min(0.5, box[centre]), touching)
        lobe = labels == labels[centre]
        if box.shape == psf.shape or not (lobe[[0, -1]].any() or lobe[:, [0, -1]].any()):
            break
        reach *= 4
    return _offsets_and_values(box, ndimage.binary_dilation(lobe, touching), centre)


def _from_moments(east: Array, north: Array, is_round: bool) -> Array:
    """The shape whose half-power ellipse has the second moments of these pixels."""
    offsets = np.array([east, north])
    moments = offsets @ offsets.T / len(east) + np.eye(2) / 12  # a pixel has its own
    if is_round:
        moments = np.eye(2) * np.linalg.eigvalsh(moments)[0]
    lower = np.linalg.cholesky(math.log(2) / 4 * np.linalg.inv(moments))
    return np.array([lower[0, 0], lower[1, 0], lower[1, 1]])


def _within_reach(psf: Array, shape: Array) -> tuple[Array, Array, Array]:
    """The pixels that a beam of this shape can reach, in the form of `_main_lobe`'s."""
    middle = np.array(psf.shape) // 2
    a, b, c = shape
    spans = np.array([abs(a), math.hypot(b, c)]) * _REACH / max(abs(a * c), 1e-12) + 2
    spans = np.minimum(spans, psf.shape).astype(int)
    corner = np.maximum(middle - spans, 0)
    box = psf[corner[0] : middle[0] + spans[0] + 1, corner[1] : middle[1] + spans[1] + 1]
    centre = middle - corner
    north = np.arange(box.shape[0])[:, None] - centre[0]
    east = centre[1] - np.arange(box.shape[1])
    is_near = _exponent(shape, east, north) < (_REACH + 2 * np.abs(shape).max()) ** 2
    return _offsets_and_values(box, is_near, tuple(centre))


def _offsets_and_values(
    box: Array, chosen: Array, centre: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    stride = np.count_nonzero(chosen) // _MOST_PIXELS + 1
    rows, columns = (at[::stride] for at in np.nonzero(chosen))
    return centre[1] - columns, rows - centre[0], box[rows, columns]


def _fit(shape: Array, east: Array, north: Array, values: Array, is_round: bool) -> Array:
    """Fit by Gauss-Newton steps, since importing SciPy's solvers takes a tenth of a clean."""

    def misfit(trial: Array) -> Array:
        return np.exp(-_exponent(trial, east, north)) - values

    free = np.array([[1.0], [0.0], [1.0]]) if is_round else np.eye(3)
    for _ in range(_MOST_STEPS):
        first = shape[0] * east + shape[1] * north
        second = shape[2] * north
        gaussian = np.exp(-(first**2) - second**2)
        slopes = -2 * gaussian * [first * east, first * north, second * north]
        errors = gaussian - values
        step = free @ np.linalg.lstsq(slopes.T @ free, -errors, rcond=None)[0]
        while np.abs(step).max() > _PRECISION * np.abs(shape).max():
            is_wide_enough = _widths(shape + step)[0] >= _LEAST_WIDTH
            if is_wide_enough and np.square(misfit(shape + step)).sum() < np.square(errors).sum():
                break
            step /= 2
        else:
            break
        shape = shape + step
    return shape


def _exponent(shape: Array, east: Array, north: Array) -> Array:
    return (shape[0] * east + shape[1] * north) ** 2 + (shape[2] * north) ** 2
