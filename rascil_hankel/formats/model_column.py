"""Writing a Measurement Set's MODEL_DATA, and nothing else."""

import math
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.measurement_set import MeasurementSet, labels
from rascil_hankel.formats.ms_tables import open_table, undefined_rows
from rascil_hankel.formats.observation import Block, Window
from rascil_hankel.formats.undo import undone_on_failure

MODEL_COLUMN = "MODEL_DATA"
_TILE = (128, 64, 4)  # rows, channels and correlations, at most
_SPARE_BYTES = 1 << 18  # for the tables' headers
_CELL_BYTES, _ROW_BYTES = 9, 100  # a value with its flag; coordinates and labels
_ZEROS_AT_ONCE = 1 << 22
#: The storage managers in which a write changes its own cells alone.
_CELL_BY_CELL = (
    "StandardStMan", "IncrementalStMan", "StManAipsIO", "TiledColumnStMan", "TiledShapeStMan",
    "TiledCellStMan", "TiledDataStMan", "CompressComplex", "CompressComplexSD", "StokesIStMan",
)  # fmt: skip

#: Given a window, uvw, which rows are wholly flagged, and their baselines and times:
#: [row, channel, written correlation].
Predictor = Callable[[Window, Array, Array, Array, Array], Array]


def write_model(
    fields: list[MeasurementSet], written: Mapping[int, Array], predict: Predictor, block_bytes: int
) -> None:
    """Replace the correlations `written[window.number]` in the rows of some fields of one set.

    A column that is new is taken back on any failure. An old one is left partly replaced, so that
    the run can be repeated.
    """
    with ExitStack() as after_closing, _open_checked(fields, written) as (table, parts):
        ms, new_rows = fields[0], sum(p.nrows() for p in parts if MODEL_COLUMN not in p.colnames())
        empty = [list(_empty_cells(ms, part)) for part in parts]
        for part, cells in zip(parts, empty, strict=True):
            _check_room(Path(part.name()), cells)
        if MODEL_COLUMN not in table.colnames():
            folders = {str(ms.path), *table.partnames(True)}
            after_closing.enter_context(undone_on_failure(sorted(folders)))
            _add_column(table, parts, {shape for cells in empty for shape, _ in cells})
        for part in parts:
            _fill_with_zeros(ms, part)
        for field in fields:
            _predict(field, written, predict, block_bytes, table)
    if zeros := new_rows and new_rows - sum(w.row_count for own in fields for w in own.windows):
        warn(
            f"the new {MODEL_COLUMN} is zero in the {zeros:,} rows of other fields or outside the "
            "selection, where CASA had assumed 1 Jy: predict into them too before you calibrate"
        )
    if any(map(_has_virtual_model, fields)):
        warn(f"CASA will use this field's virtual model, not {MODEL_COLUMN}: remove it with delmod")


def check_writable(fields: list[MeasurementSet], written: Mapping[int, Array]) -> None:
    """So that a later file that cannot be written stops the run before any changes."""
    with _open_checked(fields, written):
        pass


@contextmanager
def _open_checked(
    fields: list[MeasurementSet], written: Mapping[int, Array]
) -> Iterator[tuple[Any, list[Any]]]:
    """The set, and the tables that hold its rows: a selection's parent, or a multi-MS's parts."""
    with open_table(fields[0].path, write=True) as table, ExitStack() as closing:
        parts = [closing.enter_context(open_table(n, write=True)) for n in table.partnames(True)]
        windows = [window for field in fields for window in field.windows]
        whole = [w for w in windows if len(written[w.number]) == len(w.correlations)]
        every_row = sum(w.row_count for w in whole) == sum(part.nrows() for part in parts)
        in_order = len(windows) == 1 and [part.name() for part in parts] == [table.name()]
        for part in parts:
            if MODEL_COLUMN in part.colnames():
                _check_manager(part, every_row, in_order)
        yield table, parts


def _check_manager(part: Any, every_row: bool, in_order: bool) -> None:
    """Sisco starts its file afresh at a write that goes back, and Dysco requantises neighbours."""
    kind = part.getdminfo(MODEL_COLUMN)["TYPE"]
    if kind in _CELL_BY_CELL or (every_row and kind == "DyscoStMan"):
        return
    if not (every_row and in_order and kind == "SiscoStMan"):
        raise ValueError(
            f"{MODEL_COLUMN} of {part.name()} is stored by {kind}, where this write could harm "
            "other rows: nothing was changed. Rename or remove the column, and predict makes a "
            "plain one"
        )


def _predict(
    ms: MeasurementSet,
    written: Mapping[int, Array],
    predict: Predictor,
    block_bytes: int,
    table: Any,
) -> None:
    for block in (block for window in ms.windows for block in _blocks(window, block_bytes)):
        numbers, uvw_m = ms.select(table, block)
        correlations, shape = written[block.window.number], (len(numbers), *block.window.shape)
        if len(numbers) and len(correlations):
            with table.selectrows(numbers) as rows:
                flagged = np.all(ms.flags(rows, shape), axis=(1, 2))
                values = predict(block.window, uvw_m, np.asarray(flagged), *labels(rows)[1:])
                if len(correlations) < shape[2]:
                    new, values = values, rows.getcol(MODEL_COLUMN)
                    values[..., correlations] = new
            _put(table, numbers, values)


def _blocks(window: Window, most_bytes: int) -> list[Block]:
    channels, correlations = window.shape
    return window.blocks(most_bytes // (_CELL_BYTES * correlations + _ROW_BYTES // channels))


def _empty_cells(ms: MeasurementSet, part: Any) -> Iterator[tuple[tuple[int, int], Array]]:
    """The shape, and the rows, of each window's cells that are still to be made."""
    present = MODEL_COLUMN in part.colnames()
    rows = undefined_rows(part, MODEL_COLUMN) if present else np.arange(part.nrows())
    windows = part.getcol("DATA_DESC_ID")[rows] if len(rows) else rows
    for number in np.unique(windows).tolist():
        yield ms.window(number).shape, rows[windows == number]


def _check_room(folder: Path, cells: list[tuple[tuple[int, int], Array]]) -> None:
    """A quota shows only when it is reached."""
    if not cells:
        return
    needed = _SPARE_BYTES + 8 * sum(
        math.prod(-(-size // min(most, size)) * min(most, size) for size, most in sides)
        for sides in (zip((len(rows), *shape), _TILE, strict=True) for shape, rows in cells)
    )
    rooms = {"its disk has only {} MB free": shutil.disk_usage(folder).free}
    if hasattr(psutil, "RLIMIT_FSIZE"):
        limit = psutil.Process().rlimit(psutil.RLIMIT_FSIZE)[0]
        if limit != psutil.RLIM_INFINITY:
            rooms["ulimit allows files of only {} MB"] = limit
    for problem, room in rooms.items():
        if room < needed:
            raise OSError(
                f"{MODEL_COLUMN} needs {needed / 1e6:.3g} MB in {folder}, but "
                f"{problem.format(f'{room / 1e6:.3g}')}: nothing was changed"
            )


def _add_column(table: Any, parts: list[Any], shapes: set[tuple[int, int]]) -> None:
    """With a storage manager of its own, so that it shares no file with another column."""
    tables = need("casacore.tables", "ms")
    fixed = list(min(shapes)) if len(shapes) == 1 else []
    column = tables.makearrcoldesc(MODEL_COLUMN, 0j, 2, fixed, valuetype="complex")
    taken = {own["NAME"] for part in parts for own in part.getdminfo().values()}
    names = (f"HankelModelData{number or ''}" for number in count())  # renaming frees no name
    manager = {
        "TYPE": "TiledColumnStMan" if fixed else "TiledShapeStMan",
        "NAME": next(name for name in names if name not in taken),
        "SPEC": {"DEFAULTTILESHAPE": np.array(_TILE[::-1], np.int32)},
    }
    table.addcols(tables.maketabdesc(column), manager)
    table.flush()


def _fill_with_zeros(ms: MeasurementSet, part: Any) -> None:
    """Other programs fail on a column with undefined cells."""
    for shape, rows in _empty_cells(ms, part):
        for some in np.array_split(rows, len(rows) * math.prod(shape) // _ZEROS_AT_ONCE + 1):
            _put(part, some, np.zeros((len(some), *shape), np.complex64))


def _put(table: Any, numbers: Array, values: Array) -> None:
    if len(numbers):
        with table.selectrows(numbers) as rows:
            rows.putcol(MODEL_COLUMN, values)
        table.flush()


def _has_virtual_model(ms: MeasurementSet) -> bool:
    """CASA notes one in the main table, or in SOURCE if that has rows."""
    for subtable in "", "SOURCE":
        with suppress(OSError), open_table(ms.path, subtable) as table:
            if f"definedmodel_field_{ms.field}" in table.keywordnames():
                return True
    return False
