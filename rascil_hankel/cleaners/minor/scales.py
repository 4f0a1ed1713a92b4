"""The scales of a clean, and the table of how a component of each shows in each."""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from rascil_hankel.cleaners.minor.candidates import PLANES_AT_ONCE, Responses
from rascil_hankel.cleaners.minor.rules import CleanRules
from rascil_hankel.cleaners.minor.smoothing import Pyramid, lattice_step, smoothed, step_for
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

_SIGMA_PER_SIZE = 3 / 16  # as in WSClean, whose sizes the user gives
_FIRST_SIZE_BEAMS = 4
_TABLE_NODES = 4  # in a sigma, at the least
_MOST_NODES, _MOST_POINT_NODES = 192, 512  # from a table's middle to its edge
_FAINT = 0.01  # a table ends where it stays below this share of its peak
_NEAR_NODES = 64  # beyond them that share rises with the distance, as the cost of a table does
#: A scale that the array sees well responds a quarter as strongly as one of half its size.
_LEAST_RESPONSE_RATIO = 0.03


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


def choose_scales(rules: CleanRules, beam_pixels: float, shape: tuple[int, ...]) -> list[Scale]:
    """Those that the user gives; or a point, and sizes that double from four beams."""
    if not rules.multiscale:
        return [Scale(0.0, 1.0)]
    if rules.multiscale_scales:
        sizes = sorted(set(rules.multiscale_scales))
        if sizes[0] >= min(shape) / 2:
            raise ValueError("every one of --multiscale-scales is over half the image's side")
    else:
        sizes = [0.0, *(_FIRST_SIZE_BEAMS * max(beam_pixels, 1) * 2.0 ** np.arange(16))]
        sizes = sizes[: rules.multiscale_max_scales]
    first = next((size for size in sizes if size), 1)
    return [
        Scale(
            sigma=_SIGMA_PER_SIZE * size,
            bias=rules.multiscale_scale_bias ** -math.log2(2 * size / first) if size else 1.0,
        )
        for size in sizes
        if size < min(shape) / 2
    ]


class Psfs:
    """The planes' PSFs, which peak on the middle pixel, smoothed by each pair of scales."""

    def __init__(self, psfs: Sequence[Array], shares: Array, team: Team) -> None:
        middle = psfs[0].shape[0] // 2, psfs[0].shape[1] // 2
        self._pyramids = [
            Pyramid(np.ascontiguousarray(psf, np.float32), team, middle) for psf in psfs
        ]
        self._shares, self._team = shares / shares.sum(), team
        self._tables: dict[float, Array] = {}

    def well_seen(self, scales: list[Scale]) -> list[Scale]:
        """Up to the first for which the array lacks short baselines. Its flux would be a guess."""
        least = 0.0
        for number, scale in enumerate(scales):
            mean = self._table(math.sqrt(2) * scale.sigma) @ self._shares
            peak = mean[len(mean) // 2, mean.shape[1] // 2]
            if number and not (peak > least and peak > 0.9 * np.abs(mean).max()):
                return scales[:number]
            if number + 1 < len(scales) and scale.sigma:
                least = peak * _LEAST_RESPONSE_RATIO ** math.log2(
                    scales[number + 1].sigma / scale.sigma
                )
        return scales

    def responses(self, scales: list[Scale]) -> Responses:
        planes = len(self._pyramids)
        padded_planes = -(-planes // PLANES_AT_ONCE) * PLANES_AT_ONCE
        layout = np.zeros((len(scales), len(scales), 4), np.int64)
        peaks, parts, start = np.ones((len(scales), padded_planes), np.float32), [], 0
        for first, second in combinations_with_replacement(range(len(scales)), 2):
            sigma = math.hypot(scales[first].sigma, scales[second].sigma)
            table = self._trimmed(self._table(sigma))
            half_y, half_x = table.shape[0] // 2, table.shape[1] // 2
            if first == second:  # a plane that sees little of a scale must not get more of it
                peaks[first, :planes] = np.maximum(
                    table[half_y, half_x], table[half_y, half_x] @ self._shares
                )
            shift = step_for(sigma, _TABLE_NODES).bit_length() - 1
            layout[first, second] = layout[second, first] = start, shift, half_y, half_x
            parts.append(np.pad(table, [(0, 1), (0, 1), (0, padded_planes - planes)]).ravel())
            start += parts[-1].size
        return Responses(np.concatenate(parts), layout, peaks)

    def _table(self, sigma: float) -> Array:
        """[y, x, plane], with an odd number of nodes along both axes."""
        sigma = float(np.float32(sigma))  # so that rounding makes no second table
        if sigma in self._tables:
            return self._tables[sigma]
        planes = []
        for pyramid in self._pyramids:
            level = pyramid.level(step_for(sigma, _TABLE_NODES))
            kernel, most = level.taps_to(sigma), _MOST_NODES if sigma else _MOST_POINT_NODES
            origin = np.array(level.origin)
            halves = np.minimum(np.minimum(origin, level.values.shape - origin - 1), most)
            corner = np.maximum(origin - halves - len(kernel) // 2, 0)
            (top, left), (bottom, right) = corner, origin + halves + len(kernel) // 2 + 1
            part = np.ascontiguousarray(level.values[top:bottom, left:right])
            part = smoothed(part, kernel, self._team) if sigma else part
            (top, left), (bottom, right) = origin - corner - halves, origin - corner + halves + 1
            planes.append(part[top:bottom, left:right])
        self._tables[sigma] = np.stack(planes, -1)
        return self._tables[sigma]

    def _trimmed(self, table: Array) -> Array:
        mean = np.abs(table @ self._shares)
        rows, columns = (_bright(mean.max(axis)) for axis in (1, 0))
        top = min(rows[0], len(mean) - 1 - rows[-1])
        left = min(columns[0], mean.shape[1] - 1 - columns[-1])
        return table[top : len(mean) - top, left : mean.shape[1] - left]


def _bright(profile: Array) -> Array:
    """The nodes along one axis of a table at which it is worth keeping."""
    distances = np.abs(np.arange(len(profile)) - len(profile) // 2)
    return np.flatnonzero(profile >= _FAINT * profile.max() * np.fmax(distances / _NEAR_NODES, 1))
