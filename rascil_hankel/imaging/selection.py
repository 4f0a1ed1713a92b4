"""The samples of a file that go into its image."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.imaging.stokes import from_correlations
from rascil_hankel.io.observation import Block, Observation, Rows


class SampleList(NamedTuple):
    """Samples of one plane, from any rows and windows."""

    uvw: Array  # [sample, 3], in wavelengths, as stored
    freq_hz: Array  # [sample]
    values: Array  # [sample, polarisation]
    weights: Array  # [sample, polarisation]; zero for a dropped one


@dataclass(frozen=True)
class Selection:
    observation: Observation
    polarisations: tuple[str, ...] = ("I",)
    planes: int = 1
    uv_range: tuple[float, float] = (0.0, math.inf)  # wavelengths
    autocorrelations: bool = False

    def __post_init__(self) -> None:
        for window in self.observation.windows:
            if not (np.isfinite(window.freq_hz) & (window.freq_hz > 0)).all():
                raise ValueError(f"window {window.number} has a frequency that is not positive")
            for name in self.polarisations:
                from_correlations(name, window.correlations)
        if self.planes > (count := len(self._channels[0])):
            raise ValueError(
                f"--channels-out is {self.planes}, but there are only {count} channels"
            )

    @cached_property
    def _channels(self) -> tuple[Array, Array]:
        """The distinct frequencies in rising order, and their widths."""
        windows = self.observation.windows
        freq_hz, first = np.unique(np.concatenate([w.freq_hz for w in windows]), return_index=True)
        return freq_hz, np.concatenate([w.widths_hz for w in windows])[first]

    @cached_property
    def _first_channels(self) -> Array:
        return np.arange(self.planes + 1) * len(self._channels[0]) // self.planes

    def bands(self) -> tuple[Array, Array]:
        """Each plane's middle frequency and its width. Planes have equal numbers of channels."""
        (freq, widths), first = self._channels, self._first_channels
        low, high = (freq - widths / 2)[first[:-1]], (freq + widths / 2)[first[1:] - 1]
        return (low + high) / 2, high - low

    def samples(self, block: Block, tally: Counter[str]) -> Iterator[tuple[int, SampleList]]:
        """Each plane's samples. `tally` counts them, and the dropped ones by cause."""
        rows, freq_hz = self.observation.read(block), block.window.freq_hz
        values, weights = self._combine(rows, block.window.correlations)
        per_metre = freq_hz / SPEED_OF_LIGHT_M_S
        length = np.outer(np.hypot(rows.uvw_m[:, 0], rows.uvw_m[:, 1]), per_metre)[..., None]
        located = np.isfinite(rows.uvw_m.sum(1))[:, None, None]
        live = np.ones(weights.shape, bool)
        outside = (length < self.uv_range[0]) | (length > self.uv_range[1])
        for cause, dropped in (
            ("flagged", weights <= 0),
            ("NaN or infinite", ~(np.isfinite(values) & np.isfinite(weights) & located)),
            ("autocorrelations", rows.autocorrelation[:, None, None] & (not self.autocorrelations)),
            ("outside the uv range", outside),
        ):
            tally[cause] += int(np.count_nonzero(live & dropped))
            live &= ~dropped
        plane_of = np.searchsorted(self._channels[0][self._first_channels[1:-1]], freq_hz, "right")
        for plane in np.unique(plane_of):
            channels = np.flatnonzero(plane_of == plane)
            row, index = np.nonzero(live[:, channels].any(2))
            at = row, channels[index]
            if len(row):
                uvw = rows.uvw_m[row] * per_metre[at[1], None]
                kept = (np.where(live[at], array[at], 0) for array in (values, weights))
                yield int(plane), SampleList(uvw, freq_hz[at[1]], *kept)

    def _combine(self, rows: Rows, correlations: tuple[str, ...]) -> tuple[Array, Array]:
        """Values and weights, [row, channel, polarisation]. A weight is the least of its hands'."""
        values, weights = [], []
        for name in self.polarisations:
            terms = from_correlations(name, correlations)
            with np.errstate(invalid="ignore", over="ignore"):
                values.append(sum(c * rows.data[..., i].astype(complex) for i, c in terms.items()))
            hands = np.array([rows.weights[..., i] for i in terms], float)
            weights.append(np.where((hands <= 0).any(0), 0, hands.min(0)))
        return np.stack(values, -1), np.stack(weights, -1)
