"""The elliptical Gaussian of unit height that fits a PSF by least squares, as in WSClean.

Its exponent is minus a quadratic form, a east^2 + 2 b east north + c north^2. Our own fit takes
that as |S (east, north)|^2, with a triangular S, so that any three numbers are an ellipse.
"""

import math
from collections.abc import Callable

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
_MOST_BOX_STRETCH = 4.0  # likewise for the fit in a box, against our own
#: From a fit's three numbers: the form's a, b and c, and their slopes [abc, number].
AsForm = Callable[[Array], tuple[Array, Array]]


def fit_beam(psf: Array, cell_rad: float, is_round: bool = False) -> Beam:
    """`psf` is [y, x] with east to the left, and peaks at 1 in its centre pixel."""
    east, north, values = _main_lobe(psf)
    lobe = _fit(_from_moments(east, north, is_round), _triangular, east, north, values, is_round)
    shape = lobe
    for _ in range(_MOST_ROUNDS):
        before = shape
        shape = _fit(shape, _triangular, *_within_reach(psf, shape), is_round)
        if np.allclose(before, shape, rtol=1e-4):
            break
    form = _triangular(shape)[0]
    lobe_form = _triangular(lobe)[0]
    if np.abs(np.log(_widths(form) / _widths(lobe_form))).max() > math.log(_MOST_STRETCH):
        form = lobe_form
    return _as_beam(form, psf, cell_rad, is_round)


def fit_beam_in_box(
    psf: Array, cell_rad: float, is_round: bool, guess_rad: float, box_beams: float, own: Beam
) -> Beam:
    """The fit to a central square of so many beams, as WSClean chooses it.

    The first square is for a guessed width. It grows while an elliptical fit finds a wider beam.
    WSClean's fit sees only the quarter to the north-west, and so must ours, to restore alike. There
    a hyperbola may fit best, and its axes are taken for an ellipse's. They may be of any length,
    so where they are absurd, the beam is our `own`.
    """
    width = guess_rad / cell_rad
    form = (_FWHM / max(width, 1)) ** 2 * np.array([1.0, 0.0, 1.0])
    middle = np.array(psf.shape) // 2
    for _ in range(1 if is_round else _MOST_BOXES):
        half = max(math.ceil(max(width, 1) * box_beams / 2), 2)
        quarter = psf[middle[0] : middle[0] + half, middle[1] : middle[1] + half]
        pixels = _offsets_and_values(quarter, np.ones(quarter.shape, bool), (0, 0))
        form = _fit(_as_ellipse(form), _plain, *pixels, is_round)
        width = _widths(form)[1]
        if half >= middle.max() or _LEAST_BOX * box_beams * width < 2 * half:
            break
    beam = _as_beam(form, psf, cell_rad, is_round)
    return beam if beam.major_deg < _MOST_BOX_STRETCH * own.major_deg else own


def _triangular(shape: Array) -> tuple[Array, Array]:
    p, q, r = shape
    slopes = [[2 * p, 0, 0], [q, p, 0], [0, 2 * q, 2 * r]]
    return np.array([p * p, p * q, q * q + r * r]), np.array(slopes)


def _plain(form: Array) -> tuple[Array, Array]:
    return form, np.eye(3)


def _as_beam(form: Array, psf: Array, cell_rad: float, is_round: bool) -> Beam:
    minor, major = np.degrees(cell_rad * _widths(form).clip(_LEAST_WIDTH, 4 * max(psf.shape)))
    long_axis = _axes(form)[1][1]
    angle_deg = 0.0 if is_round else (math.degrees(math.atan2(*long_axis)) + 90) % 180 - 90
    return Beam(float(major), float(minor), angle_deg)


def _axes(form: Array) -> tuple[Array, Array]:
    """The sizes of its two curvatures, falling, and their directions [axis, (east, north)]."""
    _, curvatures, directions = np.linalg.svd(form[np.array([[0, 1], [1, 2]])])
    return curvatures, directions


def _as_ellipse(form: Array) -> Array:
    curvatures, directions = _axes(form)
    return (directions.T * curvatures @ directions)[[0, 0, 1], [0, 1, 1]]


def _widths(form: Array) -> Array:
    """The minor and the major full width, in pixels."""
    return _FWHM / np.sqrt(_axes(form)[0].clip(min=1e-18))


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
    exponents = (a * east + b * north) ** 2 + (c * north) ** 2
    is_near = exponents < (_REACH + 2 * np.abs(shape).max()) ** 2
    return _offsets_and_values(box, is_near, tuple(centre))


def _offsets_and_values(
    box: Array, chosen: Array, centre: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    stride = np.count_nonzero(chosen) // _MOST_PIXELS + 1
    rows, columns = (at[::stride] for at in np.nonzero(chosen))
    return centre[1] - columns, rows - centre[0], box[rows, columns]


def _fit(
    numbers: Array, as_form: AsForm, east: Array, north: Array, values: Array, is_round: bool
) -> Array:
    """Fit by Gauss-Newton steps, since importing SciPy's solvers takes a tenth of a clean."""
    terms = np.array([east * east, 2 * east * north, north * north], float)

    def gaussian_of(trial: Array) -> Array:
        return np.exp(-(as_form(trial)[0] @ terms).clip(min=-50))

    free = np.array([[1.0], [0.0], [1.0]]) if is_round else np.eye(3)
    for _ in range(_MOST_STEPS):
        gaussian = gaussian_of(numbers)
        slopes = (-gaussian * terms).T @ (as_form(numbers)[1] @ free)
        errors = gaussian - values
        step = free @ np.linalg.lstsq(slopes, -errors, rcond=None)[0]
        while np.abs(step).max() > _PRECISION * np.abs(numbers).max():
            is_wide_enough = _widths(as_form(numbers + step)[0])[0] >= _LEAST_WIDTH
            misfit = np.square(gaussian_of(numbers + step) - values).sum()
            if is_wide_enough and misfit < np.square(errors).sum():
                break
            step /= 2
        else:
            break
        numbers = numbers + step
    return numbers
