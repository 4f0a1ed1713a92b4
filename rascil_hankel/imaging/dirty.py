"""The dirty image and the PSF of a file, from a batch of samples at a time."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile
from operator import add
from threading import Event
from typing import Any

import numpy as np

from rascil_hankel.compiled.phase import rotate
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S, n_minus_one
from rascil_hankel.core.settings import Settings
from rascil_hankel.formats.fits_image import SkyImage
from rascil_hankel.formats.observation import Block
from rascil_hankel.imaging.batches import Batch, batch_bytes, batches, joined, one_ahead
from rascil_hankel.imaging.selection import Samples, Selection, Tally
from rascil_hankel.imaging.weighting import WeightGrid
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
    centre: tuple[float, float] = (0.0, 0.0)  # l and m
    memory_mb: int | None = None

    @property
    def planes(self) -> tuple[int, int]:
        return self.selection.planes, len(self.selection.polarisations)


@dataclass
class Sums:
    """Of some blocks, by plane and polarisation."""

    weights: Array
    freq_moments: Array  # the sum of weight x frequency
    #: For each plane, the polarisations and then their PSFs, each over its own sum of weights.
    images: dict[int, Array] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)

    def __add__(self, other: "Sums") -> "Sums":
        weights, moments = self.weights + other.weights, self.freq_moments + other.freq_moments
        images = self.images | other.images
        for plane in self.images.keys() & other.images:
            shares = np.divide(
                other.weights[plane],
                weights[plane],
                np.zeros(weights.shape[1]),
                where=weights[plane] > 0,
            )
            images[plane] = other.images[plane] - self.images[plane]
            images[plane] *= np.resize(shares, len(images[plane]))[:, None, None]
            images[plane] += self.images[plane]
        return Sums(weights, moments, images, self.tally + other.tally)


def needs_double(settings: Settings) -> bool:
    """For the values on their way. Sums over batches add to their rounding."""
    return settings.method == "auto" and (
        settings.epsilon < 10 * _SINGLE_PRECISION_EPSILON or settings.precision == "double"
    )


def plan_centre(centre: tuple[float, float]) -> tuple[float, float]:
    return centre[1], -centre[0]


def plan_uvw(uvw: Array) -> Array:
    """A file's sum has exp(-2 pi i ...), and its l falls as x grows. A plan's axes are [y, x]."""
    return uvw[:, [1, 0, 2]] * [-1, 1, -1]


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
    shape, dtype = (1 + job.psf, planes, pols, *job.shape[::-1]), "f4" if single else "f8"
    if planes == 1:  # fresh memory is slow to touch
        pixels = sums.images.pop(0).astype(dtype, copy=False).reshape(shape)
    else:
        pixels = np.empty(shape, dtype)
        for plane in list(sums.images):
            pixels[:, plane] = sums.images.pop(plane).reshape(shape[0], *shape[2:])
    pixels[:, sums.weights == 0] = np.nan
    (freq_hz, widths_hz), total = selection.bands(), sums.weights.sum(1)
    np.divide(sums.freq_moments.sum(1), total, out=freq_hz, where=total > 0)
    beams = _beams(pixels[1], sums.weights, job.cell_rad) if job.psf else {}
    observation, cell_rad = selection.observation, (job.cell_rad, job.cell_rad)
    image = SkyImage(
        pixels[0],
        cell_rad,
        observation.centre,
        selection.polarisations,
        freq_hz,
        widths_hz,
        observation.description._replace(rest_hz=selection.rest_hz),
        centre=job.centre,
        beams=beams,
        spans_hz=selection.spans_hz(),
    )
    return [replace(image, pixels=cube) for cube in pixels], sums


def _beams(psfs: Array, weights: Array, cell_rad: float) -> dict[tuple[int, int], Any]:
    from rascil_hankel.imaging.beam import fit_beam  # SciPy's solvers are slow to import

    return {
        (plane, pol): fit_beam(psfs[plane, pol], cell_rad)
        for plane, pol in np.argwhere(weights).tolist()
    }


def _each(
    selection: Selection, blocks: Iterable[Block], tally: Tally
) -> Iterator[tuple[int, Samples]]:
    for block in blocks:
        yield from selection.samples(block, tally)


def _tally(selection: Selection, blocks: Iterable[Block]) -> Tally:
    tally = Tally()
    if sum(samples.weights.any() for _, samples in _each(selection, blocks, tally)):
        raise ValueError("every baseline has zero length, so --scale cannot be chosen: give it")
    return tally


def _longest_baseline(selection: Selection, blocks: Iterable[Block]) -> float:
    longest = 0.0
    for _, samples in _each(selection, blocks, Tally()):
        per_metre = (samples.weights.any(2) * samples.per_metre).max(1)
        u, v, _ = samples.uvw_m[per_metre > 0].T
        longest = (np.hypot(u, v) * per_metre[per_metre > 0]).max(initial=longest)
    return float(longest)


def _density(job: Job, blocks: Iterable[Block]) -> Array:
    grid = WeightGrid(job.shape, job.cell_rad)
    density = np.zeros((*job.planes, grid.size))
    for plane, samples in _each(job.selection, blocks, Tally()):
        cells = grid.cells(samples.uvw_m, samples.per_metre).ravel()
        for pol, own in enumerate(density[plane]):
            np.add.at(own, cells, samples.weights[..., pol].astype(float).ravel())
    return density


def _image(job: Job, factors: Array | None, blocks: Iterable[Block]) -> Sums:
    sums, tally, stop = Sums(np.zeros(job.planes), np.zeros(job.planes)), Tally(), Event()
    parts = _weighted(job, factors, takewhile(lambda _: not stop.is_set(), blocks), tally)
    with closing(one_ahead(batches(parts, batch_bytes(job.memory_mb, job.shape)), stop)) as read:
        for plane, batch in read:
            sums += _invert(job, plane, batch)
    sums.tally = tally
    return sums


def _weighted(
    job: Job, factors: Array | None, blocks: Iterable[Block], tally: Tally
) -> Iterator[tuple[int, Hashable, Samples]]:
    """Each part's plane, window and samples, with their imaging weights."""
    grid = WeightGrid(job.shape, job.cell_rad)
    for block in blocks:
        for plane, samples in job.selection.samples(block, tally):
            weights = samples.weights
            imaged = selected = int(np.count_nonzero(weights > 0))
            if factors is not None:
                weights *= factors[plane].T[grid.cells(samples.uvw_m, samples.per_metre)]
                imaged = int(np.count_nonzero(weights > 0))
            tally.imaged += imaged
            tally.dropped["beyond the weighting grid"] += selected - imaged
            if imaged:
                yield plane, (block.window.file, block.window.number), samples


def _invert(job: Job, plane: int, batch: Batch) -> Sums:
    sums, windows = (
        Sums(np.zeros(job.planes), np.zeros(job.planes)),
        [joined(parts) for parts in batch.values()],
    )
    for samples in windows:
        by_channel = samples.weights.sum(0, float)
        sums.weights[plane] += by_channel.sum(0)
        sums.freq_moments[plane] += samples.freq_hz @ by_channel
    for number, samples in enumerate(windows):
        # The image is then normalised as it is made, and within the range of single precision.
        np.divide(
            samples.weights,
            np.where(sums.weights[plane] > 0, sums.weights[plane], 1),
            out=samples.weights,
        )
        samples = samples._replace(uvw_m=plan_uvw(samples.uvw_m))
        windows[number] = _with_psf(job, samples) if job.psf else samples
    del samples
    whole, layout = _as_one(windows, job.settings.method == "auto")
    mask = whole.weights[..., 0] > 0 if whole.weights.shape[-1] == 1 else whole.weights.any(-1)
    geometry = job.shape[::-1], job.cell_rad, job.settings
    plan = make_plan(
        whole.uvw_m, whole.freq_hz, *geometry, centre=plan_centre(job.centre), mask=mask, **layout
    )
    sums.images[plane] = plan.invert(whole.values, whole.weights)
    return sums


def _with_psf(job: Job, samples: Samples) -> Samples:
    """More planes, of a source of 1 Jy at the image's centre."""
    ones = np.ones_like(samples.values)
    if any(job.centre):
        depth = float(n_minus_one(np.dot(job.centre, job.centre))) * job.settings.do_wstacking
        ones *= 1 + depth * job.settings.divide_by_n
        rotate(
            ones,
            samples.uvw_m,
            samples.per_metre,
            -np.array([*plan_centre(job.centre), depth]),
            ones,
            Team(),
        )
    return samples._replace(
        values=np.dstack([samples.values, ones]), weights=np.dstack([samples.weights] * 2)
    )


def _as_one(windows: list[Samples], tuned: bool) -> tuple[Samples, dict[str, Any]]:
    """For one plan, with its other arguments. Empties the list."""
    if len(windows) == 1:
        return windows[0], {"baselines": windows[0].baselines, "times": windows.pop().times}
    if not tuned:  # the paper's plans take no windows, so each sample becomes a row
        windows[:] = map(_in_wavelengths, windows)
        return joined(windows), {}
    lists: Any = [samples.freq_hz for samples in windows]
    numbers = np.arange(len(windows)).repeat([len(samples.uvw_m) for samples in windows])
    planes = -1, windows[0].values.shape[2]
    windows[:] = (
        s._replace(values=s.values.reshape(planes), weights=s.weights.reshape(planes))
        for s in windows
    )
    whole = joined(windows)._replace(freq_hz=lists)
    return whole, {"baselines": whole.baselines, "times": whole.times, "windows": numbers}


def _in_wavelengths(samples: Samples) -> Samples:
    rows, channels = np.nonzero(samples.weights.any(2))
    uvw, at = samples.uvw_m[rows] * samples.per_metre[channels, None], (rows, channels, None)
    return Samples(
        uvw, rows, rows, np.array([SPEED_OF_LIGHT_M_S]), samples.values[at], samples.weights[at]
    )
