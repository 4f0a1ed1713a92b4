"""Reading a Measurement Set."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array, as_index
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats import notes
from rascil_hankel.formats.changes import Unchanged
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.ms import askap
from rascil_hankel.formats.ms import notes as ms_notes
from rascil_hankel.formats.ms.field import phase_centre
from rascil_hankel.formats.ms.rows import ChosenRows
from rascil_hankel.formats.ms.storage import Storage
from rascil_hankel.formats.ms.tables import (
    cell,
    open_table,
    optional_cell,
    optional_column,
    reference,
    scale,
)
from rascil_hankel.formats.ms.unfinished import refuse_unfinished
from rascil_hankel.formats.observation import (
    SCAN_ROWS,
    SPECTRAL_FRAMES,
    Block,
    Description,
    Observation,
    RowCensus,
    Rows,
    Times,
    Window,
    check_data_unit,
    spans,
)

MODEL_COLUMN = "MODEL_DATA"
#: An image is made of the first of these that the set has.
DATA_COLUMNS = "CORRECTED_DATA", "DATA"
_REQUIRED = ("UVW", "FIELD_ID", "DATA_DESC_ID", "ANTENNA1", "ANTENNA2", "TIME")
_CORRELATIONS = dict(enumerate([*"IQUV", "RR", "RL", "LR", "LL", "XX", "XY", "YX", "YY"], 1))
_SPECTRUM = "WEIGHT_SPECTRUM"
_UNWEIGHTED = "none"
_BY_CORRELATION = "WEIGHT", "SIGMA"
_NOISES = "SIGMA", "SIGMA_SPECTRUM"
_OTHER_WEIGHTS = Message("choose another {weight_column}, or {}", _UNWEIGHTED)
_OTHER_DATA = Message("choose another with {data_column}")
_UNFILLED = "{}: the column {} has not been filled: {}"


class MeasurementSet(Observation):
    _subtracts = False

    def __init__(
        self, path: Path, field: str | None, column: str | None, weight_column: str | None
    ) -> None:
        self.path = path.resolve()
        self.census = RowCensus()
        with open_table(self.path) as table:
            if missing := [name for name in _REQUIRED if name not in table.colnames()]:
                raise ValueError(f"{path} is not a whole Measurement Set: it has no {missing[0]}")
            self.column = self._choose_column(table, column)
            self._weight_columns = self._choose_weights(table, weight_column)
            self._watch(table)
            self._sums_hands = notes.sums_hands(ms_notes.keyword(table, "pyuvdata_polconv"), path)
            self._metres = scale(table, "UVW", "m")
            self._seconds = scale(table, "TIME", "s")
            for rows in spans(range(table.nrows()), SCAN_ROWS):
                times = self._times_s(table, rows)
                self.census.add(rows, *_field_and_window(table, rows), times / 86400)
            with open_table(self.path, "FIELD") as fields:
                names = {n: optional_cell(fields, "NAME", n, "") for n in range(fields.nrows())}
                self.field = self.census.choose_field(names, field, path)
                ms_notes.refuse_shifted_phases(fields, path)
                self._lines = ms_notes.rest_frequencies(self.path, fields, self.field)
                self.windows = [self.window(*found) for found in self.census.windows(self.field)]
                start = self.census.starts[self.field]
                first = self.windows[0].rows.start
                uvw_frame = reference(table, "UVW", first, ("ITRF",))
                self.centre = phase_centre(fields, self.field, start * 86400, uvw_frame)
            self.description = Description(
                names[self.field],
                self._telescope(optional_cell(table, "OBSERVATION_ID", first, 0)),
                start,
                reference(table, "TIME", first, ("UTC",)),
                self._spectral_frame(),
            )
            beams = ms_notes.feeds_in_use(table, self.field)
            if self.description.telescope.strip().upper() == "ASKAP":
                self.centre = askap.beam_centre(self.path, self.centre, beams, start * 86400)
            else:
                ms_notes.warn_of_beams(self.path, beams)
            self.feed_note = ms_notes.feed_note(self.path, table, beams)
        diameters = optional_column(self.path, "ANTENNA", "DISH_DIAMETER", "m")
        self.dish_m = float(diameters.min()) if diameters.size and diameters.min() > 0 else None

    def _watch(self, table: Any) -> None:
        """Note the state of the files of the columns that are read."""
        columns = [self.column, *self._weight_columns, "UVW", "FLAG", "FLAG_ROW"]
        columns += [MODEL_COLUMN] * self._subtracts
        files = []
        for name in table.partnames(True):
            with open_table(name) as part:
                for column in set(columns) & set(part.colnames()):
                    files += Storage(part, column).files()
        self._unchanged = Unchanged(self.path, files)

    def _choose_column(self, table: Any, column: str | None) -> str:
        usable = _columns_of(table, "complex", "dcomplex")
        column = column or next((name for name in DATA_COLUMNS if name in usable), "DATA")
        if column not in usable:
            raise ValueError(
                f"{self.path} has no data column {column}; it has {', '.join(usable) or 'none'}"
            )
        keywords = table.getcolkeywords(column)
        check_data_unit(
            "".join(np.ravel(keywords.get("QuantumUnits", keywords.get("UNIT", "")))[:1])
        )
        return column

    def subtract_model(self) -> None:
        with open_table(self.path) as table:
            if MODEL_COLUMN not in table.colnames():
                raise ValueError(
                    f"{self.path} has no {MODEL_COLUMN} to subtract: run predict first"
                )
            self._subtracts = True
            self._watch(table)

    def _choose_weights(self, table: Any, column: str | None) -> tuple[str, ...]:
        """Each row takes the first of these that it fills."""
        if column and column.lower() == _UNWEIGHTED:
            return ()
        usable = [n for n in _columns_of(table, "float", "double") if not table.isscalarcol(n)]
        wanted = [column] if column else [_SPECTRUM, "WEIGHT"]
        if not (found := tuple(name for name in wanted if name in usable)):
            raise ValueError(
                Message("{} has no weight column {}: {}", self.path, wanted[-1], _OTHER_WEIGHTS)
            )
        return found

    def window(self, number: int, rows: range = range(0), count: int = 0) -> Window:
        with (
            open_table(self.path, "DATA_DESCRIPTION") as descriptions,
            open_table(self.path, "SPECTRAL_WINDOW") as spectra,
            open_table(self.path, "POLARIZATION") as feeds,
        ):
            spectrum = cell(descriptions, "SPECTRAL_WINDOW_ID", number)
            codes = cell(feeds, "CORR_TYPE", cell(descriptions, "POLARIZATION_ID", number))
            freq_hz = np.ravel(cell(spectra, "CHAN_FREQ", spectrum, "Hz"))
            widths_hz = np.abs(np.ravel(cell(spectra, "CHAN_WIDTH", spectrum, "Hz")))
            frames = reference(spectra, "CHAN_FREQ", spectrum, tuple(SPECTRAL_FRAMES))
            names = tuple(_CORRELATIONS.get(code, f"type {code}") for code in codes)
        if widths_hz.size not in (1, freq_hz.size) or not (freq_hz.size and names):
            raise ValueError(
                f"{self.path}: spectral window {spectrum} has {freq_hz.size} CHAN_FREQ, "
                f"{widths_hz.size} CHAN_WIDTH and {len(names)} CORR_TYPE"
            )
        widths_hz = np.broadcast_to(widths_hz, freq_hz.shape)
        return Window(
            number,
            freq_hz,
            widths_hz,
            names,
            rows,
            count,
            spectral_frame=SPECTRAL_FRAMES.get(frames, ""),
            rest_hz=self._lines.get(spectrum) or self._lines.get(ms_notes.EVERY_WINDOW, 0.0),
            sums_hands=self._sums_hands,
            spws=int(spectrum),
        )

    def antenna_names(self, window: Window) -> list[str]:
        return [name.strip() for name in optional_column(self.path, "ANTENNA", "NAME").tolist()]

    def _spectral_frame(self) -> str:
        frames = sorted({window.spectral_frame for window in self.windows})
        if len(frames) > 1:
            listing = " and ".join(frame or "none" for frame in frames)
            warn(
                "the windows' frequencies are in different frames, %s: SPECSYS is unknown", listing
            )
        return frames[0] if len(frames) == 1 else ""

    def _telescope(self, observation: int) -> str:
        names = optional_column(self.path, "OBSERVATION", "TELESCOPE_NAME")
        return str(names[observation]) if 0 <= observation < len(names) else ""

    def _times_s(self, table: Any, rows: range) -> Array:
        return table.getcol("TIME", rows.start, len(rows)) * self._seconds

    def scan_times(self) -> Iterator[Times]:
        with open_table(self.path) as table:
            for rows in spans(range(table.nrows()), SCAN_ROWS):
                fields, windows = _field_and_window(table, rows)
                lengths_s = np.zeros(len(rows))
                if "INTERVAL" in table.colnames():
                    lengths_s = table.getcol("INTERVAL", rows.start, len(rows))
                    lengths_s *= scale(table, "INTERVAL", "s")
                row_windows = np.where(fields == self.field, windows, -1)
                yield Times(rows, row_windows, self._times_s(table, rows), lengths_s)

    def select(self, table: Any, block: Block) -> tuple[Array, Array, Array]:
        """The block's row numbers, their uvw, and their times in seconds."""
        uvw_m = table.getcol("UVW", block.rows.start, len(block.rows)) * self._metres
        times_s = self._times_s(table, block.rows)
        chosen = block.holds(uvw_m, times_s)
        span, count = self.census.found[self.field, block.window.number]
        if count < len(span):  # rows of other fields or windows lie between its own
            fields, windows = _field_and_window(table, block.rows)
            chosen &= (fields == self.field) & (windows == block.window.number)
        places = np.flatnonzero(chosen)
        return block.rows.start + places, uvw_m.take(places, 0), times_s[places]

    def read_uvw(self, block: Block) -> Array:
        with open_table(self.path) as table:
            return self.select(table, block)[1]

    def read(self, block: Block) -> Rows:
        with open_table(self.path) as table:
            numbers, uvw_m, times_s = self.select(table, block)
            window = block.window
            if not len(numbers):
                return Rows.none(window)
            for column in [self.column] + [MODEL_COLUMN] * self._subtracts:
                refuse_unfinished(table, column)
            with ChosenRows(table, numbers) as rows:
                data = self._data(rows, self.column, window, _OTHER_DATA)
                if self._subtracts:
                    data = data - self._data(rows, MODEL_COLUMN, window, "run predict first")
                weights, used = self._weights(rows, window)
                if used and used[0] in _NOISES:
                    weights = _inverse_square(weights)
                    used = (f"1 / {used[0]}^2",)
                antennas = antennas_of(rows)
                flags = self.flags(rows, window)
        self._unchanged.check()
        return Rows(uvw_m, antennas, times_s, data, weights, flags, used)

    def _data(self, rows: ChosenRows, column: str, window: Window, advice: str) -> Array:
        if (data := self._cells(rows, column, window)) is None:
            raise ValueError(Message(_UNFILLED, self.path, column, advice))
        return data

    def flags(self, rows: ChosenRows, window: Window) -> Array:
        """A row that states no flags has none."""
        flags = self._cells(rows, "FLAG", window) if "FLAG" in rows.colnames() else None
        if flags is None:
            flags = np.zeros((rows.nrows(), *window.shape), bool)
            if "FLAG" in rows.colnames():
                self._fill(flags, np.arange(len(flags)), rows, "FLAG", window)
        if "FLAG_ROW" in rows.colnames():
            flags[rows.getcol("FLAG_ROW")] = True
        return flags

    def _weights(self, rows: ChosenRows, window: Window) -> tuple[Array, tuple[str, ...]]:
        first = self._weight_columns[:1]
        shape = (rows.nrows(), *window.shape)
        if first and (cells := self._cells(rows, first[0], window)) is not None:
            return np.broadcast_to(cells, shape), first
        weights = np.ones(shape, np.float32)
        left = np.arange(shape[0])
        used = []
        for column in self._weight_columns:
            before = len(left)
            left = self._fill(weights, left, rows, column, window)
            used += [column] * (len(left) < before)
        if self._weight_columns and len(left):
            raise ValueError(Message(_UNFILLED, self.path, column, _OTHER_WEIGHTS))
        return weights, tuple(used)

    def _fill(
        self, values: Array, wanted: Array, rows: ChosenRows, column: str, window: Window
    ) -> Array:
        """Fill those of the `wanted` rows that the column has, and return the others."""
        if not len(wanted):
            return wanted
        with rows.among(wanted) as chosen:
            if (cells := self._cells(chosen, column, window)) is not None:
                values[wanted] = cells
                return wanted[:0]
            left = wanted[chosen.unfilled(column)]
        if len(left) < len(wanted):
            self._fill(values, np.setdiff1d(wanted, left), rows, column, window)
        return left

    def _cells(self, rows: ChosenRows, column: str, window: Window) -> Array | None:
        """The cells [row, channel or 1, correlation or 1], or None if some are unfilled."""
        shape = window.stored_shape
        try:
            if window.chosen is not None and np.shape(rows.getcell(column, 0)) == shape:
                first, last = np.flatnonzero(window.chosen)[[0, -1]].tolist()
                cells = rows.getcolslice(column, [first, 0], [last, shape[1] - 1])
                return cells[:, as_index(np.flatnonzero(window.chosen) - first)]
            cells = rows.getcol(column)
        except RuntimeError as error:
            if len(rows.unfilled(column)):
                return None
            shapes = sorted(set(rows.getcolshapestring(column)))
            if len(shapes) == 1:
                raise error
            found = " and ".join(shapes)
        else:
            if not cells.size:
                return None
            if cells.shape[1:] == shape:
                return cells
            if column in self._weight_columns:
                if cells.ndim == 2 and self._is_by_channel(column, cells, window):
                    cells = cells[..., None]
                if cells.shape[1:] == (shape[0], 1):
                    return cells[:, window.stored_channels]
                if cells.shape[1:] in (shape[1:], (1, shape[1])):
                    return cells.reshape(-1, 1, shape[1])
            found = str(cells.shape[1:])
        raise ValueError(
            f"{self.path}: the cells of {column} have shape {found}, but their window has "
            f"{shape[0]} channels and {shape[1]} correlations"
        )

    def _is_by_channel(self, column: str, cells: Array, window: Window) -> bool:
        """Whether a list of weights for each row runs over its channels, or its correlations."""
        channels, correlations = window.stored_shape
        if column in _BY_CORRELATION or cells.shape[1] != channels:
            return False
        if channels != correlations or "IMAGING" in column or "SPECTRUM" in column:
            return True
        if (cells != cells[:, :1]).any():
            raise ValueError(
                f"{self.path}: {column} has {channels} weights in a row, which may be for its "
                "channels or for its correlations: call it IMAGING_WEIGHT, or copy it to WEIGHT"
            )
        return False


def antennas_of(rows: ChosenRows) -> Array:
    return np.stack([rows.getcol("ANTENNA1"), rows.getcol("ANTENNA2")], 1)


def _inverse_square(sigma: Array) -> Array:
    """CASA marks a sample without weight by a SIGMA of -1."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(sigma <= 0, 0, 1 / np.square(sigma, dtype=float))


def _columns_of(table: Any, *types: str) -> list[str]:
    return [name for name in table.colnames() if table.coldatatype(name) in types]


def _field_and_window(table: Any, rows: range) -> tuple[Array, Array]:
    fields, windows = (
        table.getcol(name, rows.start, len(rows)) for name in ("FIELD_ID", "DATA_DESC_ID")
    )
    return fields, windows
