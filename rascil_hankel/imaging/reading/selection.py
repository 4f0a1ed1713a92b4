"""The samples of a file that go into its image."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array, as_index
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.choosing import Channels, distinct_channels
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.observation import (
    Block,
    Observation,
    Rows,
    Window,
    known_times,
)
from rascil_hankel.formats.stokes import IMAGEABLE, from_correlations, label
from rascil_hankel.imaging.reading.combining import CAUSES, combine
from rascil_hankel.imaging.reading.tally import Tally

_PROBED_SAMPLES = 1 << 18
_PIECE_SAMPLES = 1 << 18
BY_ROW = "uvw_m", "antennas", "times", "values", "weights"


class Samples(NamedTuple):
    """Some rows of one window, at the channels of one plane."""

    uvw_m: Array  # [row, 3], as stored
    antennas: Array  # [row, 2]
    times: Array  # [row]
    values: Array  # [row, channel, polarisation that is sampled]
    weights: Array  # [row, channel, polarisation of the image]; zero for a dropped sample
    freq_hz: Array  # [channel]
    window: Window

    @property
    def per_metre(self) -> Array:
        return self.freq_hz / SPEED_OF_LIGHT_M_S

    def of_rows(self, rows: Any) -> "Samples":
        return self._replace(**{name: getattr(self, name)[rows] for name in BY_ROW})


def in_pieces(listed: Iterable[Samples]) -> list[Samples]:
    """Views of a few rows each, for threads to share. The threads' number does not change them."""
    pieces = []
    for samples in listed:
        rows = _PIECE_SAMPLES // len(samples.freq_hz) + 1
        firsts = range(0, len(samples.uvw_m), rows)
        pieces += [samples.of_rows(slice(first, first + rows)) for first in firsts]
    return pieces


def joined(listed: list[Samples]) -> Samples:
    """The rows of all, one after another. It empties the list, and frees each array in turn."""
    if len(listed) == 1:
        return listed.pop()
    columns = dict(zip(Samples._fields, zip(*listed, strict=True), strict=True))
    listed.clear()
    shared = {name: columns.pop(name)[0] for name in ("freq_hz", "window")}
    rows: dict[str, Any] = {name: np.concatenate(columns.pop(name)) for name in list(columns)}
    return Samples(**rows, **shared)


def usual_polarisations(observation: Observation) -> tuple[str, ...]:
    """Stokes I or, if no window can give it, the hands that there are."""
    windows = observation.windows
    hands = [name for name in IMAGEABLE[4:] if any(name in w.correlations for w in windows)]
    if not hands or any(from_correlations("I", window.correlations) for window in windows):
        return ("I",)
    warn("the correlations cannot give Stokes I, so the image is of %s", " and ".join(hands[:2]))
    return tuple(hands[:2])


@dataclass(frozen=True)
class Selection:
    observation: Observation
    polarisations: tuple[str, ...] = ("I",)
    #: If the gains mix polarisations: the image's, and then those that they leak into.
    mixed: tuple[str, ...] = ()
    bands: int = 1
    uv_range: tuple[float, float] = (0.0, math.inf)  # wavelengths
    length_range_m: tuple[float, float] = (0.0, math.inf)  # in three dimensions
    autocorrelations: bool = False
    keeps_blanks: bool = False  # whether windows without data take planes too
    double: bool = False  # whether single precision would round the values too much
    #: The first time of each interval after the first.
    interval_starts_s: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        for name in self.polarisations:
            self._check_windows(name)
        for window in self.windows:
            window.check_frequencies()
        self.observation.warn_of_feeds(self.polarisations)
        if self.bands > (count := len(self._channels.widths_hz)):
            raise ValueError(
                Message("{channels_out} is {}, but there are only {} channels", self.bands, count)
            )

    def _check_windows(self, name: str) -> None:
        windows = self.observation.windows
        lacking = [w for w in windows if not from_correlations(name, w.correlations)]
        held = " or ".join(dict.fromkeys(" ".join(w.correlations) for w in lacking))
        if len(lacking) == len(windows):
            usable = [n for n in IMAGEABLE if any(n in w.correlations for w in windows)]
            hint = Message(": try {pol} {}", usable[0]) if usable else ", which give no real image"
            raise ValueError(
                Message("there is no {} in the correlations {}{}", label(name), held, hint)
            )
        if lacking:
            numbers = ", ".join(str(window.number) for window in lacking)
            warn("%s leaves out the windows that hold only %s: %s", label(name), held, numbers)

    @cached_property
    def windows(self) -> list[Window]:
        """The windows that can give any of the polarisations."""
        return [
            window
            for window in self.observation.windows
            if any(from_correlations(name, window.correlations) for name in self.polarisations)
        ]

    @property
    def sampled(self) -> tuple[str, ...]:
        return self.mixed or self.polarisations

    @property
    def intervals(self) -> int:
        return len(self.interval_starts_s) + 1

    @property
    def planes(self) -> int:
        """The bands of one interval after another."""
        return self.intervals * self.bands

    @cached_property
    def _windows_with_planes(self) -> list[Window]:
        """The windows of a cube: those with something to image, if they have channels enough."""
        if self.bands == 1 or len(self.windows) == 1 or self.keeps_blanks:
            return self.windows
        live = [window for window in self.windows if self._has_samples(window)]
        if not live or len(distinct_channels(live).widths_hz) < self.bands:
            return self.windows
        if empty := [
            str(w.number) for w in self.windows if not any(w is living for living in live)
        ]:
            warn("windows with nothing to image take no planes: %s", ", ".join(empty))
        return live

    def _has_samples(self, window: Window) -> bool:
        blocks = window.blocks(_PROBED_SAMPLES)
        return any(self._combined(window, self.observation.read(each))[1].any() for each in blocks)

    @cached_property
    def rest_hz(self) -> float:
        """The line's rest frequency, if the windows agree on one; or else zero."""
        lines = sorted({window.rest_hz for window in self._windows_with_planes} - {0})
        if len(lines) > 1 and self.bands > 1:
            listing = ", ".join(f"{hz / 1e6:.9g}" for hz in lines)
            warn("the windows' rest frequencies differ, so there is no RESTFRQ: %s MHz", listing)
        return lines[0] if len(lines) == 1 else 0.0

    @cached_property
    def _channels(self) -> Channels:
        return distinct_channels(self._windows_with_planes)

    @cached_property
    def _first_channels(self) -> Array:
        return np.arange(self.bands + 1) * len(self._channels.widths_hz) // self.bands

    def bands_hz(self) -> tuple[Array, Array]:
        """Each band's middle frequency and its width. Bands have equal numbers of channels."""
        lowest, highest, widths = self._channels
        low = (lowest - widths / 2)[self._first_channels[:-1]]
        high = (highest + widths / 2)[self._first_channels[1:] - 1]
        return (low + high) / 2, high - low

    @cached_property
    def spans_hz(self) -> Array:
        """Each band's lowest and highest channel."""
        first = self._first_channels
        return np.stack(
            [self._channels.lowest_hz[first[:-1]], self._channels.highest_hz[first[1:] - 1]], 1
        )

    def bands_of(self, freq_hz: Array) -> list[tuple[int, Any]]:
        """Each band that has some of these channels, and an index of those."""
        return _groups(np.searchsorted(self.spans_hz[1:, 0], freq_hz, "right"))

    def intervals_of(self, times_s: Array) -> list[tuple[int, Any]]:
        """Each interval that has some of these times, and an index of those."""
        return _groups(np.searchsorted(self.interval_starts_s, known_times(times_s), "right"))

    def samples(self, block: Block, rows: Rows) -> tuple[list[tuple[int, Samples]], Tally]:
        """The samples of each plane that has some with weight, and a tally of those dropped.

        They are views, which keep the whole block alive.
        """
        values, weights, tally = self._combined(block.window, rows)
        freq_hz = block.window.freq_hz
        uvw_m = np.ascontiguousarray(rows.uvw_m, float)
        whole = Samples(uvw_m, rows.antennas, rows.times, values, weights, freq_hz, block.window)
        bands = self.bands_of(freq_hz)
        of_planes = []
        for interval, members in self.intervals_of(rows.times) if len(uvw_m) else ():
            of_interval = whole.of_rows(members)
            heaviest = of_interval.weights.max(0)
            for band, channels in bands:
                if heaviest[channels].any():
                    samples = of_interval._replace(
                        values=of_interval.values[:, channels],
                        weights=of_interval.weights[:, channels],
                        freq_hz=freq_hz[channels],
                    )
                    of_planes.append((interval * self.bands + band, samples))
        return of_planes, tally

    def _combined(self, window: Window, rows: Rows) -> tuple[Array, Array, Tally]:
        values, weights, dropped = combine(
            rows,
            window,
            self.sampled,
            uv_range=self.uv_range,
            length_range_m=self.length_range_m,
            dropped_rows=(rows.antennas[:, 0] == rows.antennas[:, 1]) & (not self.autocorrelations),
            double=self.double,
        )
        if self.mixed:  # a sample is whole, or else it is dropped
            shared = reduce(np.minimum, np.moveaxis(weights, 2, 0))
            weights = shared[..., None].repeat(len(self.polarisations), 2)
            dropped = dropped * len(self.polarisations) // len(self.mixed)
        tally = Tally(
            dropped=Counter(dict(zip(CAUSES, dropped.tolist(), strict=True))),
            weight_columns=frozenset(rows.weight_columns),
        )
        return values, weights, tally


def _groups(numbers: Array) -> list[tuple[int, Any]]:
    """Each distinct number, and an index of its places."""
    order = np.argsort(numbers, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
    return [(int(numbers[run[0]]), as_index(run)) for run in runs]
