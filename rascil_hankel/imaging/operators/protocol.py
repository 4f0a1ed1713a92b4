"""The measurement operator: what it is told of its samples, and what it offers."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.observation import Window, known_times
from rascil_hankel.imaging.effects.instrument import Seen


class Coordinates(NamedTuple):
    """All that is known of some samples, but for their values and weights."""

    uvw_m: Array  # [row, 3], as stored
    freq_hz: Any  # [channel]; with windows, one such list for each
    mask: Array  # [row, channel]: the samples that count
    windows: Array | None = None  # [row], in rising order: then the samples lie along one axis
    antennas: Array | None = None  # [row, 2]: their numbers
    times: Array | None = None  # [row], as MJDs in seconds
    origins: tuple[Window, ...] = ()  # the files' windows that the samples are from
    flagged: Array | None = None  # [row]: those that count, though they have no data

    @property
    def baselines(self) -> Array | None:
        """Small whole numbers, which a plan can rank without sorting."""
        if self.antennas is None:
            return None
        first, second = self.antennas.astype(np.int64).T
        return 2 * (np.maximum(first, second) ** 2 + np.minimum(first, second)) + (first > second)

    def split(self, cells: Array) -> list[Array]:
        """Views of each window's part of an array of the samples, as [row, channel, ...]."""
        if self.windows is None:
            return [cells]
        rows = np.bincount(self.windows, minlength=len(self.freq_hz))
        channels = [len(freq_hz) for freq_hz in self.freq_hz]
        parts = np.split(cells, np.cumsum(rows * channels)[:-1])
        shapes = zip(rows, channels, strict=True)
        return [part.reshape(*at, *cells.shape[1:]) for part, at in zip(parts, shapes, strict=True)]

    def by_window(self) -> list["Coordinates"]:
        if self.windows is None:
            return [self]
        edges = self.windows.searchsorted(np.arange(len(self.freq_hz) + 1))
        windows = []
        for number, mask in enumerate(self.split(self.mask)):
            rows = slice(edges[number], edges[number + 1])
            antennas, times = (None if a is None else a[rows] for a in (self.antennas, self.times))
            origins = self.origins[number : number + 1]
            own = self.uvw_m[rows], self.freq_hz[number], mask, None, antennas, times, origins
            windows.append(Coordinates(*own))
        return windows

    def seen(self) -> Seen:
        """What gains and beams need to know of the samples of one window."""
        assert self.antennas is not None and self.times is not None
        times_s = known_times(self.times)
        is_new = np.r_[True, times_s[1:] != times_s[:-1]]
        distinct_s, numbers = np.unique(times_s[is_new], return_inverse=True)
        needed_rows = np.asarray(self.mask.any(1))
        if self.flagged is not None:
            needed_rows = needed_rows & ~self.flagged
        return Seen(
            window=self.origins[0],
            freq_hz=self.freq_hz,
            antennas=self.antennas,
            times_s=distinct_s,
            time_numbers=numbers[is_new.cumsum() - 1],
            needed_rows=needed_rows,
            needed_channels=np.asarray(self.mask.any(0)),
        )


class Operator(Protocol):
    """Images are [polarisation, ...], and samples [row, channel, polarisation].

    The samples may have more polarisations than the images. Weights have those of the images.
    """

    image_shape: tuple[int, ...]  # of one polarisation

    @property
    def nbytes(self) -> int:
        """The memory that it keeps."""

    def forward(self, model: Array, factors: Array | None = None) -> Array:
        """The samples of a model, each times its factor."""

    def adjoint(self, values: Array, weights: Array, out: Array) -> None:
        """Write the image of the weighted samples into `out`."""

    def psf(self, weights: Array, out: Array) -> None:
        """Write the image [polarisation, y, x] of 1 Jy on the middle pixel into `out`."""

    def normal(self, model: Array, weights: Array) -> Array:
        """`adjoint(forward(model), weights)`."""
