"""The primary beam as an image sees it: its weighted mean over baselines, times and channels."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rascil_hankel.beams.model import BeamModel
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.pixel_grid import PixelGrid
from rascil_hankel.formats.directions import PhaseCentre
from rascil_hankel.formats.jones import conjugate_transposed, matrix_product
from rascil_hankel.imaging.effects import coupling
from rascil_hankel.imaging.effects.coupling import LINEAR, STOKES
from rascil_hankel.imaging.effects.instrument import Seen
from rascil_hankel.imaging.effects.mosaic import Box

_CHANNEL_SHARE = 0.04  # of the frequency, in one step
_LEAST_NODES = 8
_MARGIN_NODES = 3  # around a facet, so that its splines do not end within it
_MOST_NODES = 384  # along a side


class Patch(NamedTuple):
    """A rectangle of a grid's nodes, whose values are a stretch of an array's last axis."""

    x: Array  # in pixels
    y: Array
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.x) * len(self.y)

    def enlarged(self, values: Array, x: Array, y: Array, dtype: type = np.float32) -> Array:
        """The values at the pixels [..., y, x], by cubic splines."""
        along_y: Array = _splines(self.y, y).astype(dtype)
        return along_y @ (self._as_grid(values) @ _splines(self.x, x).T).astype(dtype)

    def at(self, values: Array, x: Array, y: Array) -> Array:
        """The values at some single pixels."""
        return ((_splines(self.y, y) @ self._as_grid(values)) * _splines(self.x, x)).sum(1)

    def _as_grid(self, values: Array) -> Array:
        shape = *values.shape[:-1], len(self.y), len(self.x)
        return values[..., self.start : self.end].reshape(shape)


class BeamNodes:
    """A coarse grid over the image, on which the beam is evaluated.

    Alone it is one patch. Under a facet beam each facet has a patch around its box, and then one
    value more for its own direction. All are as that facet's gains see them.
    """

    def __init__(self, grid: PixelGrid, centre: PhaseCentre, detail_rad: float) -> None:
        sides = np.multiply(grid.shape, grid.cell_rad) / detail_rad
        counts = np.clip(np.ceil(sides) + 1, _LEAST_NODES, _MOST_NODES).astype(int)
        x, y = (
            np.linspace(0, max(n - 1, 1), count)
            for n, count in zip(grid.shape, counts, strict=True)
        )
        l, m = (cosines.ravel() for cosines in np.meshgrid(*grid.cosines_at(x, y)))
        #: Those in which the beam is evaluated, as [direction, (RA, Dec)].
        self.directions = np.column_stack(centre.nearest_direction_of(l, m))
        self.patches = [Patch(x, y, 0)]
        #: Under a facet beam, for each value: the numbers of its facet's direction, and of its own.
        self.pairs: Array | None = None

    @property
    def value_count(self) -> int:
        return len(self.directions) if self.pairs is None else self.pairs.shape[1]

    def divide(self, boxes: Sequence[Box], directions: Array) -> None:
        """Make a patch for each facet."""
        x, y, _ = self.patches.pop()
        numbers = np.arange(len(self.directions)).reshape(len(y), len(x))
        pairs = []
        for direction, box in enumerate(boxes, numbers.size):
            rows, columns = _around(y, box.rows), _around(x, box.columns)
            start = self.patches[-1].end + 1 if self.patches else 0
            self.patches.append(Patch(x[columns], y[rows], start))
            places = np.append(numbers[rows, columns], direction)
            pairs.append(np.broadcast_arrays(direction, places))
        self.pairs = np.concatenate(pairs, 1)
        self.directions = np.concatenate([self.directions, directions])


def _around(nodes: Array, pixels: slice) -> slice:
    first, end = nodes.searchsorted([pixels.start, pixels.stop])
    return slice(max(first - _MARGIN_NODES, 0), end + _MARGIN_NODES)


def _splines(nodes: Array, places: Array) -> Array:
    from scipy.interpolate import CubicSpline  # slow to import

    return np.asarray(CubicSpline(nodes, np.eye(len(nodes)))(places))


def summed_mueller(beam: BeamModel, seen: Seen, weights: Array, nodes: BeamNodes) -> Array:
    """The sum of W M as [Stokes, Stokes, value]. Under a facet beam, M is that of J_facet^H J."""
    moments = np.zeros((nodes.value_count, beam.elements, beam.elements), np.complex64)
    for time_s, freq_hz, of_baselines in _weighted_steps(seen, weights, beam.steady_s):
        at_time = beam.jones(np.array([time_s]), freq_hz, nodes.directions)[0]
        for of_antennas, pair_weights in zip(at_time, of_baselines, strict=True):
            jones = of_antennas[: len(pair_weights)].astype(np.complex64)
            if nodes.pairs is not None:
                facets, places = nodes.pairs
                jones = matrix_product(conjugate_transposed(jones)[:, facets], jones[:, places])
            if len(jones) == 1:
                pair_weights = pair_weights.sum(keepdims=True)
            seconds = np.tensordot(pair_weights.astype(np.complex64), jones.conj(), 1)
            moments += jones.transpose(1, 2, 0) @ seconds.swapaxes(0, 1)
    tensor = coupling.coupling_of(STOKES, LINEAR, beam.elements, LINEAR).tensor
    return np.tensordot(tensor, moments, ((2, 3), (1, 2))).real


def _weighted_steps(
    seen: Seen, weights: Array, step_s: float
) -> Iterator[tuple[float, Array, Array]]:
    """Each step's mean time, mean frequencies, and weights [frequency, antenna, antenna]."""
    antennas = seen.antennas.max() + 1
    baselines = seen.antennas[:, 0].astype(np.int64) * antennas + seen.antennas[:, 1]
    times_s = seen.times_s[seen.time_numbers]
    time_steps = np.floor((times_s - seen.times_s[0]) / step_s)
    channel_steps = np.floor(np.log(seen.freq_hz / seen.freq_hz.min()) / _CHANNEL_SHARE)
    members = (channel_steps[:, None] == np.unique(channel_steps)).astype(weights.dtype)
    for step in np.unique(time_steps):
        rows = np.flatnonzero(time_steps == step)
        of_samples = weights[rows]
        of_channels = of_samples.sum(0, dtype=float)[:, None] * members
        if not (is_live := of_channels.any(0)).any():
            continue
        freq_hz = seen.freq_hz @ of_channels[:, is_live] / of_channels[:, is_live].sum(0)
        of_rows = (of_samples @ members[:, is_live]).T
        pairs = np.array([np.bincount(baselines[rows], each, antennas**2) for each in of_rows])
        time_s = float(np.average(times_s[rows], weights=of_rows.sum(0, dtype=float)))
        yield time_s, freq_hz, pairs.reshape(-1, antennas, antennas)
