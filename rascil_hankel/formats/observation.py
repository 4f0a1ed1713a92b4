"""What a visibility file looks like, whatever its format."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array, as_index
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats import units
from rascil_hankel.formats.directions import PhaseCentre
from rascil_hankel.formats.faults import warn

#: The codes of FITS's STOKES axis.
POLARISATION_CODES = {
    **{name: 1 + i for i, name in enumerate("IQUV")},
    **{name: -1 - i for i, name in enumerate(["RR", "LL", "RL", "LR", "XX", "YY", "XY", "YX"])},
}
POLARISATION_NAMES = {code: name for name, code in POLARISATION_CODES.items()}
#: casacore's frames, in the order of its codes, and FITS's names for them.
SPECTRAL_FRAMES = {
    "REST": "SOURCE",
    "LSRK": "LSRK",
    "LSRD": "LSRD",
    "BARY": "BARYCENT",
    "GEO": "GEOCENTR",
    "TOPO": "TOPOCENT",
    "GALACTO": "GALACTOC",
    "LGROUP": "LOCALGRP",
    "CMB": "CMBDIPOL",
}
AIPS_FRAMES = {"LSR": "LSRK", "HEL": "BARYCENT", "OBS": "TOPOCENT"}  # as in FREQ-LSR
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
    spectral_frame: str  # FITS's SPECSYS, or "" if it is unknown
    grain: int = 1  # rows that are stored, and so best read, together
    file: int = 0  # among several
    rest_hz: float = 0.0  # of its line, if it has one
    sums_hands: bool = False  # I = XX + YY, not their mean
    spws: Any = 0  # the spectral window's number: one, or one for each channel
    chosen: Array | None = None  # [stored channel], where not all are
    times_s: tuple[float, float] = (-math.inf, math.inf)  # the first, and the end

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.freq_hz), len(self.correlations)

    @property
    def stored_shape(self) -> tuple[int, int]:
        return self.shape if self.chosen is None else (len(self.chosen), len(self.correlations))

    @property
    def stored_channels(self) -> Any:
        """An index: a slice, where they are consecutive."""
        return slice(None) if self.chosen is None else as_index(np.flatnonzero(self.chosen))

    def with_channels(self, kept: Array) -> "Window":
        """`kept` is True for at least one of its present channels."""
        if kept.all():
            return self
        chosen = np.zeros(self.stored_shape[0], bool)
        chosen[self.stored_channels] = kept
        return replace(
            self,
            freq_hz=self.freq_hz[kept],
            widths_hz=self.widths_hz[kept],
            spws=np.broadcast_to(self.spws, kept.shape)[kept],
            chosen=chosen,
        )

    def blocks(self, samples: int) -> list["Block"]:
        """The window's rows in blocks of at most about `samples` rows x channels."""
        grains = max(samples // len(self.freq_hz) // self.grain, 1)
        return [Block(self, rows) for rows in spans(self.rows, grains * self.grain)]

    def check_frequencies(self) -> None:
        if not (np.isfinite(self.freq_hz) & (self.freq_hz > 0)).all():
            raise ValueError(f"window {self.number} has a frequency that is not positive")


@dataclass(frozen=True)
class Block:
    """A part of a file to read at once: a window's rows within a span and a range of |w|."""

    window: Window
    rows: range
    w_range_m: tuple[float, float] | None = None

    def holds(self, uvw_m: Array, times_s: Array) -> Array:
        """A row without coordinates or time is still counted once."""
        first, end = self.window.times_s
        times_s = known_times(times_s)
        held = (first <= times_s) & (times_s < end)
        if self.w_range_m:
            w = np.abs(np.nan_to_num(uvw_m[:, 2]))
            held &= (self.w_range_m[0] <= w) & (w < self.w_range_m[1])
        return held


class Times(NamedTuple):
    """The times of consecutive rows, or of consecutive runs of `rows_each`."""

    rows: range
    windows: Array  # the number of each one's; negative in another field
    times_s: Array  # its middle, as an MJD in seconds
    lengths_s: Array  # zero if it is unknown
    rows_each: int = 1


class Rows(NamedTuple):
    uvw_m: Array  # [row, 3]
    antennas: Array  # [row, 2]: their numbers
    times: Array  # [row], as in `Times`
    data: Array  # [row, channel, correlation]
    weights: Array  # the same shape
    flags: Array  # the same shape
    weight_columns: tuple[str, ...]  # those that the weights came from

    @classmethod
    def none(cls, window: Window) -> "Rows":
        shape = 0, *window.shape
        cells = (np.zeros(shape, kind) for kind in (np.complex64, np.float32, bool))
        return cls._make((np.zeros((0, 3)), np.zeros((0, 2), np.int32), np.zeros(0), *cells, ()))


class Description(NamedTuple):
    """What an image's header says of its observation. Unknown parts are empty, or not finite."""

    target: str = ""
    telescope: str = ""
    start_mjd: float = math.nan
    time_system: str = ""
    spectral_frame: str = ""
    rest_hz: float = 0.0


def check_data_unit(unit: str) -> None:
    """AIPS writes UNCALIB for calibrated data too."""
    if unit.strip().upper() not in ("", "UNCALIB") and (units.janskys(unit) or [0])[0] != 1:
        warn("the visibilities are in %s, which images and models will call Jy", unit.strip())


class Observation(ABC):
    """One field of a file. It holds no open handle, so it travels to Dask workers."""

    path: Path
    field: int
    census: "RowCensus"
    column: str
    description: Description
    centre: PhaseCentre
    windows: list[Window]
    dish_m: float | None = None
    feed_note: str = ""  # if they do not point as the IAU has it
    skims: bool = True  # whether some of a block's rows cost less to read than all

    @abstractmethod
    def read(self, block: Block) -> Rows: ...

    @abstractmethod
    def read_uvw(self, block: Block) -> Array: ...

    @abstractmethod
    def scan_times(self) -> Iterator[Times]:
        """The times of the whole file, with its other fields."""

    def antenna_names(self, window: Window) -> list[str]:
        """The name of each antenna, by the number that the window's rows give it."""
        return []

    def subtract_model(self) -> None:
        """Subtract the stored model from all data that are read from here on."""
        raise ValueError(f"{self.path} cannot hold a model to subtract")

    def warn_of_feeds(self, polarisations: Sequence[str]) -> None:
        """Calibration may have turned the data to the sky's axes, and no file says if it has."""
        if self.feed_note and set(polarisations) & set("QUV"):
            warn(
                "%s: that is not applied, so Q, U and V are right only if calibration has done so",
                self.feed_note,
            )


def known_times(times_s: Array) -> Array:
    return np.where(np.isfinite(times_s), times_s, 0.0)


def spans(rows: range, length: int) -> Iterator[range]:
    return (rows[start : start + length] for start in range(0, len(rows), length))


class SeveralFieldsError(ValueError):
    def __init__(self, message: str, fields: Sequence[int]) -> None:
        super().__init__(message)
        self.fields = fields


class RowCensus:
    """The span and the count of the rows of each (field, window), gathered a part at a time."""

    def __init__(self) -> None:
        self.found: dict[tuple[int, int], tuple[range, int]] = {}
        #: Each field's earliest MJD; infinite if it has none.
        self.starts: dict[int, float] = {}
        self.listing = ""  # of the fields, for a message

    def add(self, rows: range, fields: Array, windows: Array, mjd: Array) -> None:
        for field in np.unique(fields):
            earlier = self.starts.get(int(field), math.inf)
            self.starts[int(field)] = mjd.min(initial=earlier, where=(fields == field) & (mjd > 0))
            for window in np.unique(windows[fields == field]):
                where = rows.start + np.flatnonzero((fields == field) & (windows == window))
                key = int(field), int(window)
                span, count = self.found.get(key, (range(where[0], 0), 0))
                self.found[key] = range(span.start, where[-1] + 1), count + len(where)

    def windows(self, field: int) -> list[tuple[int, range, int]]:
        return [(key[1], *self.found[key]) for key in sorted(self.found) if key[0] == field]

    def choose_field(self, names: dict[int, str], choice: str | None, path: Path) -> int:
        """The one field that a number or a name chooses.

        If a list with commas, or "all", chooses several, SeveralFieldsError carries their numbers.
        """
        present = sorted({field for field, _ in self.found})
        if not present:
            raise ValueError(f"{path} has no rows: there is nothing to image")
        self.listing = ", ".join(f"{field} ({names.get(field, 'unnamed')})" for field in present)
        advice = Message("choose with {field} from {}", self.listing)

        def called(word: str) -> list[int]:
            numbered = [field for field in present if str(field) == word]
            return numbered or [field for field in present if names.get(field) == word]

        matches = present
        if choice is not None and (choice != "all" or called(choice)):
            words = [choice] if called(choice) else [word.strip() for word in choice.split(",")]
            if unknown := [word for word in words if not called(word)]:
                raise ValueError(
                    Message("{} has no rows of field {}: {}", path, unknown[0], advice)
                )
            matches = sorted({field for word in words for field in called(word)})
        if len(matches) > 1:
            raise SeveralFieldsError(Message("{} has several fields: {}", path, advice), matches)
        return matches[0]
