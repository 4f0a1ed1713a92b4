"""One batch's weights and operator, and the images that they give."""

from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import chain
from typing import Any

import numpy as np

from rascil_hankel.compiled.arguments import AnyComplexes3, AnyReals3, Doubles, Doubles2
from rascil_hankel.compiled.jit import loop
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.imaging.effects.mean_beam import summed_mueller
from rascil_hankel.imaging.effects.response import Response
from rascil_hankel.imaging.operators.faceted import FacetOperator
from rascil_hankel.imaging.operators.factory import make_operator
from rascil_hankel.imaging.operators.protocol import Coordinates, Operator
from rascil_hankel.imaging.reading.batches import Batch
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.reading.selection import Samples, in_pieces, joined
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
    #: Weighted means over the samples, by name, as [polarisation, ...]: the images, and what is
    #: needed to correct them. One that serves all polarisations has a single entry.
    means: dict[str, Array] = field(default_factory=dict)
    response: Response | None = None  # once all the samples are in

    def __add__(self, other: "PlaneImages") -> "PlaneImages":
        weights = self.weights + other.weights
        shares = other.weights / np.where(weights > 0, weights, 1)
        powers = np.array([[1], [2]])
        squares = self.squares * (1 - shares) ** powers + other.squares * shares**powers
        means = self.means | other.means
        for name in self.means.keys() & other.means.keys():
            mean = other.means[name] - self.means[name]
            np.moveaxis(mean, 0, -1)[...] *= (
                shares if len(mean) == len(shares) else other.weights.sum() / weights.sum()
            )
            mean += self.means[name]
            means[name] = mean
        freq_moment = self.freq_moment + other.freq_moment
        return PlaneImages(weights, freq_moment, self.tally + other.tally, squares, means)


class WeightedBatch:
    """A batch's operator and weights. It takes the samples out of the batch, to save memory."""

    def __init__(self, job: Job, batch: Batch) -> None:
        self.plane = batch.plane
        self.is_last = batch.is_last
        self.share_read = batch.share_read
        self._job = job
        self._operator: Operator | None = None
        pieces = in_pieces(chain.from_iterable(batch.windows.values()))
        with Team(job.threads) as team:
            sums, tally = weigh(job, pieces, batch.factors, team)
            squares = _normalise(pieces, sums.weights, team)
            self._shares_weights = all(team.map(_has_one_weight, pieces))
        del pieces
        self._sums = PlaneImages(sums.weights, sums.freq_moment, batch.tally + tally, squares)
        windows = [joined(of_window) for of_window in batch.windows.values()]
        if tally.imaged:
            takes_windows = job.settings.method == "auto"
            self._coordinates, values, self._weights = _as_one(windows, takes_windows)
            self._values: Array | None = values
            self._operator = make_operator(
                job.grid, job.effects.facets, job.settings, self._coordinates
            )

    @property
    def nbytes(self) -> int:
        """The memory that it keeps after its first use."""
        return self._operator.nbytes + self._weights.nbytes if self._operator else 0

    def dirty(self) -> PlaneImages:
        """The images of the data. This must be its first use, since every use frees the values."""
        job = self._job
        operator = self._operator
        if not operator or self._values is None:
            return self._sums
        real = self._values.real.dtype.type
        pols = self._weights.shape[-1]
        means = {"dirty": np.zeros((pols, *operator.image_shape), real)}
        operator.adjoint(self._values, self._weights, means["dirty"])
        self._values = None
        if job.has_psf:
            weights = self._weights[..., :1] if self._shares_weights else self._weights
            psfs = np.zeros((weights.shape[-1], *job.shape[::-1]), real)
            operator.psf(weights, psfs)
            if len(psfs) < pols:  # one serves them all
                psfs = np.broadcast_to(psfs, (pols, *psfs.shape[1:]))
            means["psf"] = psfs
        if isinstance(operator, FacetOperator):
            means["squared gains"] = operator.squared_gains(self._weights, real)
        if cells := job.effects.cells:
            means["cell-psfs"] = np.zeros((pols, cells.mosaic.size), real)
            of_cells = FacetOperator(cells, job.settings, self._coordinates, for_psfs=True)
            of_cells.own_psfs(self._weights, means["cell-psfs"])
        if job.effects.beam_nodes:
            means["beam"] = self._mean_beam()[None]
        del self._coordinates
        return replace(self._sums, means=means)

    def _mean_beam(self) -> Array:
        effects = self._job.effects
        assert effects.instrument and effects.beam_nodes
        weights = self._weights
        if len(sums := self._sums.weights) > 1:
            weights = weights @ (sums / sums.sum()).astype(weights.dtype)[:, None]
        windows = zip(self._coordinates.by_window(), self._coordinates.split(weights), strict=True)
        muellers = (
            summed_mueller(
                beam=effects.instrument.beams[window.origins[0].file],
                seen=window.seen(),
                weights=window_weights[..., 0],
                nodes=effects.beam_nodes,
            )
            for window, window_weights in windows
        )
        return reduce(np.add, muellers)

    def normal(self, model: Array, pols: Any) -> PlaneImages:
        """The images of a model of some polarisations, in place of the data."""
        self._values = None
        whole = self._sums
        sums = replace(whole, weights=whole.weights[pols], squares=whole.squares[:, pols])
        if not self._operator:
            return sums
        return replace(
            sums, means={"dirty": self._operator.normal(model, self._weights[..., pols])}
        )


def _has_one_weight(samples: Samples) -> bool:
    """Whether all polarisations have the same weights, and so the same PSF."""
    first, *others = np.moveaxis(samples.weights, 2, 0)
    return all(np.array_equal(first, other) for other in others)


def _normalise(listed: list[Samples], sums: Array, team: Team) -> Array:
    """Make the weights sum to one, which keeps an image within single precision.

    Returns the `squares` of `PlaneImages`.
    """
    factors = 1 / np.where(sums > 0, sums, 1)
    sampled = listed[0].values.shape[2] if listed else len(sums)
    squares = np.zeros((len(listed), 2, sampled))

    def scale(number: int) -> None:
        _scale(listed[number].values, listed[number].weights, factors, squares[number])

    team.map(scale, range(len(listed)))
    imaged, leaked = np.split(squares.sum(0), [len(sums)], 1)
    # A model fits the samples that it leaks into as well, but their noise is not in its image.
    return (imaged + leaked.sum(1, keepdims=True) / len(sums)) * [[1], [len(sums) / sampled]]


@loop
def _scale(values: AnyComplexes3, weights: AnyReals3, factors: Doubles, squares: Doubles2) -> None:
    """Values beyond the image's polarisations take the first one's weights, once those are made."""
    for pol in range(values.shape[2]):
        power = variance = 0.0
        is_imaged = pol < len(factors)
        place = pol if is_imaged else 0
        factor = factors[pol] if is_imaged else 1.0
        for row in range(values.shape[0]):
            for channel in range(values.shape[1]):
                value = np.complex128(values[row, channel, pol])
                weight = np.float64(weights[row, channel, place]) * factor
                weights[row, channel, place] = weight
                square = weight * (value.real * value.real + value.imag * value.imag)
                power += square
                variance += weight * square
        squares[0, pol] = power
        squares[1, pol] = variance


def _as_one(windows: list[Samples], takes_windows: bool) -> tuple[Coordinates, Array, Array]:
    """The windows' coordinates, values and weights for one operator. It empties the list."""
    freq_hz: Any = [samples.freq_hz for samples in windows]
    origins = tuple(samples.window for samples in windows)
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
        origins=origins,
        mask=reduce(np.logical_or, (each > 0 for each in np.moveaxis(weights, -1, 0))),
        windows=numbers,
    )
    return coordinates, whole.values, weights


def _along_one_axis(samples: Samples) -> Samples:
    return samples._replace(
        values=samples.values.reshape(-1, samples.values.shape[2]),
        weights=samples.weights.reshape(-1, samples.weights.shape[2]),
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
