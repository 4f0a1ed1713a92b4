"""Writing a model into one column of a Measurement Set, and nothing else."""

import math
import shutil
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.formats import journal
from rascil_hankel.formats.directions import PhaseCentre
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.measurement_set import (
    MODEL_COLUMN,
    MeasurementSet,
    labels,
    refuse_unfinished,
)
from rascil_hankel.formats.ms_tables import open_table, undefined_rows
from rascil_hankel.formats.observation import Block, Window
from rascil_hankel.formats.undo import undone_on_failure

_TILE = (128, 64, 4)  # rows, channels and correlations, at most
_SPARE_BYTES = 1 << 18  # for the tables' headers
_CELL_BYTES, _ROW_BYTES = 9, 100  # a value with its flag; coordinates and labels
_CELLS_AT_ONCE = 1 << 21
#: The storage managers in which a write changes its own cells alone.
_CELL_BY_CELL = (
    "StandardStMan", "IncrementalStMan", "StManAipsIO", "TiledColumnStMan", "TiledShapeStMan",
    "TiledCellStMan", "TiledDataStMan", "CompressComplex", "CompressComplexSD", "StokesIStMan",
)  # fmt: skip


class Target(NamedTuple):
    fields: list[MeasurementSet]  # of one set
    #: By the window's number: the correlations to write, and their matrix [those, model plane].
    conversions: Mapping[int, tuple[Array, Array]]
    column: str
    sign: int  # with which the model is added; zero if it replaces


class Request(NamedTuple):
    """Some rows of one window."""

    centre: PhaseCentre
    freq_hz: Array
    uvw_m: Array
    flagged: Array  # wholly
    baselines: Array
    times: Array


#: The model at each request in turn, as [row, channel, model plane].
Predictor = Callable[[Iterator[Request]], Iterator[Array]]


def write_model(target: Target, predict: Predictor, block_bytes: int) -> None:
    """A column that is new is taken back on any failure. An old one is left partly replaced, so
    that the run can be repeated. A change in place must be within `journal.all_or_nothing`.
    """
    fields, column = target.fields, target.column
    with ExitStack() as after_closing, _open_checked(target) as (table, parts):
        ms, new_rows = fields[0], sum(p.nrows() for p in parts if column not in p.colnames())
        empty = [list(_empty_cells(ms, part, column)) for part in parts]
        for part, cells in zip(parts, empty, strict=True):
            _check_room(Path(part.name()), column, _tiled_bytes(cells))
        if column not in table.colnames():
            folders = {str(ms.path), *table.partnames(True)}
            after_closing.enter_context(undone_on_failure(sorted(folders)))
            _add_column(table, parts, column, {shape for cells in empty for shape, _ in cells})
        for part in parts:
            _fill_with_zeros(ms, part, column)
        for field in fields:
            _predict(field, target, predict, block_bytes, table)
    if column != MODEL_COLUMN:
        return
    if zeros := new_rows and new_rows - sum(w.row_count for own in fields for w in own.windows):
        warn(
            f"the new {MODEL_COLUMN} is zero in the {zeros:,} rows of other fields or outside the "
            "selection, where CASA had assumed 1 Jy: predict into them too before you calibrate"
        )
    if any(map(_has_virtual_model, fields)):
        warn(f"CASA will use this field's virtual model, not {MODEL_COLUMN}: remove it with delmod")


def has_column(ms: MeasurementSet, column: str) -> bool:
    with open_table(ms.path) as table:
        if column not in table.colnames():
            return False
        refuse_unfinished(table, column)
        if table.coldatatype(column) not in ("complex", "dcomplex") or table.isscalarcol(column):
            raise ValueError(f"the column {column} of {ms.path} does not hold visibilities")
        return True


def check_writable(target: Target) -> None:
    """So that a later file that cannot be written stops the run before any changes."""
    with _open_checked(target) as (_, parts):
        if target.sign < 0 and any(len(undefined_rows(part, target.column)) for part in parts):
            raise ValueError(
                f"{target.column} has not been filled: there is nothing to subtract from"
            )
    if target.sign:
        windows = [window for field in target.fields for window in field.windows]
        cells = sum(w.row_count * (math.prod(w.stored_shape) + 1) for w in windows)
        _check_room(target.fields[0].path, f"a copy of {target.column}", 8 * cells)


@contextmanager
def _open_checked(target: Target) -> Iterator[tuple[Any, list[Any]]]:
    """The set, and the tables that hold its rows: a selection's parent, or a multi-MS's parts."""
    with open_table(target.fields[0].path, write=True) as table, ExitStack() as closing:
        parts = [closing.enter_context(open_table(n, write=True)) for n in table.partnames(True)]
        windows = [window for field in target.fields for window in field.windows]
        replaced = sum(w.row_count for w in windows if _replaces_cells(target, w))
        every_row = replaced == sum(part.nrows() for part in parts)
        in_order = len(windows) == 1 and [part.name() for part in parts] == [table.name()]
        for part in parts:
            if target.column in part.colnames():
                _check_manager(part, target.column, every_row, in_order)
        yield table, parts


def _replaces_cells(target: Target, window: Window) -> bool:
    written = len(window.freq_hz), len(target.conversions[window.number][0])
    return not target.sign and written == window.stored_shape


def _check_manager(part: Any, column: str, every_row: bool, in_order: bool) -> None:
    """Sisco starts its file afresh at a write that goes back, and Dysco requantises neighbours."""
    kind = part.getdminfo(column)["TYPE"]
    if kind in _CELL_BY_CELL or (every_row and kind == "DyscoStMan"):
        return
    if not (every_row and in_order and kind == "SiscoStMan"):
        raise ValueError(
            f"{column} of {part.name()} is stored by {kind}, where this write could harm "
            "other rows: nothing was changed. Rename or remove the column, and predict makes a "
            "plain one"
        )


def _predict(
    ms: MeasurementSet, target: Target, predict: Predictor, block_bytes: int, table: Any
) -> None:
    asked: deque[tuple[Window, Array]] = deque()

    def requests() -> Iterator[Request]:
        for window in (w for w in ms.windows if len(target.conversions[w.number][0])):
            for block in _blocks(window, block_bytes):
                numbers, uvw_m = ms.select(table, block)
                if len(numbers):
                    asked.append((window, numbers))
                    columns = [
                        _labels(ms, table, window, numbers[own]) for own in _slices(window, numbers)
                    ]
                    yield Request(
                        ms.centre,
                        window.freq_hz,
                        uvw_m,
                        *map(np.concatenate, zip(*columns, strict=True)),
                    )

    for model in predict(requests()):
        window, numbers = asked.popleft()
        for own in _slices(window, numbers):
            cells = _new_cells(ms, target, table, window, numbers[own], model[own])
            _put(table, target.column, numbers[own], cells)
        table.flush()


def _slices(window: Window, numbers: Array) -> list[slice]:
    step = max(_CELLS_AT_ONCE // math.prod(window.stored_shape), 1)
    return [slice(first, first + step) for first in range(0, len(numbers), step)]


def _labels(ms: MeasurementSet, table: Any, window: Window, numbers: Array) -> tuple[Any, ...]:
    with table.selectrows(numbers) as rows:
        return ms.flags(rows, window).all((1, 2)), *labels(rows)[1:]


def _new_cells(
    ms: MeasurementSet, target: Target, table: Any, window: Window, numbers: Array, model: Array
) -> Array:
    correlations, matrix = target.conversions[window.number]
    new = np.zeros((*model.shape[:2], len(matrix)), np.complex64)
    for correlation, plane in np.argwhere(matrix):
        new[..., correlation] += model[..., plane] * model.dtype.type(matrix[correlation, plane])
    if _replaces_cells(target, window):
        return new
    with table.selectrows(numbers) as rows:
        cells = rows.getcol(target.column)
    if cells.shape[1:] != window.stored_shape:
        raise ValueError(
            f"the cells of {target.column} have the shape {cells.shape[1:]}, not their window's"
        )
    if target.sign:
        journal.keep(ms.path, target.column, numbers, cells)
    for number, correlation in enumerate(correlations):
        own = slice(None), window.stored_channels, correlation
        cells[own] = (
            cells[own] + target.sign * new[..., number] if target.sign else new[..., number]
        )
    return cells


def _blocks(window: Window, most_bytes: int) -> list[Block]:
    channels, correlations = window.shape
    return window.blocks(most_bytes // (_CELL_BYTES * correlations + _ROW_BYTES // channels))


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
    if hasattr(psutil, "RLIMIT_FSIZE"):
        limit = psutil.Process().rlimit(psutil.RLIMIT_FSIZE)[0]
        if limit != psutil.RLIM_INFINITY:
            rooms["ulimit allows files of only {} MB"] = limit
    for problem, room in rooms.items():
        if room < needed:
            raise OSError(
                f"{what} needs {needed / 1e6:.3g} MB in {folder}, but "
                f"{problem.format(f'{room / 1e6:.3g}')}: nothing was changed"
            )


def _add_column(table: Any, parts: list[Any], name: str, shapes: set[tuple[int, int]]) -> None:
    """With a storage manager of its own, so that it shares no file with another column."""
    tables = need("casacore.tables", "ms")
    fixed = list(min(shapes)) if len(shapes) == 1 else []
    column = tables.makearrcoldesc(name, 0j, 2, fixed, valuetype="complex")
    taken = {own["NAME"] for part in parts for own in part.getdminfo().values()}
    names = (f"HankelModelData{number or ''}" for number in count())  # renaming frees no name
    manager = {
        "TYPE": "TiledColumnStMan" if fixed else "TiledShapeStMan",
        "NAME": next(own for own in names if own not in taken),
        "SPEC": {"DEFAULTTILESHAPE": np.array(_TILE[::-1], np.int32)},
    }
    table.addcols(tables.maketabdesc(column), manager)
    table.flush()


def _fill_with_zeros(ms: MeasurementSet, part: Any, column: str) -> None:
    """Other programs fail on a column with undefined cells."""
    for shape, rows in _empty_cells(ms, part, column):
        for some in np.array_split(rows, len(rows) * math.prod(shape) // _CELLS_AT_ONCE + 1):
            _put(part, column, some, np.zeros((len(some), *shape), np.complex64))
        part.flush()


def _put(table: Any, column: str, numbers: Array, values: Array) -> None:
    if len(numbers):
        with table.selectrows(numbers) as rows:
            rows.putcol(column, values)


def _has_virtual_model(ms: MeasurementSet) -> bool:
    """CASA notes one in the main table, or in SOURCE if that has rows."""
    for subtable in "", "SOURCE":
        with suppress(OSError), open_table(ms.path, subtable) as table:
            if f"definedmodel_field_{ms.field}" in table.keywordnames():
                return True
    return False
