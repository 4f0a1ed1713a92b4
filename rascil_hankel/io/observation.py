"""What a visibility file looks like, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rascil_hankel.arrays import Array

#: The codes of FITS's STOKES axis.
POLARISATION_CODES = {
    **{name: 1 + i for i, name in enumerate("IQUV")},
    **{name: -1 - i for i, name in enumerate(["RR", "LL", "RL", "LR", "XX", "YY", "XY", "YX"])},
}
POLARISATION_NAMES = {code: name for name, code in POLARISATION_CODES.items()}
SCAN_ROWS = 1 << 20


@dataclass(frozen=True)
class Window:
    """A set of channels and correlations, and the span of the file's rows that uses it."""

    number: int  # the file's own
    freq_hz: Array
    widths_hz: Array
    correlations: tuple[str, ...]
    rows: range
    row_count: int  # of those in the span that belong to it and to the chosen field


@dataclass(frozen=True)
class Block:
    """A part of a file to read at once: a window's rows within a span and a range of |w|."""

    window: Window
    rows: range
    w_range_m: tuple[float, float] | None = None

    def within_w_range(self, uvw_m: Array) -> Array:
        if self.w_range_m is None:
            return np.ones(len(uvw_m), bool)
        w = np.abs(np.nan_to_num(uvw_m[:, 2]))  # a row without coordinates is still counted once
        return (self.w_range_m[0] <= w) & (w < self.w_range_m[1])


class Rows(NamedTuple):
    uvw_m: Array  # [row, 3]
    autocorrelation: Array  # [row]
    data: Array  # [row, channel, correlation]
    weights: Array  # the same shape; zero where flagged


@dataclass(frozen=True)
class PhaseCentre:
    ra_deg: float
    dec_deg: float
    frame: str  # FITS's RADESYS, or "" if the file's has no such name
    equinox: float | None


class Observation(ABC):
    """One field of a file. It holds no open handle, so it travels to Dask workers."""

    path: Path
    column: str
    field_name: str
    centre: PhaseCentre
    windows: list[Window]
    dish_m: float | None = None

    @abstractmethod
    def read(self, block: Block) -> Rows: ...

    @abstractmethod
    def read_uvw(self, block: Block) -> Array: ...

    def blocks(self, samples: int) -> list[Block]:
        """The whole field, with at most about `samples` rows x channels in a block."""
        return [
            Block(window, rows)
            for window in self.windows
            for rows in spans(window.rows, max(samples // len(window.freq_hz), 1))
        ]


def spans(rows: range, length: int) -> Iterator[range]:
    return (rows[start : start + length] for start in range(0, len(rows), length))


class RowCensus:
    """The span and the count of the rows of each (field, window), gathered a part at a time."""

    def __init__(self) -> None:
        self.found: dict[tuple[int, int], tuple[range, int]] = {}

    def add(self, rows: range, fields: Array, windows: Array) -> None:
        for field in np.unique(fields):
            for window in np.unique(windows[fields == field]):
                where = rows.start + np.flatnonzero((fields == field) & (windows == window))
                key = int(field), int(window)
                span, count = self.found.get(key, (range(where[0], 0), 0))
                self.found[key] = range(span.start, where[-1] + 1), count + len(where)

    def windows(self, field: int) -> list[tuple[int, range, int]]:
        return [(key[1], *self.found[key]) for key in sorted(self.found) if key[0] == field]

    def choose_field(self, names: dict[int, str], choice: str | None, path: Path) -> int:
        """By number, or else by name."""
        present: Sequence[int] = sorted({field for field, _ in self.found})
        if not present:
            raise ValueError(f"{path} has no rows: there is nothing to image")
        matches = present
        if choice is not None:
            matches = [field for field in present if str(field) == choice]
            matches = matches or [field for field in present if names.get(field) == choice]
        if len(matches) == 1:
            return matches[0]
        listing = ", ".join(f"{field} ({names.get(field, 'unnamed')})" for field in present)
        problem = "several fields" if matches else f"no rows of field {choice}"
        raise ValueError(f"{path} has {problem}: choose with --field from {listing}")
