"""The cost model: which sources go on an image together, and which are summed directly."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rascil_hankel.core import costs
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.machine import allowed_bytes
from rascil_hankel.sources.painting import gaussian_reach, tap_count
from rascil_hankel.sources.sky import Baselines, Sky, spread_over

_OVERSAMPLINGS = 1.25, 1.6, 2.2
_FARTHEST = 0.97  # of a corner: n is too steep beyond it
_PROBED_SOURCES, _PROBED_ROWS, _SEEDS = 2048, 64, 4
_SHARES = 1, 0.999, 0.99, 0.95, 0.8, 0.5, 0.25, 0.1, 0.03, 0.01
_MOST_PIXELS, _PIXEL_BYTES, _MOST_STACKS = 1 << 28, 64, 2000


class Patch(NamedTuple):
    centre: Array
    half: Array  # which holds its sources, with their reach
    cell_rad: Array
    shape: Array
    oversampling: float
    plane_ns: float  # for each of its images, apart from the samples


class Chooser:
    """`error` is what each approximation may add, and `rank` the images that the spectra need."""

    def __init__(self, sky: Sky, samples: Baselines, error: float, rank: int) -> None:
        self._sky, self._samples, self._error, self._rank = sky, samples, error, rank
        self._per_metre = samples.per_metre.max()
        self._reaches = sky.sigmas * gaussian_reach(error)
        self._reaches[:, 1] *= math.sqrt(2)  # it is painted as a parallelogram
        self._extreme = _extreme_rows(samples.uvw_m) * self._per_metre
        self._width = 1 if error > 1e-6 else 3
        self._most_pixels = min(_MOST_PIXELS, allowed_bytes() // _PIXEL_BYTES)

    def patches(self, numbers: Array) -> Iterator[tuple[Patch, Array]]:
        """With their sources, for as long as one pays."""
        while len(numbers) and (box := self._best_box(numbers)):
            offsets = np.abs(self._sky.lm[numbers] - box.centre) + self._reaches[numbers]
            for growth in 1.02, 1 + 1e-9:  # the probes may have missed the outermost
                inside = (offsets <= growth * box.half).all(1)
                if patch := self._patch(numbers[inside], 1):
                    break
            if not patch:
                return
            yield patch, numbers[inside]
            numbers = numbers[~inside]

    def samples_ns(self) -> float:
        return self._samples.size * costs.PATCH_SAMPLE_NS * self._width

    def _best_box(self, numbers: Array) -> Patch | None:
        sky, probes = self._sky, numbers[spread_over(len(numbers), _PROBED_SOURCES)]
        each_ns = np.where(
            sky.sigmas[probes].any(1), costs.DIRECT_GAUSSIAN_NS, costs.DIRECT_POINT_NS
        )
        scale = len(numbers) / len(probes)
        each_ns = (each_ns + costs.DIRECT_PLANE_NS * (sky.planes - 1)) * self._samples.size * scale
        each_ns *= min(self._width, 2)
        best, most_saved_ns = None, 0.0
        if each_ns.sum() < self._rank * (self.samples_ns() + costs.PATCH_CALL_NS):
            return None
        places = sky.lm[probes]
        for seed in np.median(places, 0), *places[spread_over(len(probes), _SEEDS)]:
            distances = (np.abs(places - seed) + self._reaches[probes]).max(1)
            order = np.argsort(distances)
            # Outliers show as the widest gaps.
            gaps = np.argsort(np.diff(distances[order]))[-2:] + 1
            for count in sorted(
                {*gaps, *(math.ceil(s * len(probes)) for s in _SHARES)}, reverse=True
            ):
                saved_ns = each_ns[order[:count]].sum() - self._rank * self.samples_ns()
                if saved_ns > most_saved_ns and (
                    patch := self._patch(probes[order[:count]], scale)
                ):
                    saved_ns -= self._rank * patch.plane_ns
                    if saved_ns > most_saved_ns:
                        best, most_saved_ns = patch, saved_ns
        return best

    def _patch(self, numbers: Array, scale: float) -> Patch | None:
        """The cheapest that holds them. Each stands for `scale` sources."""
        places, reaches = self._sky.lm[numbers], self._reaches[numbers]
        low, high = (places - reaches).min(0), (places + reaches).max(0)
        centre = (low + high) / 2
        if (np.abs(centre) < 0.05 * (high - low)).all():  # the radial kernel needs that
            centre = np.zeros(2)
        half, patches = np.maximum(high - centre, centre - low), []
        for oversampling in _OVERSAMPLINGS:
            taps = tap_count(oversampling, self._error)
            if not (grid := self._grid(centre, half, oversampling, taps)):
                continue
            cell_rad, shape = grid
            depth = np.square(shape * cell_rad / 2).sum() / 2 / _least_n(centre, half) ** 3
            stacks = 2 + depth * self._extreme[:, 2].max() / costs.TURNS_IN_STACK
            if (pixels := shape.prod()) > self._most_pixels or stacks > _MOST_STACKS:
                continue
            sigmas = self._sky.sigmas[numbers] / cell_rad
            nodes = np.where(sigmas > 0, 9 + 5 * sigmas / oversampling, 1)
            strokes = nodes[:, 0] * taps * (12 * (1 + nodes[:, 1]) + taps + 10 * sigmas[:, 1])
            plane_ns = (
                self._width * costs.PATCH_STACK_PIXEL_NS * pixels * stacks
                + costs.PAINTED_TAP_NS * scale * strokes.sum()
            )
            patches.append(
                Patch(
                    centre,
                    half,
                    cell_rad,
                    shape.astype(int),
                    oversampling,
                    plane_ns + costs.PATCH_CALL_NS,
                )
            )
        return min(patches, key=lambda patch: patch.plane_ns, default=None)

    def _grid(
        self, centre: Array, half: Array, oversampling: float, taps: int
    ) -> tuple[Array, Array] | None:
        """Pixels that hold every fringe out to the ends of the taps, which move with them."""
        margin = taps / 2 + 2
        # Short baselines would allow pixels so large that the taps reach the horizon.
        cell_rad = np.maximum(half / (2 * margin), 0.02 / margin)
        for _ in range(2):
            outline = half + margin * cell_rad
            if not (least_n := _least_n(centre, outline)):
                cell_rad = cell_rad / 4
                outline = half + margin * cell_rad
                if not (least_n := _least_n(centre, outline)):
                    return None
            slopes = np.abs(centre) + outline
            bands = (self._extreme[:, :2] + self._extreme[:, 2:] * slopes / least_n).max(0)
            # A fringe is a chirp, whose spectrum spills over by the root of its rate.
            bands += np.sqrt(self._extreme[:, 2].max() / least_n**3) * 2
            cell_rad = np.minimum(cell_rad, 0.5 / (oversampling * bands + 1e-30))
        return cell_rad, 2 * np.ceil(half / cell_rad + margin)


def flat_enough(sky: Sky, samples: Baselines, error: float) -> Array:
    """The sources that may be painted. An image bends n across a Gaussian, and the sum does not."""
    numbers = np.arange(len(sky.lm))
    if not len(wide := numbers[sky.sigmas.any(1)]):
        return numbers
    middle = np.argsort(samples.freq_hz)[[len(samples.freq_hz) // 2]]
    uvw = samples.uvw_m[spread_over(len(samples.uvw_m), _PROBED_ROWS)] * samples.per_metre[middle]
    powers = np.concatenate(
        [
            np.square(sky.flux_jy(chunk, samples.channels[middle])).sum((1, 2))
            for chunk in sky.chunks(numbers, 1)
        ]
    )
    errors = np.zeros(len(numbers))
    for chunk in sky.chunks(wide, _PROBED_ROWS):
        exponents = 2 * np.pi**2 * np.square(sky.axes[chunk] @ uvw[:, :2].T).sum(1)
        seen = np.exp(-2 * exponents)
        n = np.maximum(1 + sky.lmn[chunk, 2], 1e-8)
        bend = np.pi * np.square(sky.sigmas[chunk]).sum(1) / n**3
        errors[chunk] = (
            powers[chunk] * bend**2 * (seen * (1 + exponents**2 / 4) @ uvw[:, 2] ** 2) / len(uvw)
        )
        powers[chunk] *= seen.mean(1)
    order = np.argsort(errors)
    return np.sort(order[np.cumsum(errors[order]) <= error**2 * powers.sum()])


def _least_n(centre: Array, half: Array) -> float:
    """Zero if the box comes too near the horizon."""
    square = float(np.square(np.abs(centre) + half).sum())
    return math.sqrt(1 - square) if square < _FARTHEST**2 else 0.0


def _extreme_rows(uvw_m: Array) -> Array:
    """A few rows that bound all: the largest |u| and |v| in each step of |w|."""
    lengths, steps = np.abs(uvw_m), 32
    w_step = lengths[:, 2].max() / steps
    bins = np.minimum(lengths[:, 2] / (w_step or 1), steps - 1).astype(np.int64)
    bounds = np.zeros((3, steps))
    for axis in range(3):
        np.maximum.at(bounds[axis], bins, lengths[:, axis])
    return bounds.T
