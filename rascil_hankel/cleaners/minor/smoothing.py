"""Gaussian smoothing on lattices that are the coarser, the wider the Gaussian is.

A pyramid's level of step k holds every k-th pixel of the image smoothed to a sigma of k pixels.
That aliases too little to matter, so any wider smoothing can start from it. Outside an image all
is zero.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Dense, Ints2, scratch
from rascil_hankel.compiled.jit import loop
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

Singles = Annotated[Array, Dense(np.float32)]
Singles2 = Annotated[Array, Dense(np.float32, 2)]
_REACH = 4.5  # in sigmas: beyond it lies 1e-5 of a Gaussian's sum
_THREADED_PIXELS = 1 << 19
_LANCZOS_REACH = 6
_POINTS_IN_PIXEL = 11


def taps(sigma: float) -> Array:
    """A sampled Gaussian of unit sum, along one axis."""
    if not sigma:
        return np.ones(1, np.float32)
    reach = math.ceil(_REACH * sigma)
    values = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / sigma))
    return (values / values.sum()).astype(np.float32)


def step_for(sigma: float, nodes_per_sigma: float) -> int:
    """The largest power of two that samples a Gaussian so finely."""
    return 2 ** int(math.log2(max(sigma / nodes_per_sigma, 1)))


def lattice_step(sigma: float) -> int:
    """Components of this size lie on every so many pixels."""
    return step_for(sigma, nodes_per_sigma=1.5)


class Level(NamedTuple):
    values: Array
    step: int
    origin: tuple[int, int]  # the node on the pixel through which every lattice passes

    def taps_to(self, sigma: float) -> Array:
        """The kernel that takes its smoothing on to this sigma, in pixels."""
        present = self.step if self.step > 1 else 0
        return taps(math.sqrt(sigma**2 - present**2) / self.step)


class Pyramid:
    """Of one image in single precision. Levels are made when they are first needed."""

    def __init__(self, image: Array, team: Team, origin: tuple[int, int] = (0, 0)) -> None:
        self._levels, self._team = {1: Level(image, 1, origin)}, team

    def level(self, step: int) -> Level:
        if step not in self._levels:
            finer = self.level(step // 2)
            first = finer.origin[0] % 2, finer.origin[1] % 2
            values = smoothed(finer.values, finer.taps_to(step), self._team, 2, first)
            self._levels[step] = Level(values, step, (finer.origin[0] // 2, finer.origin[1] // 2))
        return self._levels[step]

    def smoothed(self, sigma: float, step: int) -> Array:
        """On a whole lattice. With a sigma of zero, this is the image itself."""
        level = self.level(step)
        return smoothed(level.values, level.taps_to(sigma), self._team) if sigma else level.values

    def sampled(self, sigma: float, step: int, places: Array) -> Array:
        """The same at some pixels [place, (y, x)], which lie on the lattice."""
        level, values = self.level(step), np.empty(len(places), np.float32)
        _sample(level.values, level.taps_to(sigma), places // step, values)
        return values


def smoothed(
    image: Array, kernel: Array, team: Team, stride: int = 1, first: tuple[int, int] = (0, 0)
) -> Array:
    """Every `stride`-th pixel, from pixel `first`, of the image convolved along both axes."""
    result = np.empty(image[first[0] :: stride, first[1] :: stride].shape, np.float32)
    width = image.shape[1]

    def smooth_rows(rows: slice) -> None:
        top, work = first[0] + stride * rows.start, (scratch(width + len(kernel)), scratch(width))
        _smooth(image, kernel, top, first[1], stride, result[rows], *work)

    is_large = image.size > _THREADED_PIXELS
    team.map(smooth_rows, team.slices(len(result)) if is_large else [slice(0, len(result))])
    return result


@loop
def _smooth(
    image: Singles2,
    kernel: Singles,
    top: int,
    left: int,
    stride: int,
    result: Singles2,
    padded_row: Singles,
    row: Singles,
) -> None:
    (height, width), reach = image.shape, len(kernel) // 2
    along_y = padded_row[reach : reach + width]
    for number in range(len(result)):
        centre = top + stride * number
        for x in range(width):
            along_y[x], row[x] = 0, 0
        for y in range(max(centre - reach, 0), min(centre + reach + 1, height)):
            source, factor = image[y], kernel[y - centre + reach]
            for x in range(width):
                along_y[x] += factor * source[x]
        for tap in range(len(kernel)):
            source, factor = padded_row[tap : tap + width], kernel[tap]
            for x in range(width):
                row[x] += factor * source[x]
        kept, result_row = row[left:], result[number]
        for x in range(len(result_row)):
            result_row[x] = kept[np.uint64(stride * x)]


@loop
def _sample(image: Singles2, kernel: Singles, nodes: Ints2, values: Singles) -> None:
    (height, width), reach = image.shape, len(kernel) // 2
    for number in range(len(nodes)):
        top, left, total = nodes[number, 0] - reach, nodes[number, 1] - reach, 0.0
        first, end = max(left, 0), min(left + len(kernel), width)
        factors = kernel[first - left : end - left]
        for y in range(max(top, 0), min(top + len(kernel), height)):
            row, along_x = image[y, first:end], np.float32(0)
            for x in range(len(row)):
                along_x += factors[x] * row[x]
            total += kernel[y - top] * along_x
        values[number] = total


def heights_within(image: Array, rows: Array, columns: Array) -> Array:
    """The largest magnitude within each of these pixels, by Lanczos interpolation."""
    offsets = np.arange(-_LANCZOS_REACH, _LANCZOS_REACH + 1)
    distances = np.linspace(-0.5, 0.5, _POINTS_IN_PIXEL)[:, None] - offsets
    kernel = np.sinc(distances) * np.sinc(distances / (_LANCZOS_REACH + 0.5))
    kernel /= kernel.sum(1, keepdims=True)
    patch_rows = np.clip(rows[:, None] + offsets, 0, image.shape[0] - 1)
    patch_columns = np.clip(columns[:, None] + offsets, 0, image.shape[1] - 1)
    patches = image[patch_rows[:, :, None], patch_columns[:, None]]
    return np.abs(kernel @ patches @ kernel.T).max((1, 2))


def paint(image: Array, sigma: float, places: Array, fluxes: Array) -> None:
    """Add Gaussians of one size. What falls outside the image is lost."""
    _paint(image, taps(sigma), np.ascontiguousarray(places), fluxes.astype(np.float32))


@loop
def _paint(image: Singles2, kernel: Singles, places: Ints2, fluxes: Singles) -> None:
    (height, width), reach = image.shape, len(kernel) // 2
    for number in range(len(places)):
        top, left = places[number, 0] - reach, places[number, 1] - reach
        first, end = max(left, 0), min(left + len(kernel), width)
        factors = kernel[first - left : end - left]
        for y in range(max(top, 0), min(top + len(kernel), height)):
            row, flux = image[y, first:end], fluxes[number] * kernel[y - top]
            for x in range(len(row)):
                row[x] += flux * factors[x]
