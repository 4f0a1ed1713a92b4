"""Sources as an image that has their visibilities, at every baseline within its band.

A point is a windowed sinc, which is flat over the band. No taper could be divided out afterwards,
since w moves each source's fringe by its own amount. A Gaussian is a few rows of points.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from rascil_hankel.compiled.arguments import Doubles, Doubles2, Reals2, scratch
from rascil_hankel.compiled.jit import inline, stage
from rascil_hankel.compiled.schedule import Schedule, Step
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

_STRIP_ROWS = 256


class Brush(NamedTuple):
    taps: Doubles2  # [power, tap]: polynomials in the offset from the middle of a cell
    band: float  # in turns a pixel
    reach: float  # of a Gaussian, in sigmas


def tap_count(oversampling: float, error: float) -> int:
    return 2 * math.ceil((1 - math.log(error)) / (math.pi * (1 - 1 / oversampling)))


def gaussian_reach(error: float) -> float:
    return math.sqrt(-2 * math.log(error))


@lru_cache(maxsize=16)
def make_brush(oversampling: float, error: float) -> Brush:
    half, nodes = (
        tap_count(oversampling, error) // 2,
        chebyshev.chebpts1(int(4 - math.log10(error))),
    )
    x = np.arange(2 * half) - (half - 0.5) - nodes[:, None] / 2
    beta = math.pi * (1 - 1 / oversampling) * half
    window = special.i0(beta * np.sqrt(1 - (x / half) ** 2)) / special.i0(beta)
    taps = np.linalg.solve(np.vander(nodes / 2), np.sinc(x) * window)
    return Brush(np.ascontiguousarray(taps), 0.5 / oversampling, gaussian_reach(error))


def strokes(places: Array, axes: Array) -> Array:
    """[source, (x, y, a, b, c)], in pixels: it lies at (x + a s, y + b s + c t); s, t normal."""
    a = np.hypot(*axes[..., 0].T)
    b, c = (axes[..., 0] * axes[..., 1]).sum(1), np.abs(np.linalg.det(axes))
    wide = np.where(a > 0, a, 1)
    return np.column_stack(
        [places, a, b / wide, np.where(a > 0, c / wide, np.hypot(*axes[..., 1].T))]
    )


def paint(brush: Brush, sources: Array, flux: Array, image: Array, team: Team) -> None:
    """Every stroke must lie within the image. They are quickest in order of x."""
    room = scratch(brush.taps.shape[1]), scratch(image.shape[1])
    bound = _paint_strip.bind(team.size, brush, sources, np.ascontiguousarray(flux), image, *room)
    Schedule([Step("", bound, -(-len(image) // _STRIP_ROWS))]).run(team)


@inline
def _set_taps(brush: Brush, place: float, taps: Array) -> int:
    """Returns the first one's pixel."""
    cell = np.floor(place)
    for tap in range(len(taps)):
        taps[tap] = brush.taps[0, tap]
    for power in range(1, len(brush.taps)):
        for tap in range(len(taps)):
            taps[tap] = taps[tap] * (place - cell - 0.5) + brush.taps[power, tap]
    return int(cell) + 1 - len(taps) // 2


@inline
def _nodes(brush: Brush, pixels: float) -> tuple[int, float]:
    """On either side, and their step in sigmas, at which the aliases lie beyond the band."""
    step = 1 / (pixels * brush.band + brush.reach / (2 * math.pi))
    return (int(brush.reach / step), step) if pixels else (0, math.sqrt(2 * math.pi))


@inline
def _weight(node: int, step: float) -> float:
    return step / math.sqrt(2 * math.pi) * (math.exp(-0.5 * (node * step) ** 2) if node else 1.0)


@stage
def _paint_strip(
    item: int,
    group: int,
    brush: Brush,
    sources: Doubles2,
    flux: Doubles,
    image: Reals2,
    taps: Doubles,
    line: Doubles,
) -> None:
    top, bottom, half = item * _STRIP_ROWS, (item + 1) * _STRIP_ROWS, len(taps) // 2
    for source in range(len(sources)):
        x, y = sources[source, 0], sources[source, 1]
        a, b, c = sources[source, 2], sources[source, 3], sources[source, 4]
        if not top - half - a * brush.reach <= x < bottom + half + a * brush.reach:
            continue
        (rows, across), (points, along) = _nodes(brush, a + abs(b)), _nodes(brush, c)
        for i in range(-rows, rows + 1):
            if not top - half <= x + a * i * across < bottom + half:
                continue
            middle = y + b * i * across
            first = int(np.floor(middle + c * -points * along)) + 1 - half
            length = int(np.floor(middle + c * points * along)) + 1 + half - first
            for at in range(length):
                line[at] = 0
            for j in range(-points, points + 1):
                start = _set_taps(brush, middle + c * j * along, taps) - first
                weight = _weight(j, along)
                for tap in range(len(taps)):
                    line[np.uint64(start + tap)] += weight * taps[tap]
            start, weight = _set_taps(brush, x + a * i * across, taps), _weight(i, across)
            for row in range(max(start, top), min(start + len(taps), bottom)):
                pixels, height = image[row], flux[source] * weight * taps[row - start]
                for at in range(length):
                    pixels[np.uint64(first + at)] += height * line[at]
