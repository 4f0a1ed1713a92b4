"""One batch's way to its images: its weights, its operator, and the sums that it gives."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rascil_hankel.compiled.arguments import AnyComplexes3, AnyReals3, Doubles2
from rascil_hankel.compiled.jit import loop
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.imaging.batches import Batch, joined
from rascil_hankel.imaging.job import ImagingJob
from rascil_hankel.imaging.operator import Operator, central_source
from rascil_hankel.imaging.selection import Tally, WindowSamples


@dataclass
class Sum:
    """Of some samples of one plane."""

    weights: Array  # [polarisation]
    freq_moment: float = 0.0  # the sum of weight x frequency
    #: The polarisations and then their PSFs, each over its own sum of weights.
    images: Array | None = None
    tally: Tally = field(default_factory=Tally)
    #: With a PSF, [(the sum of w |V|^2, that of w^2 |V|^2), polarisation], where w sums to one.
    squares: Array | float = 0.0

    def __add__(self, other: "Sum") -> "Sum":
        weights, images = self.weights + other.weights, self.images
        shares = other.weights / np.where(weights > 0, weights, 1)
        powers = np.array([[1], [2]])
        squares = self.squares * (1 - shares) ** powers + other.squares * shares**powers
        if images is None or other.images is None:
            images = other.images if images is None else images
        else:
            images = other.images - images
            images *= np.resize(shares, len(images))[:, None, None]
            images += self.images
        freq_moment = self.freq_moment + other.freq_moment
        return Sum(weights, freq_moment, images, self.tally + other.tally, squares)


class Gridding:
    """A batch's operator and weights. It takes the samples out of the batch, to save memory."""

    def __init__(self, job: ImagingJob, batch: Batch) -> None:
        self.plane, self.is_last = batch.plane, batch.is_last
        self._operator: Operator | None = None
        windows = [joined(parts) for parts in batch.windows.values()]
        self._sum = _weigh(job, windows, batch.factors)
        if not self._sum.tally.imaged:
            return
        is_tuned = job.settings.method == "auto"
        #: The data's values and, if there is to be a PSF, those of its source.
        self._values: list[Array] = []
        if job.psf:
            self._sum.squares = np.zeros((2, len(self._sum.weights)))
            for samples in windows:
                _add_squares(samples.values, samples.weights, self._sum.squares)
            sources = [_as_source(job, samples) for samples in windows]
            self._values.append(_as_one(sources, is_tuned)[0].values)
        whole, labels = _as_one(windows, is_tuned)
        self._values.insert(0, whole.values)
        mask: Any = (
            whole.weights[..., 0] > 0 if whole.weights.shape[-1] == 1 else whole.weights.any(-1)
        )
        self._operator = Operator(
            job.grid, job.settings, whole.uvw_m, whole.freq_hz, mask, **labels
        )
        self._weights = whole.weights

    @property
    def nbytes(self) -> int:
        """What it keeps after its first use."""
        return self._operator.nbytes + self._weights.nbytes if self._operator else 0

    def invert(self) -> Sum:
        """The images of the data. This must be its first use, since every use frees the values."""
        if not self._operator:
            return self._sum
        pols, dtype = self._weights.shape[-1], self._values[0].real.dtype
        images = np.zeros((len(self._values) * pols, *self._operator.image_shape), dtype)
        for first in range(0, len(images), pols):
            self._operator.adjoint(self._values.pop(0), self._weights, images[first : first + pols])
        return replace(self._sum, images=images)

    def normal(self, models: Mapping[int, Array]) -> Sum:
        """The images of the visibilities of its plane's model."""
        self._values = []
        if not self._operator:
            return self._sum
        return replace(self._sum, images=self._operator.normal(models[self.plane], self._weights))


def _weigh(job: ImagingJob, windows: list[WindowSamples], factors: Array | None) -> Sum:
    """In place. The weights come to sum to one, which keeps the image within single precision."""
    grid, pols = job.weight_grid, len(job.selection.polarisations)
    gridded = selected = _count(windows)
    if job.weighting.scheme != "natural" and selected:
        if factors is None:
            density = grid.empty(pols)
            for samples in windows:
                grid.add(density, samples)
            factors = grid.to_factors(density)
        for samples in windows:
            grid.apply(factors, samples)
        gridded = _count(windows)
    imaged = gridded
    if job.weighting.has_taper:
        for samples in windows:
            job.weighting.taper(samples)
        imaged = _count(windows)
    dropped = Counter(
        {"beyond the weighting grid": selected - gridded, "tapered away": gridded - imaged}
    )
    total = Sum(np.zeros(pols), tally=Tally(imaged, dropped))
    for samples in windows:
        by_channel = samples.weights.sum(0, float)
        total.weights += by_channel.sum(0)
        total.freq_moment += samples.freq_hz @ by_channel.sum(1)
    divisors = np.where(total.weights > 0, total.weights, 1)
    for samples in windows:
        np.divide(samples.weights, divisors, out=samples.weights)
    return total


@loop
def _add_squares(values: AnyComplexes3, weights: AnyReals3, sums: Doubles2) -> None:
    for pol in range(values.shape[2]):
        power = variance = 0.0
        for row in range(values.shape[0]):
            for channel in range(values.shape[1]):
                value = np.complex128(values[row, channel, pol])
                weight = np.float64(weights[row, channel, pol])
                square = weight * (value.real * value.real + value.imag * value.imag)
                power += square
                variance += weight * square
        sums[0, pol] += power
        sums[1, pol] += variance


def _count(windows: list[WindowSamples]) -> int:
    return sum(int(np.count_nonzero(samples.weights > 0)) for samples in windows)


def _as_source(job: ImagingJob, samples: WindowSamples) -> WindowSamples:
    """With the values of a source of 1 Jy at the image's centre."""
    source = central_source(
        job.grid, job.settings, samples.uvw_m, samples.per_metre, samples.values
    )
    return samples._replace(values=source)


def _as_one(windows: list[WindowSamples], tuned: bool) -> tuple[WindowSamples, dict[str, Any]]:
    """The windows' samples for one operator, and their labels. It empties the list."""
    if len(windows) == 1:
        return windows[0], {"baselines": windows[0].baselines, "times": windows.pop().times}
    if not tuned:  # the paper's plans take no windows, so each sample becomes a row
        windows[:] = map(_in_wavelengths, windows)
        return joined(windows), {}
    lists: Any = [samples.freq_hz for samples in windows]
    numbers = np.arange(len(windows)).repeat([len(samples.uvw_m) for samples in windows])
    windows[:] = (s._replace(values=_flat(s.values), weights=_flat(s.weights)) for s in windows)
    whole = joined(windows)._replace(freq_hz=lists)
    return whole, {"baselines": whole.baselines, "times": whole.times, "windows": numbers}


def _flat(cells: Array) -> Array:
    return cells.reshape(-1, cells.shape[2])


def _in_wavelengths(samples: WindowSamples) -> WindowSamples:
    rows, channels = np.nonzero(samples.weights.any(2))
    uvw, at = samples.uvw_m[rows] * samples.per_metre[channels, None], (rows, channels, None)
    return WindowSamples(
        uvw, rows, rows, np.array([SPEED_OF_LIGHT_M_S]), samples.values[at], samples.weights[at]
    )
