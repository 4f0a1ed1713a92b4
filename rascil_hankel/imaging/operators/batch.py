"""One batch's weights and operator, and the images that they give."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rascil_hankel.compiled.arguments import AnyComplexes3, AnyReals3, Doubles, Doubles2
from rascil_hankel.compiled.jit import loop
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.imaging.operators.factory import make_operator
from rascil_hankel.imaging.operators.protocol import Coordinates, Operator
from rascil_hankel.imaging.reading.batches import Batch
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.reading.selection import Samples, joined
from rascil_hankel.imaging.reading.tally import Tally
from rascil_hankel.imaging.weighting.factors import weigh


@dataclass
class PlaneImages:
    """The images of some or all of a plane's samples. Those of two batches can be added."""

    weights: Array  # [polarisation]: their sum
    freq_moment: float  # the sum of weight x frequency
    tally: Tally
    #: For a clean, with weights w that sum to one: [(sum of w |V|^2, of w^2 |V|^2), polarisation].
    squares: Array
    #: [(the data's, the PSF), polarisation, y, x], each over its own sum of weights.
    pixels: Array | None = None

    def __add__(self, other: "PlaneImages") -> "PlaneImages":
        weights = self.weights + other.weights
        shares = other.weights / np.where(weights > 0, weights, 1)
        powers = np.array([[1], [2]])
        squares = self.squares * (1 - shares) ** powers + other.squares * shares**powers
        if self.pixels is None or other.pixels is None:
            pixels = other.pixels if self.pixels is None else self.pixels
        else:
            pixels = other.pixels - self.pixels
            pixels *= shares[:, None, None]
            pixels += self.pixels
        freq_moment = self.freq_moment + other.freq_moment
        return PlaneImages(weights, freq_moment, self.tally + other.tally, squares, pixels)


class WeightedBatch:
    """A batch's operator and weights. It takes the samples out of the batch, to save memory."""

    def __init__(self, job: Job, batch: Batch) -> None:
        self.plane = batch.plane
        self.is_last = batch.is_last
        self._job = job
        self._operator: Operator | None = None
        listed = [samples for of_window in batch.windows.values() for samples in of_window]
        sums, tally = weigh(job, listed, batch.factors)
        squares = _normalise(listed, sums.weights)
        del listed
        self._sums = PlaneImages(sums.weights, sums.freq_moment, batch.tally + tally, squares)
        windows = [joined(of_window) for of_window in batch.windows.values()]
        if tally.imaged:
            coordinates, values, self._weights = _as_one(windows, job.settings.method == "auto")
            self._values: Array | None = values
            self._operator = make_operator(job.grid, job.settings, coordinates)

    @property
    def nbytes(self) -> int:
        """The memory that it keeps after its first use."""
        return self._operator.nbytes + self._weights.nbytes if self._operator else 0

    def dirty(self) -> PlaneImages:
        """The images of the data. This must be its first use, since every use frees the values."""
        if not self._operator or self._values is None:
            return self._sums
        shape = 2 if self._job.has_psf else 1, self._weights.shape[-1], *self._job.shape[::-1]
        pixels = np.zeros(shape, self._values.real.dtype)
        self._operator.adjoint(self._values, self._weights, pixels[0])
        self._values = None
        if self._job.has_psf:
            self._operator.psf(self._weights, pixels[1])
        return replace(self._sums, pixels=pixels)

    def normal(self, model: Array, pols: Any) -> PlaneImages:
        """The images of a model of some polarisations, in place of the data."""
        self._values = None
        whole = self._sums
        sums = replace(whole, weights=whole.weights[pols], squares=whole.squares[:, pols])
        if not self._operator:
            return sums
        return replace(sums, pixels=self._operator.normal(model, self._weights[..., pols])[None])


def _normalise(listed: list[Samples], sums: Array) -> Array:
    """Make the weights sum to one, which keeps an image within single precision.

    Returns the `squares` of `PlaneImages`.
    """
    factors = 1 / np.where(sums > 0, sums, 1)
    squares = np.zeros((len(listed), 2, len(sums)))
    for samples, own in zip(listed, squares, strict=True):
        _scale(samples.values, samples.weights, factors, own)
    return squares.sum(0)


@loop
def _scale(values: AnyComplexes3, weights: AnyReals3, factors: Doubles, squares: Doubles2) -> None:
    for pol in range(values.shape[2]):
        power = variance = 0.0
        for row in range(values.shape[0]):
            for channel in range(values.shape[1]):
                value = np.complex128(values[row, channel, pol])
                weight = np.float64(weights[row, channel, pol]) * factors[pol]
                weights[row, channel, pol] = weight
                square = weight * (value.real * value.real + value.imag * value.imag)
                power += square
                variance += weight * square
        squares[0, pol] = power
        squares[1, pol] = variance


def _as_one(windows: list[Samples], takes_windows: bool) -> tuple[Coordinates, Array, Array]:
    """The windows' coordinates, values and weights for one operator. It empties the list."""
    freq_hz: Any = [samples.freq_hz for samples in windows]
    numbers = None
    if len(windows) > 1 and takes_windows:
        numbers = np.arange(len(windows)).repeat([len(samples.uvw_m) for samples in windows])
        windows[:] = map(_along_one_axis, windows)
    elif len(windows) > 1:
        windows[:] = map(_in_wavelengths, windows)
    whole = joined(windows)
    weights = whole.weights
    coordinates = Coordinates(
        uvw_m=whole.uvw_m,
        antennas=whole.antennas,
        times=whole.times,
        freq_hz=whole.freq_hz if numbers is None else freq_hz,
        correlations=whole.correlations,
        mask=weights[..., 0] > 0 if weights.shape[-1] == 1 else np.asarray(weights.any(-1)),
        windows=numbers,
    )
    return coordinates, whole.values, weights


def _along_one_axis(samples: Samples) -> Samples:
    shape = -1, samples.values.shape[2]
    return samples._replace(
        values=samples.values.reshape(shape), weights=samples.weights.reshape(shape)
    )


def _in_wavelengths(samples: Samples) -> Samples:
    """Each sample as a row of its own, since the paper's plans take no windows."""
    rows, channels = np.nonzero(samples.weights.any(2))
    return samples._replace(
        uvw_m=samples.uvw_m[rows] * samples.per_metre[channels, None],
        antennas=samples.antennas[rows],
        times=samples.times[rows],
        freq_hz=np.array([SPEED_OF_LIGHT_M_S]),
        values=samples.values[rows, channels, None],
        weights=samples.weights[rows, channels, None],
    )
