"""The division by the kernel's taper and by n, in double precision, as pixels go in or out."""

import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from rascil_hankel.compiled.arguments import Dense, Doubles, scratch
from rascil_hankel.compiled.jit import inline
from rascil_hankel.compiled.simd import (
    LANES,
    Vector,
    absolute,
    like,
    load,
    sqrt,
    store,
    total,
    where_less,
)
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import Geometry

_FACTORING_SHARE = 0.01  # of epsilon, for the error of 1 / n as a factor for each axis


class Correction(NamedTuple):
    """The image is multiplied by `along_x[x] * along_y[y] * series(t)^4`.

    t = (depth - depth_middle) * depth_scale runs from -1 to 1 over the field. The fourth root
    keeps the Chebyshev series short and its relative error even.
    """

    along_x: Doubles
    along_y: Doubles
    series: Doubles
    depth_middle: float
    depth_scale: float


def correction_series(taper: Callable[[Array], Array], tolerance: float) -> Array:
    """The Chebyshev series of taper(t)^(-1/4), cut where the rest is below the tolerance."""
    series = chebyshev.Chebyshev.interpolate(lambda t: taper(t) ** -0.25, 40).coef
    needed = np.flatnonzero(np.abs(series) > max(tolerance / 8, 4e-15 * series[0]))
    return series[: needed[-1] + 1]


class Gains(NamedTuple):
    correction: Correction  # with `along_y` padded by a vector
    l_squared: Doubles
    m_squared: Doubles  # padded by a vector, like `plane_y`
    plane_x: Doubles  # the depth is n - 1 less these two
    plane_y: Doubles
    divide_by_n: bool
    #: The l^2 + m^2 from which pixels are zero. If it is infinite, only the axes' factors apply.
    horizon: float
    gain: float
    tail: Doubles = scratch(LANES)  # for the end of a row


def _padded(values: Array) -> Array:
    return np.concatenate([values, values[-1:].repeat(LANES)])


def make_gains(
    geometry: Geometry,
    level: float,
    tilt: Array,
    correction: Correction,
    w_term: bool,
    divide_by_n: bool,
) -> Gains:
    l, m = (geometry.centre[axis] + geometry.offsets(axis) for axis in (0, 1))
    return Gains(
        correction._replace(along_y=_padded(correction.along_y)),
        l * l,
        _padded(m * m),
        level + tilt[0] * geometry.offsets(0),
        _padded(tilt[1] * geometry.offsets(1)),
        divide_by_n and w_term,
        1.0 if w_term else math.inf,
        1.0,
    )


def factored(gains: Gains, epsilon: float) -> Gains:
    """The same gains as one factor for each axis, or unchanged if the field does not allow that.

    n^2 = (1 - l^2) (1 - m^2) - l^2 m^2, and in a narrow field the last term is negligible.
    Then 1 / n is a function of l times a function of m, and a pixel needs no square root.
    """
    correction, l_squared, m_squared = gains.correction, gains.l_squared, gains.m_squared
    least_n_squared = 1 - (l_squared.max() + m_squared.max())
    is_factored = gains.horizon == math.inf
    varies_with_depth = len(correction.series) > 1
    reaches_horizon = least_n_squared <= 0
    if is_factored or varies_with_depth or reaches_horizon:
        return gains
    along_x = correction.along_x * correction.series[0] ** 4
    along_y = correction.along_y
    if gains.divide_by_n:
        relative_error = l_squared.max() * m_squared.max() / (2 * least_n_squared)
        if relative_error > _FACTORING_SHARE * epsilon:
            return gains
        along_x = along_x / np.sqrt(1 - l_squared)
        along_y = along_y / np.sqrt(1 - m_squared)
    correction = correction._replace(along_x=along_x, along_y=along_y, series=np.ones(1))
    return gains._replace(correction=correction, divide_by_n=False, horizon=math.inf)


@inline
def _corrected(gains: Gains, x: int, y: int, values: Vector, row: Array) -> Vector:
    """`row` has the plan's precision, which is enough for a plain 1 / n."""
    correction = gains.correction
    values = values * (load(correction.along_y, y) * (correction.along_x[x] * gains.gain))
    if gains.horizon == math.inf:
        return values
    radius_squared = load(gains.m_squared, y) + gains.l_squared[x]
    if len(correction.series) == 1:
        if gains.divide_by_n:
            values = values * like(gains.tail, 1 / sqrt(like(row, 1 - radius_squared)))
        square = correction.series[0] * correction.series[0]  # a power is slow to compile
        return where_less(radius_squared, gains.horizon, values * (square * square), 0)
    n = sqrt(1 - radius_squared)
    inverse = 1 / (n * (1 + n))  # one division serves n - 1 and 1 / n
    middle = load(gains.plane_y, y) + (gains.plane_x[x] + correction.depth_middle)
    t = (radius_squared * n * inverse + middle) * (-2 * correction.depth_scale)
    a = b = like(correction.series, 0)
    for term in range(len(correction.series) - 1, 0, -1):
        a, b = t * a + (correction.series[term] - b), a
    root = 0.5 * t * a + (correction.series[0] - b)
    values = values * ((root * root) * (root * root))
    if gains.divide_by_n:
        values = values * ((1 + n) * inverse)
    return where_less(radius_squared, gains.horizon, values, 0)


class Pixels(NamedTuple):
    """The caller's image, flattened, in one of the two."""

    single: Annotated[Array, Dense(np.float32)]
    double: Doubles
    shape: tuple[int, int, int]

    @classmethod
    def of(cls, image: Array) -> "Pixels":
        single, double = (image if image.dtype == kind else np.zeros(0, kind) for kind in "fd")
        return cls(single, double, image.shape)  # type: ignore[arg-type]


@inline
def row_to_pixels(gains: Gains, row: Array, pixels: Pixels, plane: int, x: int) -> None:
    tail, (_, nx, ny) = gains.tail, pixels.shape
    first = (plane * nx + x) * ny
    for y in range(0, ny, LANES):
        values = _corrected(gains, x, y, like(tail, load(row, y)), row)
        if y + LANES > ny:
            store(tail, 0, values)
            for lane in range(ny - y):
                if len(pixels.single):
                    pixels.single[first + y + lane] = tail[lane]
                else:
                    pixels.double[first + y + lane] = tail[lane]
        elif len(pixels.single):
            store(pixels.single, first + y, like(pixels.single, values))
        else:
            store(pixels.double, first + y, values)


@inline
def pixels_to_row(gains: Gains, pixels: Pixels, plane: int, x: int, row: Array) -> float:
    """Returns their summed size."""
    tail, (_, nx, ny) = gains.tail, pixels.shape
    first, size = (plane * nx + x) * ny, like(tail, 0)
    for y in range(0, ny, LANES):
        if y + LANES > ny:
            store(tail, 0, like(tail, 0))
            for lane in range(ny - y):
                at = first + y + lane
                tail[lane] = pixels.single[at] if len(pixels.single) else pixels.double[at]
            values = load(tail, 0)
        elif len(pixels.single):
            values = like(tail, load(pixels.single, first + y))
        else:
            values = load(pixels.double, first + y)
        values = _corrected(gains, x, y, values, row)
        store(row, y, like(row, values))
        size = size + absolute(values)
    return total(size)
