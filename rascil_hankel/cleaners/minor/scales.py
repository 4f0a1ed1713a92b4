"""The scales of a clean, and the table of how a component of each shows in each."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from rascil_hankel.cleaners.minor.candidates import PLANES_AT_ONCE, Responses
from rascil_hankel.cleaners.minor.noise import RmsWindow, noise_of, peak_of
from rascil_hankel.cleaners.minor.rules import CleanRules
from rascil_hankel.cleaners.minor.smoothing import Pyramid, lattice_step, smoothed, step_for
from rascil_hankel.compiled.threads import Team, by_rows
from rascil_hankel.core.arrays import Array, add_scaled
from rascil_hankel.core.machine import require_memory
from rascil_hankel.core.spelling import Message

_SIGMA_PER_SIZE = 3 / 16  # as in WSClean, whose sizes the user gives
_FIRST_SIZE_BEAMS = 4
_UNBIASED_SIZE_BEAMS = 2
_TABLE_NODES = 4  # in a sigma, at the least
_MOST_NODES = 192  # from a table's middle to its edge
_MOST_POINT_NODES = 512
_FAINT = 0.01  # a table ends where it stays below this share of its peak
_NEAR_NODES = 64  # beyond them that share rises with the distance, as the cost of a table does
#: A scale that the array sees well responds a quarter as strongly as one of half its size.
_LEAST_RESPONSE_RATIO = 0.03
_RIVAL = 0.6  # of the peak
FEWER_TABLES = Message("give fewer {multiscale_scales} or {channels_out}")


class Scale(NamedTuple):
    sigma: float
    bias: float  # the factor on its peaks, where they are compared

    @property
    def step(self) -> int:
        return lattice_step(self.sigma)

    @property
    def border(self) -> int:
        """The nodes that are too near the image's edge: half its size, as in WSClean."""
        return math.ceil(self.sigma / _SIGMA_PER_SIZE / 2 / self.step)


class Cells(NamedTuple):
    """A grid of boxes, row by row, in each of which a source has a PSF of its own."""

    boxes: Sequence[tuple[slice, slice]]
    psfs: Sequence[Array]  # images in which each box holds its PSF


class Sidelobes(NamedTuple):
    """What a component of one scale puts into the rest of the image, over its own score."""

    highest: float  # the score that its table may fail to take away from another place
    noise: float
    local_rms: float  # around its own place


def choose_scales(rules: CleanRules, beam_pixels: float, shape: tuple[int, ...]) -> list[Scale]:
    """Those that the user gives; or a point, and sizes that double from four beams."""
    if not rules.multiscale:
        return [Scale(0.0, 1.0)]
    beam_pixels = max(beam_pixels, 1)
    if rules.multiscale_scales:
        sizes = sorted(set(rules.multiscale_scales))
        if sizes[0] >= min(shape) / 2:
            raise ValueError(
                Message("every one of {multiscale_scales} is over half the image's side")
            )
    else:
        sizes = [0.0, *(_FIRST_SIZE_BEAMS * beam_pixels * 2.0 ** np.arange(16))]
        sizes = sizes[: rules.multiscale_max_scales]
    sizes = [size for size in sizes if size < min(shape) / 2]

    def bias(size: float) -> float:
        if not size or len(sizes) == 1:
            return 1.0
        return rules.multiscale_scale_bias ** -math.log2(size / _UNBIASED_SIZE_BEAMS / beam_pixels)

    return [Scale(_SIGMA_PER_SIZE * size, bias(size)) for size in sizes]


def table_bytes(scales: Sequence[Scale], shape: tuple[int, ...], planes: int) -> int:
    """The most memory that the tables of these scales can take."""
    nodes = 0
    for first, second in combinations_with_replacement(scales, 2):
        sigma = math.hypot(first.sigma, second.sigma)
        step = step_for(sigma, _TABLE_NODES)
        nodes += math.prod(min(side // step, 2 * _most_nodes(sigma)) + 2 for side in shape)
    return 4 * nodes * _padded(planes)


class Psfs:
    """The planes' PSFs, which peak on the middle pixel, smoothed by each pair of scales."""

    def __init__(self, psfs: Sequence[Array], shares: Array, team: Team) -> None:
        self._psfs = psfs
        self._shares = shares / shares.sum()
        self._team = team
        mean = psfs[0]
        if len(psfs) > 1:
            mean = np.zeros(psfs[0].shape, np.float32)
            for share, psf in zip(self._shares, psfs, strict=True):
                by_rows(team, partial(add_scaled, share), mean, psf)
        self._mean = self._pyramid(mean)

    def well_seen(self, scales: list[Scale]) -> list[Scale]:
        """Up to the first for which the array lacks short baselines. Its flux would be a guess."""
        least = 0.0
        for number, scale in enumerate(scales):
            table = self._table(self._mean, math.sqrt(2) * scale.sigma)
            peak = _middle(table)
            if number and not (peak > least and peak > 0.9 * np.abs(table).max()):
                return scales[:number]
            if number + 1 < len(scales) and scale.sigma:
                octaves = math.log2(scales[number + 1].sigma / scale.sigma)
                least = peak * _LEAST_RESPONSE_RATIO**octaves
        return scales

    def sidelobes(self, scale: Scale, window: RmsWindow | None) -> Sidelobes:
        response = self._table(self._mean, math.sqrt(2) * scale.sigma)
        peak = max(_middle(response), float(np.finfo(np.float32).tiny))
        # The PSF's outer half stands for what lies beyond it, which an image's far side sees.
        reach = np.array(response.shape) // 4
        whole = response if scale.sigma else self._mean.level(1).values
        image = self._table(self._mean, scale.sigma) if scale.sigma else whole
        highest = _highest_beyond(whole, reach)
        if not scale.sigma:
            highest = max(highest, _highest_rival(response))
        local_rms = 0.0
        if window:
            local_rms = _rms_around_middle(
                image, window.sigma / step_for(scale.sigma, _TABLE_NODES)
            )
        score = peak * scale.bias
        return Sidelobes(
            highest=highest / peak,
            noise=noise_of(image).sigma / score,
            local_rms=local_rms / score,
        )

    def responses(self, scales: list[Scale], cells: Cells | None) -> Responses:
        planes = len(self._psfs)
        depth = _padded(planes)
        layout = np.zeros((len(scales), len(scales), 4), np.int64)
        places = {}
        start = 0
        for first, second in combinations_with_replacement(range(len(scales)), 2):
            sigma = math.hypot(scales[first].sigma, scales[second].sigma)
            halves = _bright_halves(self._table(self._mean, sigma))
            shift = step_for(sigma, _TABLE_NODES).bit_length() - 1
            layout[first, second] = layout[second, first] = start, shift, *halves
            shape = 2 * halves[0] + 2, 2 * halves[1] + 2, depth
            places[first, second] = sigma, halves, start, shape
            start += math.prod(shape)
        boxes = cells.boxes if cells else [(slice(None), slice(None))]
        require_memory(4 * start * len(boxes), "the tables of the PSFs", FEWER_TABLES)
        tables = np.zeros((len(boxes), start), np.float32)
        peaks = np.ones((len(boxes), len(scales), depth), np.float32)
        for zone, plane in np.ndindex(len(boxes), planes):
            psf = self._psfs[plane]
            if cells:
                psf = _with_middle(psf, cells.psfs[plane][boxes[zone]])
            pyramid = self._mean if planes == 1 and not cells else self._pyramid(psf)
            for (first, second), (sigma, halves, start, shape) in places.items():
                table = self._table(pyramid, sigma, halves)
                stored = tables[zone, start : start + math.prod(shape)].reshape(shape)
                stored[:-1, :-1, plane] = table
                if first == second:
                    peaks[zone, first, plane] = _middle(table)
        own = peaks[..., :planes]
        # A plane that sees little of a scale must not get more of it.
        np.maximum(own, (own @ self._shares)[..., None], out=own)
        return Responses(tables.ravel(), layout, peaks, *_zones(boxes, self._psfs[0].shape))

    def _pyramid(self, psf: Array) -> Pyramid:
        middle = psf.shape[0] // 2, psf.shape[1] // 2
        return Pyramid(np.ascontiguousarray(psf, np.float32), self._team, middle)

    def _table(self, pyramid: Pyramid, sigma: float, halves: Array | None = None) -> Array:
        """The smoothed PSF, with so many nodes on either side of its middle, or all it may have."""
        level = pyramid.level(step_for(sigma, _TABLE_NODES))
        kernel = level.taps_to(sigma)
        origin = np.array(level.origin)
        if halves is None:
            to_edge = np.minimum(origin, level.values.shape - origin - 1)
            halves = np.minimum(to_edge, _most_nodes(sigma))
        corner = np.maximum(origin - halves - len(kernel) // 2, 0)
        part = _between(level.values, corner, origin + halves + len(kernel) // 2 + 1)
        if sigma:
            part = smoothed(np.ascontiguousarray(part), kernel, self._team)
        return _between(part, origin - corner - halves, origin - corner + halves + 1)


def _with_middle(psf: Array, middle: Array) -> Array:
    """A cell's PSF, continued by the whole image's. A cell whose gains are zero has none."""
    whole = psf.astype(np.float32)
    if middle.any():
        corner = np.array(psf.shape) // 2 - np.array(middle.shape) // 2
        _between(whole, corner, corner + middle.shape)[...] = middle
    return whole


def _zones(boxes: Sequence[tuple[slice, slice]], shape: tuple[int, ...]) -> tuple[Array, Array]:
    """For each row its first box, and for each column the number of boxes to its left."""
    of_rows = np.zeros(shape[0], np.int64)
    of_columns = np.zeros(shape[1], np.int64)
    for number, (rows, columns) in enumerate(boxes):
        if not columns.start:
            of_rows[rows] = number
        if not rows.start:
            of_columns[columns] = number
    return of_rows, of_columns


def _most_nodes(sigma: float) -> int:
    return _MOST_NODES if sigma else _MOST_POINT_NODES


def _padded(planes: int) -> int:
    return -(-planes // PLANES_AT_ONCE) * PLANES_AT_ONCE


def _between(image: Array, first: Array, end: Array) -> Array:
    return image[first[0] : end[0], first[1] : end[1]]


def _middle(table: Array) -> float:
    return float(table[table.shape[0] // 2, table.shape[1] // 2])


def _bright_halves(table: Array) -> Array:
    """The nodes on either side of a table's middle that are worth keeping, along y and x."""
    halves = []
    for axis in 1, 0:
        profile = np.abs(table).max(axis)
        distances = np.abs(np.arange(len(profile)) - len(profile) // 2)
        is_bright = profile >= _FAINT * profile.max() * np.fmax(distances / _NEAR_NODES, 1)
        halves.append(distances[is_bright].max(initial=0))
    return np.array(halves)


def _highest_beyond(psf: Array, reach: Array) -> float:
    """The largest magnitude outside a box about the middle."""
    middle = np.array(psf.shape) // 2
    top, left = middle - reach
    bottom, right = middle + reach + 1
    sides = psf[:top], psf[bottom:], psf[top:bottom, :left], psf[top:bottom, right:]
    return max(abs(peak_of(side, None)) for side in sides)


def _highest_rival(psf: Array) -> float:
    """The highest other peak, if it may outscore a source between pixels; or else zero."""
    sizes = np.abs(psf)
    rows, columns = np.nonzero(sizes[1:-1, 1:-1] > _RIVAL * _middle(psf))
    patches = [sizes[rows + y, columns + x] for y, x in np.ndindex(3, 3)]
    peaks = patches[4][patches[4] >= np.max(patches, axis=0)]
    return float(np.sort(peaks)[:-1].max(initial=0))


def _rms_around_middle(psf: Array, sigma: float) -> float:
    """The rms under a Gaussian of this sigma, in nodes."""
    middle = np.array(psf.shape) // 2
    halves = np.minimum(np.minimum(middle, psf.shape - middle - 1), math.ceil(4 * sigma))
    along_y, along_x = (np.exp(-0.5 * (np.arange(-n, n + 1) / sigma) ** 2) for n in halves)
    squares = np.square(_between(psf, middle - halves, middle + halves + 1))
    return math.sqrt(along_y @ squares @ along_x / (along_y.sum() * along_x.sum()))
