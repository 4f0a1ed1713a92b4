"""The dirty image and the PSF of a file, from a batch of samples at a time."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from operator import add
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.core.settings import Settings
from rascil_hankel.files.imaging.beam import fit_beam
from rascil_hankel.files.imaging.selection import SampleList, Selection, Tally
from rascil_hankel.files.imaging.weighting import WeightGrid
from rascil_hankel.files.io.fits_image import SkyImage
from rascil_hankel.files.io.observation import Block
from rascil_hankel.methods import make_plan

_SINGLE_PRECISION_EPSILON = 1e-6
_PIXELS_PER_FRINGE = 4
_DEFAULT_SIZE, _SIZE_RANGE = 1024, (64, 4096)

#: Given a stage's name, a function of blocks, and how to merge two results: the merged result.
MapReduce = Callable[[str, Callable[[Iterable[Block]], Any], Callable[[Any, Any], Any]], Any]


@dataclass(frozen=True)
class Job:
    selection: Selection
    shape: tuple[int, int]  # x, y
    cell_rad: float
    settings: Settings
    scheme: str = "natural"
    robust: float = 0.0
    psf: bool = False

    @property
    def planes(self) -> tuple[int, int]:
        return self.selection.planes, len(self.selection.polarisations)


@dataclass
class Sums:
    """Of some blocks, by plane and polarisation."""

    weights: Array
    freq_moments: Array  # the sum of weight x frequency
    images: dict[int, Array] = field(default_factory=dict)  # the polarisations, then their PSFs
    tally: Tally = field(default_factory=Tally)

    def __add__(self, other: "Sums") -> "Sums":
        images = self.images | other.images
        images |= {p: self.images[p] + other.images[p] for p in self.images.keys() & other.images}
        weights, moments = self.weights + other.weights, self.freq_moments + other.freq_moments
        return Sums(weights, moments, images, self.tally + other.tally)


def plan_uvw(uvw: Array) -> Array:
    """A file's sum has exp(-2 pi i ...), and its l falls as x grows. A plan's axes are [y, x]."""
    return uvw[:, [1, 0, 2]] * [-1, 1, -1]


def batch_samples(shape: tuple[int, int]) -> int:
    """Enough samples that gridding them outweighs the FFTs, which every batch repeats."""
    return max(1 << 22, math.prod(shape) // 2)


def choose_geometry(
    selection: Selection, shape: tuple[int, int] | None, cell_rad: float | None, run: MapReduce
) -> tuple[tuple[int, int], float]:
    """What was left out: four pixels to the finest fringe, over two primary beams."""
    if cell_rad is None:
        longest = run("sizing", partial(_longest_baseline, selection), max)
        if not longest:
            raise run("counting", partial(_tally, selection), add).nothing_left()
        asec = math.degrees(1 / (_PIXELS_PER_FRINGE * longest)) * 3600
        cell_rad = math.radians(float(f"{asec:.2g}") / 3600)
    if shape is None:
        size, dish_m = _DEFAULT_SIZE, selection.observation.dish_m
        beams_rad = (
            2 * SPEED_OF_LIGHT_M_S / selection.bands()[0][0] / dish_m if dish_m else size * cell_rad
        )
        size = int(np.clip(16 * math.ceil(min(beams_rad, 2) / cell_rad / 16), *_SIZE_RANGE))
        shape = size, size
    return shape, cell_rad


def make_images(job: Job, run: MapReduce) -> tuple[list[SkyImage], Sums]:
    """The image, then the PSF if it is wanted. A plane without weight is NaN."""
    factors = None
    if job.scheme != "natural":
        density = run("weighting", partial(_density, job), add)
        factors = WeightGrid(job.shape, job.cell_rad).factors(density, job.scheme, job.robust)
        del density
    sums: Sums = run("imaging", partial(_image, job, factors), add)
    if not sums.weights.any():
        raise sums.tally.nothing_left()
    (planes, pols), selection = job.planes, job.selection
    single = job.settings.method != "auto" or job.settings.epsilon >= _SINGLE_PRECISION_EPSILON
    pixels = np.full(
        (1 + job.psf, planes, pols, *job.shape[::-1]), np.nan, "f4" if single else "f8"
    )
    for plane in list(sums.images):
        images = sums.images.pop(plane).reshape(-1, pols, *job.shape[::-1])
        for pol in np.flatnonzero(sums.weights[plane]):
            np.divide(images[:, pol], sums.weights[plane, pol], out=pixels[:, plane, pol])
    (freq_hz, widths_hz), total = selection.bands(), sums.weights.sum(1)
    np.divide(sums.freq_moments.sum(1), total, out=freq_hz, where=total > 0)
    beams = {
        (plane, pol): fit_beam(pixels[1, plane, pol], job.cell_rad)
        for plane, pol in np.argwhere(sums.weights * job.psf).tolist()
    }
    observation, cell_rad = selection.observation, (job.cell_rad, job.cell_rad)
    about = observation.centre, selection.polarisations, freq_hz, widths_hz, observation.description
    return [SkyImage(cube, cell_rad, *about, beams=beams) for cube in pixels], sums


def _each(
    selection: Selection, blocks: Iterable[Block], tally: Tally
) -> Iterator[tuple[int, SampleList]]:
    for block in blocks:
        yield from selection.samples(block, tally)


def _tally(selection: Selection, blocks: Iterable[Block]) -> Tally:
    tally = Tally()
    count = sum(len(samples.uvw) for _, samples in _each(selection, blocks, tally))
    if count:
        raise ValueError("every baseline has zero length, so --scale cannot be chosen: give it")
    return tally


def _longest_baseline(selection: Selection, blocks: Iterable[Block]) -> float:
    lists = (samples for _, samples in _each(selection, blocks, Tally()))
    return max((float(np.hypot(*samples.uvw[:, :2].T).max()) for samples in lists), default=0.0)


def _density(job: Job, blocks: Iterable[Block]) -> Array:
    grid = WeightGrid(job.shape, job.cell_rad)
    density = np.zeros((*job.planes, grid.size))
    for plane, samples in _each(job.selection, blocks, Tally()):
        cells = grid.cells(samples.uvw)
        for pol, weights in enumerate(samples.weights.T):
            np.add.at(density[plane, pol], cells, weights)
    return density


def _image(job: Job, factors: Array | None, blocks: Iterable[Block]) -> Sums:
    sums, waiting = Sums(np.zeros(job.planes), np.zeros(job.planes)), defaultdict(list)
    counts: Counter[int] = Counter()
    for plane, samples in _each(job.selection, blocks, sums.tally):
        weights, selected = samples.weights, np.count_nonzero(samples.weights)
        if factors is not None:
            weights = (
                weights
                * factors[plane][:, WeightGrid(job.shape, job.cell_rad).cells(samples.uvw)].T
            )
        sums.tally.imaged += int(np.count_nonzero(weights))
        sums.tally.dropped["beyond the weighting grid"] += int(selected - np.count_nonzero(weights))
        sums.weights[plane] += weights.sum(0)
        sums.freq_moments[plane] += (samples.freq_hz[:, None] * weights).sum(0)
        values = np.hstack([samples.values * weights, weights][: 1 + job.psf])
        waiting[plane].append((plan_uvw(samples.uvw), values))
        counts[plane] += len(values)
        while counts.total() >= batch_samples(job.shape):
            fullest = counts.most_common(1)[0][0]
            _invert(job, fullest, waiting.pop(fullest), sums)
            del counts[fullest]
    for plane in counts:
        _invert(job, plane, waiting.pop(plane), sums)
    return sums


def _invert(job: Job, plane: int, batch: list[tuple[Array, Array]], sums: Sums) -> None:
    uvw, values = map(np.concatenate, zip(*batch, strict=True))
    batch.clear()
    plan = make_plan(uvw, SPEED_OF_LIGHT_M_S, job.shape[::-1], job.cell_rad, job.settings)
    images = plan.invert(values[:, None])
    if plane in sums.images:
        images += sums.images[plane]
    sums.images[plane] = images
