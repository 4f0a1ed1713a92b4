"""Choosing times and channels, as WSClean counts them, by narrowing a file's windows."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array, Range
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.observation import Observation, Times, Window, known_times

_SAME_TIME = 0.05  # of an integration
_SAME_CHANNEL = 0.05  # of its width
_ROUNDING = 1e-9  # of a frequency
_JITTER_S = 1e-3  # a smaller step is taken for rounding, where there are larger ones
_RUN = np.dtype([("time_s", "f8"), ("first", "i8"), ("end", "i8"), ("count", "i8")])


class Timeline:
    """The distinct times of some files, in all their fields, and where each window has them."""

    def __init__(self, files: Sequence[Observation]) -> None:
        runs = defaultdict(list)
        steps = []
        for number, file in enumerate(files):
            for scan in file.scan_times():
                times_s, first = np.unique(known_times(scan.times_s), return_index=True)
                steps.append((times_s, scan.lengths_s[first]))
                for window in np.unique(scan.windows[scan.windows >= 0]).tolist():
                    runs[number, window].append(_runs(scan, window))
        self._runs = {key: np.sort(np.concatenate(parts)) for key, parts in runs.items()}
        times_s, lengths_s = map(np.concatenate, zip(*steps, strict=True))
        times_s, first = np.unique(times_s, return_index=True)
        lengths_s = _known_lengths(times_s, lengths_s[first])
        begins_a_time = np.r_[True, np.diff(times_s) > _tolerances_s(times_s, lengths_s)]
        #: The earliest of the times that count as one.
        self.times_s = times_s[begins_a_time]
        self.lengths_s = lengths_s[begins_a_time]

    def narrowed(self, windows: Sequence[Window], steps: Range) -> list[Window]:
        """The windows that have rows at these times."""
        first, end = steps
        bounds = self.times_s[first], self.times_s[end] if end < len(self.times_s) else math.inf
        kept = []
        for window in windows:
            runs = self._runs[window.file, window.number]
            if len(runs := runs[slice(*np.searchsorted(runs["time_s"], bounds))]):
                rows = range(runs["first"].min(), runs["end"].max())
                count = runs["count"].sum()
                kept.append(replace(window, rows=rows, row_count=int(count), times_s=bounds))
        return kept

    def spans_s(self, edges: Array) -> Array:
        """The times [run, (start, end)] of the runs of steps between `edges`."""
        half_s = self.lengths_s / 2
        return np.stack(
            [(self.times_s - half_s)[edges[:-1]], (self.times_s + half_s)[edges[1:] - 1]], 1
        )


def _known_lengths(times_s: Array, lengths_s: Array) -> Array:
    """The integrations' lengths. One that is not given is the usual step between the times."""
    steps_s = np.diff(times_s)
    real_steps_s = steps_s[steps_s > _JITTER_S] if (steps_s > _JITTER_S).any() else steps_s
    return np.where(lengths_s > 0, lengths_s, np.median(real_steps_s) if len(steps_s) else 0.0)


def _tolerances_s(times_s: Array, lengths_s: Array) -> Array:
    """The largest steps that join two times. A length beyond every step joins none."""
    longest_s = max(np.diff(times_s).max(initial=0), _JITTER_S / _SAME_TIME)
    return _SAME_TIME * np.minimum(lengths_s[:-1], lengths_s[1:]).clip(max=longest_s)


def _runs(scan: Times, window: int) -> Array:
    places = np.flatnonzero(scan.windows == window)
    times_s = known_times(scan.times_s[places])
    distinct, first, counts = np.unique(times_s, return_index=True, return_counts=True)
    last = np.unique(times_s[::-1], return_index=True)[1]
    rows = scan.rows.start + scan.rows_each * np.array([places[first], places[::-1][last] + 1])
    return np.rec.fromarrays([distinct, *rows, counts * scan.rows_each], _RUN)


def choose_times(files: Sequence[Observation], timeline: Timeline, steps: Range) -> None:
    _check_range(Message("{interval}"), steps, len(timeline.times_s), "times")
    for file in files:
        file.windows = timeline.narrowed(file.windows, steps)
    if not any(file.windows for file in files):
        template = (
            "{interval} {} {} holds no rows of this field and these windows; the times of all "
            "fields are counted, from 0 to {}"
        )
        raise ValueError(Message(template, *steps, len(timeline.times_s)))


def choose_spws(files: Sequence[Observation], spws: Sequence[int]) -> None:
    present = np.unique(np.hstack([window.spws for file in files for window in file.windows]))
    if missing := sorted(set(spws) - set(present.tolist())):
        listing = ", ".join(map(str, present))
        raise ValueError(
            Message("there is no spectral window {}: choose {spw} from {}", missing[0], listing)
        )
    for file in files:
        kept = [np.isin(np.broadcast_to(w.spws, w.freq_hz.shape), spws) for w in file.windows]
        file.windows = [
            w.with_channels(chosen)
            for w, chosen in zip(file.windows, kept, strict=True)
            if chosen.any()
        ]


class Channels(NamedTuple):
    """The distinct channels, in rising order. Frequencies far nearer than a width are one."""

    lowest_hz: Array
    highest_hz: Array
    widths_hz: Array


def distinct_channels(windows: Sequence[Window]) -> Channels:
    freq_hz, first = np.unique(np.concatenate([w.freq_hz for w in windows]), return_index=True)
    widths_hz = np.concatenate([window.widths_hz for window in windows])[first]
    spacings_hz = np.concatenate([_spacings_hz(window) for window in windows])[first]
    tolerances_hz = _SAME_CHANNEL * np.minimum(spacings_hz[:-1], spacings_hz[1:])
    is_apart = np.diff(freq_hz) > np.maximum(tolerances_hz, _ROUNDING * freq_hz[1:])
    begins = np.r_[True, is_apart]
    return Channels(freq_hz[begins], freq_hz[np.r_[is_apart, True]], widths_hz[begins])


def _spacings_hz(window: Window) -> Array:
    """Each channel's width or, where that is missing or too large, the window's least step."""
    steps_hz = np.diff(np.unique(window.freq_hz))
    if not len(steps_hz):
        return window.widths_hz
    return np.where(window.widths_hz > 0, window.widths_hz, np.inf).clip(max=steps_hz.min())


def choose_channels(files: Sequence[Observation], channels: Range) -> None:
    """Keep a range of the distinct frequencies of all windows, counted in rising order."""
    lowest_hz, highest_hz, _ = distinct_channels([w for file in files for w in file.windows])
    _check_range(Message("{channel_range}"), channels, len(lowest_hz), "channels")
    for file in files:
        file.windows = in_band(file.windows, lowest_hz[channels[0]], highest_hz[channels[1] - 1])


def in_band(windows: Sequence[Window], lowest_hz: float, highest_hz: float) -> list[Window]:
    kept = [(lowest_hz <= window.freq_hz) & (window.freq_hz <= highest_hz) for window in windows]
    return [
        w.with_channels(chosen) for w, chosen in zip(windows, kept, strict=True) if chosen.any()
    ]


def _check_range(option: Message, chosen: Range, count: int, what: str) -> None:
    if not 0 <= chosen[0] < chosen[1] <= count:
        template = "{0} {1} {2} is empty or out of range: there are {3} {4}, so all are {0} 0 {3}"
        raise ValueError(Message(template, option, *chosen, count, what))
