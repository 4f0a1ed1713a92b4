"""An AIPS flag table. In each of its columns, zero or less stands for everything."""

from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.uvfits.groups import Baselines

_COLUMNS = ("SOURCE", "SUBARRAY", "FREQ ID", "ANTS", "TIME RANGE", "IFS", "CHANS", "PFLAGS")


class FlagTable:
    def __init__(self, table: Any, source: int | None, midnight_jd: float) -> None:
        """`source` is None in a file of one source. Times count days from `midnight_jd`."""
        self._columns = {name: np.array(table.data[name]) for name in _COLUMNS}
        self._source = source
        self._midnight_jd = midnight_jd

    def apply(self, flags: Array, setup: int, baselines: Baselines, jd: Array) -> None:
        """Set `flags[row, IF, channel, correlation]`, for rows of one frequency setup."""
        columns, days = self._columns, (jd - self._midnight_jd).astype(np.float32)  # as the table
        order = np.argsort(days)
        start, end = columns["TIME RANGE"].T
        always = (start == 0) & (end == 0)
        first = np.where(always, 0, np.searchsorted(days[order], start, "left"))
        last = np.where(always, len(days), np.searchsorted(days[order], end, "right"))
        relevant = (first < last) & _matches(columns["FREQ ID"], setup)
        if self._source is not None:
            relevant &= _matches(columns["SOURCE"], self._source)
        for entry in np.flatnonzero(relevant):
            rows = order[first[entry] : last[entry]]
            one, other, subarray = (values[rows] for values in baselines)
            a, b = columns["ANTS"][entry]
            chosen = _matches(a, one) & _matches(b, other) | _matches(a, other) & _matches(b, one)
            rows = rows[chosen & _matches(columns["SUBARRAY"][entry], subarray)]
            bands, channels = (_range(*columns[name][entry]) for name in ("IFS", "CHANS"))
            flags[rows, bands, channels] |= columns["PFLAGS"][entry, : flags.shape[3]] != 0


def _matches(wanted: Any, found: Any) -> Any:
    return (wanted <= 0) | (wanted == found)


def _range(first: int, last: int) -> slice:
    return slice(max(first - 1, 0), last if last > 0 else None)
