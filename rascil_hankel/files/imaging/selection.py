"""The samples of a file that go into its image."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.files.imaging.stokes import IMAGEABLE, from_correlations, label
from rascil_hankel.files.io.faults import warn
from rascil_hankel.files.io.observation import Block, Observation, Rows, Window

NOT_FINITE, UNWEIGHTED = "NaN or infinite", "of zero or negative weight"


class SampleList(NamedTuple):
    """Samples of one plane, from any rows and windows."""

    uvw: Array  # [sample, 3], in wavelengths, as stored
    freq_hz: Array  # [sample]
    values: Array  # [sample, polarisation]
    weights: Array  # [sample, polarisation]; zero for a dropped one


@dataclass
class Tally:
    """What became of the samples that were read."""

    imaged: int = 0
    dropped: Counter[str] = field(default_factory=Counter)  # by cause
    weight_columns: frozenset[str] = frozenset()

    def __add__(self, other: "Tally") -> "Tally":
        columns = self.weight_columns | other.weight_columns
        return Tally(self.imaged + other.imaged, self.dropped + other.dropped, columns)

    @property
    def weights(self) -> str:
        return " and ".join(sorted(self.weight_columns)) or "no weights"

    @property
    def causes(self) -> str:
        return ", ".join(f"{n:,} {cause}" for cause, n in self.dropped.items() if n) or "none"

    def nothing_left(self) -> ValueError:
        advice = f" (in {self.weights}: try --weight-column)" * bool(self.dropped[UNWEIGHTED])
        return ValueError(f"nothing is left to image; samples dropped: {self.causes}{advice}")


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
    planes: int = 1
    uv_range: tuple[float, float] = (0.0, math.inf)  # wavelengths
    autocorrelations: bool = False

    def __post_init__(self) -> None:
        for name in self.polarisations:
            self._check_windows(name)
        for window in self.windows:
            window.check_frequencies()
        if self.planes > (count := len(self._channels[0])):
            raise ValueError(
                f"--channels-out is {self.planes}, but there are only {count} channels"
            )

    def _check_windows(self, name: str) -> None:
        windows = self.observation.windows
        lacking = [w for w in windows if not from_correlations(name, w.correlations)]
        held = " or ".join(dict.fromkeys(" ".join(w.correlations) for w in lacking))
        if len(lacking) == len(windows):
            usable = [n for n in IMAGEABLE if any(n in w.correlations for w in windows)]
            hint = f": try --pol {usable[0]}" if usable else ", which give no real image"
            raise ValueError(f"there is no {label(name)} in the correlations {held}{hint}")
        if lacking:
            numbers = ", ".join(str(window.number) for window in lacking)
            warn("%s leaves out the windows that hold only %s: %s", label(name), held, numbers)

    @cached_property
    def windows(self) -> list[Window]:
        """Those that can give any of the polarisations."""
        return [
            window
            for window in self.observation.windows
            if any(from_correlations(name, window.correlations) for name in self.polarisations)
        ]

    def blocks(self, samples: int) -> list[Block]:
        return [block for window in self.windows for block in window.blocks(samples)]

    @cached_property
    def _channels(self) -> tuple[Array, Array]:
        """The distinct frequencies in rising order, and their widths."""
        windows = self.windows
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

    def samples(self, block: Block, tally: Tally) -> Iterator[tuple[int, SampleList]]:
        """Each plane's samples. `tally` counts the dropped ones by cause."""
        rows, freq_hz = self.observation.read(block), block.window.freq_hz
        values, weights, flagged, live = self._combine(rows, block.window.correlations)
        tally.weight_columns |= set(rows.weight_columns)
        per_metre = freq_hz / SPEED_OF_LIGHT_M_S
        with np.errstate(over="ignore"):  # a flagged row may hold anything
            length = np.outer(np.hypot(rows.uvw_m[:, 0], rows.uvw_m[:, 1]), per_metre)[..., None]
        located = np.isfinite(rows.uvw_m)[:, None].all(2, keepdims=True)
        outside = (length < self.uv_range[0]) | (length > self.uv_range[1])
        for cause, dropped in (
            ("flagged", flagged),
            (UNWEIGHTED, weights <= 0),
            (NOT_FINITE, ~(np.isfinite(values) & np.isfinite(weights) & located)),
            ("autocorrelations", rows.autocorrelation[:, None, None] & (not self.autocorrelations)),
            ("outside the uv range", outside),
        ):
            tally.dropped[cause] += int(np.count_nonzero(live & dropped))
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

    def _combine(self, rows: Rows, correlations: tuple[str, ...]) -> tuple[Array, ...]:
        """Values, weights, flags and which exist, each [row, channel, polarisation].

        A weight is the least of its hands'.
        """
        shape = *rows.data.shape[:2], len(self.polarisations)
        values, weights, flags, exist = (np.zeros(shape, t) for t in (complex, float, bool, bool))
        for at, name in enumerate(self.polarisations):
            if terms := from_correlations(name, correlations):
                with np.errstate(invalid="ignore", over="ignore"):
                    values[..., at] = sum(
                        c * rows.data[..., i].astype(complex) for i, c in terms.items()
                    )
                hands = np.array([rows.weights[..., i] for i in terms])
                weights[..., at] = np.where((hands <= 0).any(0), 0, hands.min(0))
                flags[..., at], exist[..., at] = (
                    np.any([rows.flags[..., i] for i in terms], 0),
                    True,
                )
        return values, weights, flags, exist
