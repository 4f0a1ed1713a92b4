"""Measurement Sets, through python-casacore."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.extras import need
from rascil_hankel.io.observation import (
    SCAN_ROWS,
    Block,
    Observation,
    PhaseCentre,
    RowCensus,
    Rows,
    Window,
    spans,
)

MODEL_COLUMN = "MODEL_DATA"
_CORRELATIONS = dict(enumerate([*"IQUV", "RR", "RL", "LR", "LL", "XX", "XY", "YX", "YY"], 1))
_FRAMES = {"J2000": ("FK5", 2000.0), "ICRS": ("ICRS", None), "B1950": ("FK4", 1950.0)}


class MeasurementSet(Observation):
    def __init__(self, path: Path, field: str | None, column: str | None) -> None:
        self.path, self._census = path.resolve(), RowCensus()
        with self._open() as table:
            self.column = self._choose_column(table, column)
            for rows in spans(range(table.nrows()), SCAN_ROWS):
                self._census.add(rows, *_field_and_window(table, rows))
        with self._open("FIELD") as fields:
            names = {row: fields.getcell("NAME", row) for row in range(fields.nrows())}
            self._field = self._census.choose_field(names, field, path)
            self.centre, self.field_name = _phase_centre(fields, self._field), names[self._field]
        self.windows = self._windows(self._field)
        with self._open("ANTENNA") as antennas:
            diameters = antennas.getcol("DISH_DIAMETER") if antennas.nrows() else [0]
            self.dish_m = float(min(diameters)) if min(diameters) > 0 else None

    @contextmanager
    def _open(self, subtable: str = "", write: bool = False) -> Iterator[Any]:
        """A reader takes no lock, since a lock is a write to the Measurement Set."""
        tables = need("casacore.tables", "ms")
        name = f"{self.path}::{subtable}" if subtable else str(self.path)
        lock = "permanent" if write else "usernoread"
        try:
            with tables.table(name, readonly=not write, ack=False, lockoptions=lock) as table:
                yield table
        except RuntimeError as error:  # casacore's only kind
            problem = "cannot be written" if write else "is not a whole Measurement Set"
            raise OSError(f"{self.path} {problem}: {str(error).splitlines()[0]}") from None

    def _choose_column(self, table: Any, column: str | None) -> str:
        if "UVW" not in table.colnames():
            raise ValueError(f"{self.path} is a table, but not a Measurement Set: it has no UVW")
        usable = [
            name for name in table.colnames() if table.coldatatype(name) in ("complex", "dcomplex")
        ]
        column = column or ("CORRECTED_DATA" if "CORRECTED_DATA" in usable else "DATA")
        if column not in usable:
            raise ValueError(
                f"{self.path} has no data column {column}; it has {', '.join(usable) or 'none'}"
            )
        return column

    def _windows(self, field: int) -> list[Window]:
        with (
            self._open("DATA_DESCRIPTION") as descriptions,
            self._open("SPECTRAL_WINDOW") as spectra,
            self._open("POLARIZATION") as feeds,
        ):

            def window(number: int, rows: range, count: int) -> Window:
                spectrum = descriptions.getcell("SPECTRAL_WINDOW_ID", number)
                codes = feeds.getcell("CORR_TYPE", descriptions.getcell("POLARIZATION_ID", number))
                freq, widths = (
                    spectra.getcell(name, spectrum) for name in ("CHAN_FREQ", "CHAN_WIDTH")
                )
                names = tuple(_CORRELATIONS.get(code, f"type {code}") for code in codes)
                return Window(number, freq, np.abs(widths), names, rows, count)

            return [window(*found) for found in self._census.windows(field)]

    def _select(self, table: Any, block: Block, field: int) -> tuple[Array, Array]:
        """The block's row numbers and their uvw."""
        fields, windows = _field_and_window(table, block.rows)
        uvw_m = table.getcol("UVW", block.rows.start, len(block.rows))
        chosen = (fields == field) & (windows == block.window.number) & block.within_w_range(uvw_m)
        return block.rows.start + np.flatnonzero(chosen), uvw_m[chosen]

    def read_uvw(self, block: Block) -> Array:
        with self._open() as table:
            return self._select(table, block, self._field)[1]

    def read(self, block: Block) -> Rows:
        with self._open() as table:
            numbers, uvw_m = self._select(table, block, self._field)
            shape = _shape(numbers, block.window)
            if not len(numbers):
                return Rows(
                    uvw_m, np.zeros(0, bool), np.zeros(shape, np.complex64), np.zeros(shape)
                )
            with table.selectrows(numbers) as rows:
                data = rows.getcol(self.column)
                if data.shape != shape:
                    raise ValueError(
                        f"{self.path}: the cells of {self.column} have shape {data.shape[1:]}, but "
                        f"their window has {shape[1]} channels and {shape[2]} correlations"
                    )
                flagged = rows.getcol("FLAG") | rows.getcol("FLAG_ROW")[:, None, None]
                same = rows.getcol("ANTENNA1") == rows.getcol("ANTENNA2")
                return Rows(uvw_m, same, data, np.where(flagged, 0, _weights(rows, shape)))

    def write_model(
        self, predict: Callable[[Window, Array], Array], samples: int, advance: Callable[[int], Any]
    ) -> None:
        """Fill the field's rows of MODEL_DATA with `predict(window, uvw_m)`.

        Nothing else is written, and every row is written whole, so a run can be repeated.
        """
        every_field = {field: self._windows(field) for field, _ in self._census.found}
        with self._open(write=True) as table:
            _add_model_column(table, [w for windows in every_field.values() for w in windows])
            for field, windows in every_field.items():
                for window in windows:
                    for span in spans(window.rows, max(samples // len(window.freq_hz), 1)):
                        numbers, uvw_m = self._select(table, Block(window, span), field)
                        if field == self._field:
                            _put(table, numbers, predict(window, uvw_m))
                            advance(len(numbers) * len(window.freq_hz))
                        else:  # other programs fail on a column with undefined cells
                            empty = [
                                n
                                for n in numbers.tolist()
                                if not table.iscelldefined(MODEL_COLUMN, n)
                            ]
                            _put(table, empty, np.zeros(_shape(empty, window), np.complex64))


def _shape(numbers: Any, window: Window) -> tuple[int, int, int]:
    return len(numbers), len(window.freq_hz), len(window.correlations)


def _field_and_window(table: Any, rows: range) -> tuple[Array, Array]:
    fields, windows = (
        table.getcol(name, rows.start, len(rows)) for name in ("FIELD_ID", "DATA_DESC_ID")
    )
    return fields, windows


def _phase_centre(fields: Any, field: int) -> PhaseCentre:
    ra, dec = np.degrees(fields.getcell("PHASE_DIR", field)[0])
    measure = fields.getcolkeywords("PHASE_DIR").get("MEASINFO", {})
    frame = measure.get("Ref", "J2000")
    if "VarRefCol" in measure:
        frame = fields.getcell(measure["VarRefCol"], field)
        codes = dict(
            zip(measure.get("TabRefCodes", [0]), measure.get("TabRefTypes", ["J2000"]), strict=True)
        )
        frame = codes.get(frame, frame)
    if frame not in _FRAMES:
        message = "the phase centre is in frame %s: the image's RA and Dec are its two angles"
        logging.getLogger("rascil_hankel").warning(message, frame)
    return PhaseCentre(ra % 360, dec, *_FRAMES.get(frame, ("", None)))


def _weights(rows: Any, shape: tuple[int, int, int]) -> Array:
    """WEIGHT_SPECTRUM in the rows that have one, and WEIGHT in the rest."""
    spectral = []
    if "WEIGHT_SPECTRUM" in rows.colnames():
        try:
            if (weights := rows.getcol("WEIGHT_SPECTRUM")).shape == shape:
                return weights
        except RuntimeError:
            pass  # undefined cells; a real fault will show again below
        spectral = [row for row in range(shape[0]) if rows.iscelldefined("WEIGHT_SPECTRUM", row)]
    weights = np.repeat(rows.getcol("WEIGHT")[:, None], shape[1], axis=1)
    for row in spectral:
        if (cell := rows.getcell("WEIGHT_SPECTRUM", row)).size:
            weights[row] = cell
    return weights


def _add_model_column(table: Any, windows: list[Window]) -> None:
    """With a storage manager of its own, so that it shares no file with another column."""
    if MODEL_COLUMN in table.colnames():
        return
    tables = need("casacore.tables", "ms")
    shapes = {_shape([], window)[1:] for window in windows}
    fixed = list(shapes.pop()) if len(shapes) == 1 else []
    column = tables.makearrcoldesc(MODEL_COLUMN, 0j, 2, fixed, valuetype="complex")
    manager = {
        "TYPE": "TiledColumnStMan" if fixed else "TiledShapeStMan",
        "NAME": "HankelModelData",
        "SPEC": {"DEFAULTTILESHAPE": np.array([4, 64, 128], np.int32)},
    }
    table.addcols(tables.maketabdesc(column), manager)
    table.flush()


def _put(table: Any, numbers: Any, values: Array) -> None:
    if len(numbers):
        with table.selectrows(numbers) as rows:
            rows.putcol(MODEL_COLUMN, values)
        table.flush()
