"""Writing a model into one column of a Measurement Set, and nothing else."""

import math
import resource
import shutil
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.compiled.threads import behind, mapped, serial_blas
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.formats.directions import PhaseCentre
from rascil_hankel.formats.faults import naming_faults, warn
from rascil_hankel.formats.ms.reader import (
    DATA_COLUMNS,
    MODEL_COLUMN,
    MeasurementSet,
    antennas_of,
)
from rascil_hankel.formats.ms.rows import ChosenRows
from rascil_hankel.formats.ms.storage import Storage, Write
from rascil_hankel.formats.ms.tables import WritableSet, open_table, table_faults, undefined_rows
from rascil_hankel.formats.ms.unfinished import refuse_unfinished
from rascil_hankel.formats.ms_writing.aborts import reporting_aborts
from rascil_hankel.formats.ms_writing.old_values import Change, OldValues
from rascil_hankel.formats.observation import Block, Window

_TILE = (128, 64, 4)  # rows, channels and correlations, at most
_SPARE_BYTES = 1 << 19  # for the tables' headers and their backup
_CELL_BYTES, _ROW_BYTES = 9, 100  # a value with its flag; coordinates and labels
_KEPT_CELL_BYTES = 10  # an old value, and the fingerprint of the new one
_CELLS_AT_ONCE = 1 << 19
_REMAINDER_SHARE = 0.2  # of a block
_MOST_THREADS = 4  # which keep casacore busy


class Conversion(NamedTuple):
    """The conversion from a model's polarisations to the correlations of one window."""

    correlations: Array  # the places of those that the model gives
    matrix: Array  # [those, model polarisation]


class TargetColumn(NamedTuple):
    """A column of one set, and what is to be written there."""

    fields: list[MeasurementSet]
    conversions: Mapping[int, Conversion]  # by the window's number
    column: str
    sign: int  # with which the model is added; zero if it replaces
    epsilon: float
    keeps_others: bool  # the Stokes parameters that the model lacks

    @property
    def path(self) -> Path:
        return self.fields[0].path

    @property
    def windows(self) -> list[Window]:
        """The windows of which the model gives some correlation."""
        windows = (window for field in self.fields for window in field.windows)
        return [w for w in windows if len(self.conversions[w.number].correlations)]

    @property
    def keeps_values(self) -> bool:
        return any(self.kept(window).any() for window in self.windows)

    def kept(self, window: Window) -> Array:
        """The matrix [correlation, correlation] from the old values to what stays of them."""
        matrix = self.conversions[window.number].matrix
        identity = np.eye(len(matrix))
        if not self.keeps_others:
            return 0 * identity
        return np.round(identity - matrix @ np.linalg.pinv(matrix), 12)

    def replaces_cells(self, window: Window) -> bool:
        written = len(window.freq_hz), len(self.conversions[window.number].correlations)
        return not self.sign and written == window.stored_shape


class ModelRows(NamedTuple):
    """Some rows of one window, at which the model is wanted."""

    window: Window
    numbers: Array
    centre: PhaseCentre
    uvw_m: Array
    flagged: Array  # wholly
    antennas: Array
    times: Array

    @property
    def freq_hz(self) -> Array:
        return self.window.freq_hz

    def only(self, chosen: Array) -> "ModelRows":
        by_row = "numbers", "uvw_m", "flagged", "antennas", "times"
        return self._replace(**{name: getattr(self, name)[chosen] for name in by_row})


def has_column(ms: MeasurementSet, column: str) -> bool:
    with open_table(ms.path) as table:
        if column not in table.colnames():
            return False
        refuse_unfinished(table, column)
        if table.coldatatype(column) not in ("complex", "dcomplex") or table.isscalarcol(column):
            raise ValueError(f"the column {column} of {ms.path} does not hold visibilities")
        return True


def check_target(target: TargetColumn) -> None:
    """Refuse a column that cannot take the model, or a disk that cannot, before any change."""
    column = target.column
    full_disk = f"{target.path} cannot be written, most likely because the disk is full"
    with (
        reporting_aborts(lambda: full_disk),
        WritableSet(target.path) as tables,
        table_faults(target.path, write=True),
    ):
        for part in tables.parts:
            if column in part.colnames():
                _check_storage(target, tables, part)
                _check_cells(target, part)
            empty_cells = list(_empty_cells(target.fields[0], part, column))
            _check_room(Path(part.name()), column, _tiled_bytes(empty_cells))
        is_new = not tables.with_column(column)
    if not is_new:
        cells = sum(w.row_count * (math.prod(w.stored_shape) + 2) for w in target.windows)
        _check_room(target.path, f"a copy of {column}", _KEPT_CELL_BYTES * cells)


def _check_storage(target: TargetColumn, tables: WritableSet, part: Any) -> None:
    windows = target.windows
    matrices = []
    for window in windows:
        conversion = target.conversions[window.number]
        matrices.append(np.zeros((len(window.correlations), conversion.matrix.shape[1]), complex))
        matrices[-1][conversion.correlations] = conversion.matrix
    is_plain = [part.name()] == [tables.main.name()]
    replaces_all = windows[0].row_count == part.nrows() and target.replaces_cells(windows[0])
    storage = Storage(part, target.column)
    write = Write(matrices, is_plain and replaces_all, target.keeps_values, target.epsilon)
    if objection := storage.objection(write):
        raise ValueError(
            f"{target.column} of {part.name()} is stored by {storage.kind}, which {objection}: "
            "nothing was changed. Rename or remove the column, and predict makes a plain one"
        )


def _check_cells(target: TargetColumn, part: Any) -> None:
    column = target.column
    fixed_shape = tuple(map(int, part.getcoldesc(column).get("shape", ())))
    for window in target.windows:
        if fixed_shape and fixed_shape != window.stored_shape:
            raise ValueError(
                f"the cells of {column} have the shape {fixed_shape}, not their window's"
            )
    needs_values = target.sign < 0 or (target.sign and column in DATA_COLUMNS)
    if needs_values and len(undefined_rows(part, column)):
        change = "subtract from" if target.sign < 0 else "add to"
        raise ValueError(f"{column} has not been filled: there is nothing to {change}")


class ColumnWriter:
    """Makes the column if it is missing, then hands out rows and takes their model."""

    def __init__(self, target: TargetColumn, tables: WritableSet) -> None:
        self._target = target
        self._table = tables.main
        self._parts = tables.parts
        column = target.column
        is_precious = column != MODEL_COLUMN or target.sign != 0  # a model can be predicted again
        self._old_values = OldValues(target.path, column, is_precious)
        with table_faults(target.path, write=True):
            storages = [Storage(part, column) for part in self._parts if column in part.colnames()]
            # A streamed column is taken back by its files.
            self._reads_old = any(target.keeps_values or not each.is_streamed for each in storages)
            lacking = [part for part in self._parts if column not in part.colnames()]
            self._new_rows = sum(part.nrows() for part in lacking)
            if column not in self._table.colnames():
                _add_column(self._table, self._parts, column)
                tables.flush()  # now, while there is room for the description
            self._is_empty = np.zeros(self._table.nrows(), bool)
            if self._reads_old:
                self._is_empty[undefined_rows(self._table, column)] = True

    def rows(self, block_bytes: int) -> Iterator[ModelRows]:
        wanted = {window.number for window in self._target.windows}
        for ms in self._target.fields:
            for window in (window for window in ms.windows if window.number in wanted):
                for block in _blocks(window, block_bytes):
                    with table_faults(ms.path), naming_faults(ms.path):
                        rows = self._read(ms, block)
                    if rows:
                        yield rows

    def write(self, rows: ModelRows, model: Array, threads: int) -> None:
        """Write `model[row, channel, model polarisation]`, some rows at a time.

        casacore works on this thread alone. Others make the new cells, and one keeps the old ones.
        It begins each record only once the last is whole, so no record follows a broken one.
        """
        window = rows.window

        def changed(read: tuple[slice, Array | None]) -> Change:
            some, old = read
            new = self._new_cells(window, old, self._correlations(window, model[some]))
            return Change.of(rows.numbers[some], old, new)

        slices = _slices(window, rows.numbers)
        olds = ((some, self._old_cells(window, rows.numbers[some])) for some in slices)
        with (
            table_faults(self._target.path, write=True),
            serial_blas(),
            closing(mapped(changed, olds, min(threads, len(slices), _MOST_THREADS))) as changes,
            closing(behind(self._old_values.keep, changes)) as kept,
        ):
            for change in kept:
                _put(self._table, self._target.column, change.rows, change.new)

    def finish(self) -> None:
        """Fill the cells that are still undefined, on which other programs fail."""
        with table_faults(self._target.path, write=True):
            for part in self._parts:
                _fill_with_zeros(self._target.fields[0], part, self._target.column)
        self._warn()

    def _warn(self) -> None:
        """Warn of what other programs will make of the column."""
        column = self._target.column
        fields = self._target.fields
        if self._new_rows and column == DATA_COLUMNS[0]:
            warn(f"the new {column} holds the model alone, and is now the data that are imaged")
        if column != MODEL_COLUMN:
            return
        chosen_rows = sum(window.row_count for ms in fields for window in ms.windows)
        if self._new_rows > chosen_rows:
            warn(
                f"the new {column} is zero in the {self._new_rows - chosen_rows:,} rows of other "
                "fields or outside the selection, where CASA had assumed 1 Jy: predict into them "
                "too before you calibrate"
            )
        if any(map(_has_virtual_model, fields)):
            warn(f"CASA will use this field's virtual model, not {column}: remove it with delmod")

    def _read(self, ms: MeasurementSet, block: Block) -> ModelRows | None:
        numbers, uvw_m, times = ms.select(self._table, block)
        if not len(numbers):
            return None
        flagged = []
        for some in _slices(block.window, numbers):
            with ChosenRows(self._table, numbers[some]) as rows:
                flagged.append(ms.flags(rows, block.window).all((1, 2)))
        with ChosenRows(self._table, numbers) as rows:
            antennas = antennas_of(rows)
        return ModelRows(
            block.window, numbers, ms.centre, uvw_m, np.concatenate(flagged), antennas, times
        )

    def _correlations(self, window: Window, model: Array) -> Array:
        matrix = self._target.conversions[window.number].matrix
        return _transformed(model.astype(np.complex64, copy=False), matrix[:, : model.shape[2]])

    def _old_cells(self, window: Window, numbers: Array) -> Array | None:
        """The old cells, with zeros in undefined ones. None if they are not needed."""
        if not self._reads_old:
            return None
        column = self._target.column
        is_filled = ~self._is_empty[numbers]
        if not is_filled.any():
            return np.zeros((len(numbers), *window.stored_shape), np.complex64)
        with ChosenRows(self._table, numbers[is_filled]) as rows:
            filled = rows.getcol(column)
        if filled.shape[1:] != window.stored_shape:
            raise ValueError(
                f"the cells of {column} have the shape {filled.shape[1:]}, not their window's"
            )
        if is_filled.all():
            return filled
        cells = np.zeros((len(numbers), *window.stored_shape), filled.dtype)
        cells[is_filled] = filled
        return cells

    def _new_cells(self, window: Window, old: Array | None, values: Array) -> Array:
        target = self._target
        written = target.conversions[window.number].correlations
        if target.sign < 0:
            values = -values
        if old is not None:
            stays = old[:, window.stored_channels]
            if len(written) < stays.shape[2]:
                stays = stays[..., written]
            if target.sign:
                values = values + stays
            elif (kept := target.kept(window)).any():
                values += _transformed(stays, kept)
        if values.shape[1:] == window.stored_shape:
            return values
        shape = len(values), *window.stored_shape
        cells = np.zeros(shape, np.complex64) if old is None else old.copy()
        for number, correlation in enumerate(written):
            cells[:, window.stored_channels, correlation] = values[..., number]
        return cells


def _transformed(cells: Array, matrix: Array) -> Array:
    """The matrix times each sample's correlations. What is not finite counts as zero."""
    real = cells.real.dtype
    parts = np.ascontiguousarray(cells).view(real).reshape(math.prod(cells.shape[:2]), -1)
    # BLAS is quick on so small a matrix only if that is real.
    factors = np.kron(matrix.real.T, np.eye(2)) + np.kron(matrix.imag.T, [[0, 1], [-1, 0]])
    with np.errstate(invalid="ignore"):
        products = parts @ factors.astype(real)
    # A NaN or an infinity spoils all the products of its sample, so one column shows it.
    if not np.isfinite(products[:, 0].sum()):
        is_finite = np.isfinite(cells)
        if not is_finite.all():
            return _transformed(np.where(is_finite, cells, 0), matrix)
    return products.view(cells.dtype).reshape(*cells.shape[:2], len(matrix))


def _slices(window: Window, numbers: Array) -> list[slice]:
    step = max(_CELLS_AT_ONCE // math.prod(window.stored_shape), 1)
    return [slice(first, first + step) for first in range(0, len(numbers), step)]


def _blocks(window: Window, most_bytes: int) -> list[Block]:
    channels, correlations = window.shape
    most_samples = most_bytes // (_CELL_BYTES * correlations + _ROW_BYTES // channels)
    # Each block repeats the FFTs, so a small remainder is shared out among the others.
    full_blocks = len(window.rows) * channels / max(most_samples, 1)
    count = max(math.ceil(full_blocks - _REMAINDER_SHARE), 1)
    rows_each = -(-len(window.rows) // count)
    return window.blocks(rows_each * channels)


def _empty_cells(
    ms: MeasurementSet, part: Any, column: str
) -> Iterator[tuple[tuple[int, int], Array]]:
    """The shape, and the rows, of each window's cells that are still to be made."""
    rows = undefined_rows(part, column) if column in part.colnames() else np.arange(part.nrows())
    windows = part.getcol("DATA_DESC_ID")[rows] if len(rows) else rows
    for number in np.unique(windows).tolist():
        yield ms.window(number).shape, rows[windows == number]


def _tiled_bytes(cells: list[tuple[tuple[int, int], Array]]) -> int:
    return 8 * sum(
        math.prod(-(-size // min(most, size)) * min(most, size) for size, most in sides)
        for sides in (zip((len(rows), *shape), _TILE, strict=True) for shape, rows in cells)
    )


def _check_room(folder: Path, what: str, needed: int) -> None:
    """A quota shows only when it is reached."""
    if not needed:
        return
    needed += _SPARE_BYTES
    rooms = {"its disk has only {} MB free": shutil.disk_usage(folder).free}
    if (limit := resource.getrlimit(resource.RLIMIT_FSIZE)[0]) != resource.RLIM_INFINITY:
        rooms["ulimit allows files of only {} MB"] = limit
    for problem, room in rooms.items():
        if room < needed:
            raise OSError(
                f"{what} needs {needed / 1e6:.3g} MB in {folder}, but "
                f"{problem.format(f'{room / 1e6:.3g}')}: nothing was changed"
            )


def _add_column(table: Any, parts: list[Any], name: str) -> None:
    """Add a column with its own files. CASA could not join sets if its shape were fixed."""
    tables = need("casacore.tables", "ms")
    column = tables.makearrcoldesc(name, 0j, 2, valuetype="complex")
    taken = {known["NAME"] for part in parts for known in part.getdminfo().values()}
    names = (f"HankelModelData{number or ''}" for number in count())  # renaming frees no name
    manager = {
        "TYPE": "TiledShapeStMan",
        "NAME": next(known for known in names if known not in taken),
        "SPEC": {"DEFAULTTILESHAPE": np.array(_TILE[::-1], np.int32)},
    }
    table.addcols(tables.maketabdesc(column), manager)


def _fill_with_zeros(ms: MeasurementSet, part: Any, column: str) -> None:
    for shape, rows in _empty_cells(ms, part, column):
        for some in np.array_split(rows, len(rows) * math.prod(shape) // _CELLS_AT_ONCE + 1):
            _put(part, column, some, np.zeros((len(some), *shape), np.complex64))


def _put(table: Any, column: str, numbers: Array, values: Array) -> None:
    if len(numbers):
        with ChosenRows(table, numbers) as rows:
            rows.putcol(column, values)


def _has_virtual_model(ms: MeasurementSet) -> bool:
    """CASA notes one in the main table, or in SOURCE if that has rows."""
    for subtable in "", "SOURCE":
        with suppress(OSError), open_table(ms.path, subtable) as table:
            if f"definedmodel_field_{ms.field}" in table.keywordnames():
                return True
    return False
