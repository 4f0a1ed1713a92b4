"""Rows that have different lists of channels. Their samples lie in one flat array, row by row."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array


@dataclass(frozen=True)
class Windows:
    of_row: Array
    per_metre: list[Array]  # [window][channel]

    @classmethod
    def checked(cls, windows: Any, freq_hz: Any, rows: int) -> "Windows":
        if not np.iterable(freq_hz):
            raise ValueError("with windows, freq must hold one list of frequencies for each")
        per_metre = [checks.wavenumbers(own) for own in freq_hz]
        of_row = checks.numbers("windows", windows, "iu" if rows else "fiu").astype(np.int64)
        if of_row.shape != (rows,):
            raise ValueError(f"windows must have shape (rows,) = {(rows,)}, not {of_row.shape}")
        if (unknown := (of_row < 0) | (of_row >= len(per_metre))).any():
            raise ValueError(
                f"row {unknown.argmax()} is in window {of_row[unknown][0]}, but freq has "
                f"{len(per_metre)} lists of frequencies"
            )
        return cls(of_row, per_metre)

    def starts(self) -> Array:
        """Each row's first sample, and then the end."""
        widths = np.array([len(own) for own in self.per_metre], np.int64)
        return np.r_[0, np.cumsum(widths[self.of_row])]

    def each(self) -> Iterator[tuple[Array, Array]]:
        """The rows and the channels of every window that has both."""
        ends = np.bincount(self.of_row, minlength=len(self.per_metre)).cumsum()
        groups = np.split(np.argsort(self.of_row, kind="stable"), ends[:-1])
        pairs = zip(groups, self.per_metre, strict=False)
        return ((rows, per_metre) for rows, per_metre in pairs if len(rows) and len(per_metre))
