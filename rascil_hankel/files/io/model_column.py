"""Writing a Measurement Set's MODEL_DATA, and nothing else."""

import math
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.files.io.faults import warn
from rascil_hankel.files.io.measurement_set import MeasurementSet, labels
from rascil_hankel.files.io.ms_tables import open_table, undefined_rows
from rascil_hankel.files.io.observation import Block, Window
from rascil_hankel.files.io.undo import undone_on_failure

MODEL_COLUMN = "MODEL_DATA"
_TILE = (128, 64, 4)  # rows, channels and correlations, at most
_SPARE_BYTES = 1 << 18  # for the tables' headers
_CELL_BYTES, _ROW_BYTES = 9, 100  # a value with its flag; coordinates and labels
_ZEROS_AT_ONCE = 1 << 22

#: Given a window, uvw, which rows are wholly flagged, and their baselines and times:
#: [row, channel, written correlation].
Predictor = Callable[[Window, Array, Array, Array, Array], Array]


def write_model(
    ms: MeasurementSet, written: Mapping[int, Array], predict: Predictor, block_bytes: int
) -> None:
    """Replace the correlations `written[window.number]` in the field's rows.

    A column that is new is taken back on any failure. An old one is left partly replaced, so that
    the run can be repeated.
    """
    with ExitStack() as after_closing:
        zeros = _write(ms, after_closing, partial(_predict, ms, written, predict, block_bytes))
    if zeros:
        warn(
            f"the new {MODEL_COLUMN} is zero in the {zeros:,} rows of other fields or outside the "
            "selection, where CASA had assumed 1 Jy: predict into them too before you calibrate"
        )
    if _has_virtual_model(ms):
        warn(f"CASA will use this field's virtual model, not {MODEL_COLUMN}: remove it with delmod")


def check_writable(files: list[MeasurementSet]) -> None:
    """So that a later file that is locked or read-only stops the run before any changes."""
    for ms in files[1:]:
        with open_table(ms.path, write=True):
            pass


def _write(ms: MeasurementSet, after_closing: ExitStack, fill: Callable[[Any], None]) -> int:
    """Returns the number of other rows that have become zero."""
    with open_table(ms.path, write=True) as table, ExitStack() as closing:
        # A saved selection's rows lie in its parent, and a multi-MS's in its parts.
        names = table.partnames(True)
        parts = [closing.enter_context(open_table(name, write=True)) for name in names]
        new_rows = sum(part.nrows() for part in parts if MODEL_COLUMN not in part.colnames())
        empty = [list(_empty_cells(ms, part)) for part in parts]
        for name, cells in zip(names, empty, strict=True):
            _check_room(Path(name), cells)
        if MODEL_COLUMN not in table.colnames():
            after_closing.enter_context(undone_on_failure(sorted({str(ms.path), *names})))
            _add_column(table, {shape for cells in empty for shape, _ in cells})
        for part in parts:
            _fill_with_zeros(ms, part)
        fill(table)
    return new_rows and new_rows - sum(window.row_count for window in ms.windows)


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


def _add_column(table: Any, shapes: set[tuple[int, int]]) -> None:
    """With a storage manager of its own, so that it shares no file with another column."""
    tables = need("casacore.tables", "ms")
    fixed = list(min(shapes)) if len(shapes) == 1 else []
    column = tables.makearrcoldesc(MODEL_COLUMN, 0j, 2, fixed, valuetype="complex")
    manager = {
        "TYPE": "TiledColumnStMan" if fixed else "TiledShapeStMan",
        "NAME": "HankelModelData",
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
