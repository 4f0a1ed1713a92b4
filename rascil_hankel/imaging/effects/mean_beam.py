"""The primary beam as an image sees it: its weighted mean over baselines, times and channels."""

import math
from collections.abc import Iterator

import numpy as np

from rascil_hankel.beams.model import BeamModel
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.pixel_grid import PixelGrid
from rascil_hankel.formats.directions import PhaseCentre
from rascil_hankel.formats.jones import squared
from rascil_hankel.imaging.effects import coupling
from rascil_hankel.imaging.effects.coupling import LINEAR, STOKES
from rascil_hankel.imaging.effects.instrument import Seen

_STEP_S = 1200.0
_CHANNEL_SHARE = 0.04  # of the frequency, in one step
_LEAST_NODES = 8
_MOST_NODES = 384  # along a side


class BeamNodes:
    """A coarse grid over the image, on which the beam is evaluated, and some other directions."""

    def __init__(
        self, grid: PixelGrid, centre: PhaseCentre, detail_rad: float, others: Array
    ) -> None:
        sides = np.multiply(grid.shape, grid.cell_rad) / detail_rad
        counts = np.clip(np.ceil(sides) + 1, _LEAST_NODES, _MOST_NODES).astype(int)
        self._x, self._y = (
            np.linspace(0, max(side - 1, 1), count)
            for side, count in zip(grid.shape, counts, strict=True)
        )
        l, m = (cosines.ravel() for cosines in np.meshgrid(*grid.cosines_at(self._x, self._y)))
        on_grid = np.column_stack(centre.nearest_direction_of(l, m))
        self.directions = np.concatenate([on_grid, others])
        self._on_grid = len(on_grid)

    def at_others(self, values: Array) -> Array:
        return values[..., self._on_grid :]

    def enlarged(self, values: Array, x: Array, y: Array, dtype: type = np.float32) -> Array:
        """The values [..., direction] at the pixels [..., y, x], by cubic splines."""
        along_y: Array = _splines(self._y, y).astype(dtype)
        return along_y @ (self._as_grid(values) @ _splines(self._x, x).T).astype(dtype)

    def at(self, values: Array, x: Array, y: Array) -> Array:
        """The values [direction] at some single pixels."""
        return ((_splines(self._y, y) @ self._as_grid(values)) * _splines(self._x, x)).sum(1)

    def _as_grid(self, values: Array) -> Array:
        return values[..., : self._on_grid].reshape(*values.shape[:-1], len(self._y), len(self._x))


def _splines(nodes: Array, places: Array) -> Array:
    from scipy.interpolate import CubicSpline  # slow to import

    return np.asarray(CubicSpline(nodes, np.eye(len(nodes)))(places))


def summed_mueller(
    beam: BeamModel, seen: Seen, weights: Array, directions: Array, is_squared: bool
) -> Array:
    """The sum of W M as [Stokes, Stokes, direction]; or, for Stokes I alone, that of W |M|^2."""
    tensor = coupling.coupling_of(STOKES, LINEAR, beam.elements, LINEAR).tensor
    if is_squared:
        tensor = coupling.trace_coupling(1, beam.elements)
    moments = np.zeros((len(directions), beam.elements, beam.elements), complex)
    step_s = math.inf if beam.is_steady else _STEP_S
    for time_s, freq_hz, of_baselines in _weighted_steps(seen, weights, step_s):
        at_time = beam.jones(np.array([time_s]), freq_hz, directions)[0]
        for jones, pairs in zip(at_time, of_baselines, strict=True):
            firsts = (squared(jones) if is_squared else jones)[: len(pairs)].astype(complex)
            pair_weights = pairs if len(jones) > 1 else pairs.sum(keepdims=True)
            seconds = np.tensordot(pair_weights, firsts.conj(), 1)
            moments += firsts.transpose(1, 2, 0) @ seconds.swapaxes(0, 1)
    return np.einsum("abij,dij->abd", tensor, moments).real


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
