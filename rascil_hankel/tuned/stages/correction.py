"""The division by the kernel's taper and by n, in double precision, as pixels go in or out."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from rascil_hankel.compiled.jit import inline, inner
from rascil_hankel.compiled.records import record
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


@record
class Correction(NamedTuple):
    """The image is multiplied by `along_x[x] * along_y[y] * series(t)^4`.

    t = (depth - depth_middle) * depth_scale runs from -1 to 1 over the field. The fourth root
    keeps the Chebyshev series short and its relative error even.
    """

    along_x: Array
    along_y: Array
    series: Array
    depth_middle: float
    depth_scale: float


def correction_series(taper: Callable[[Array], Array], tolerance: float) -> Array:
    """The Chebyshev series of taper(t)^(-1/4), cut where the rest is below the tolerance."""
    series = chebyshev.Chebyshev.interpolate(lambda t: taper(t) ** -0.25, 40).coef
    needed = np.flatnonzero(np.abs(series) > max(tolerance / 8, 4e-15 * series[0]))
    return series[: needed[-1] + 1]


@record
class Gains(NamedTuple):
    correction: Correction  # with `along_y` padded by a vector
    l_squared: Array
    m_squared: Array  # padded by a vector, like `plane_y`
    plane_x: Array  # the depth is n - 1 less these two
    plane_y: Array
    divide_by_n: bool
    horizon: float  # the l^2 + m^2 from which pixels are zero
    gain: float
    tail: Array  # scratch: one vector of doubles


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
        np.zeros(LANES),
    )


@inline
def _corrected(gains: Gains, x: int, y: int, values: Vector) -> Vector:
    correction = gains.correction
    values = values * (load(correction.along_y, y) * (correction.along_x[x] * gains.gain))
    if gains.horizon == math.inf:
        return values
    radius_squared = load(gains.m_squared, y) + gains.l_squared[x]
    n = sqrt(1 - radius_squared)
    if len(correction.series) == 1:
        values = values / n if gains.divide_by_n else values
        return where_less(radius_squared, gains.horizon, values * correction.series[0] ** 4, 0)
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


@inner
def correct_row(gains: Gains, x: int, source: Array, target: Array, count: int) -> float:
    """Copy `count` corrected pixels of row x. Returns their summed size."""
    tail, whole = gains.tail, count - count % LANES
    size = like(tail, 0)
    for y in range(0, whole, LANES):
        values = _corrected(gains, x, y, like(tail, load(source, y)))
        store(target, y, like(target, values))
        size = size + absolute(values)
    if whole < count:
        for lane in range(LANES):
            tail[lane] = source[whole + lane] if whole + lane < count else 0
        values = _corrected(gains, x, whole, load(tail, 0))
        store(tail, 0, values)
        for y in range(whole, count):
            target[y] = tail[y - whole]
        size = size + absolute(values)
    return total(size)
