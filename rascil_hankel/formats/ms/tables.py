"""A Measurement Set's tables, through python-casacore, with errors that name the table at fault."""

import ctypes
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.formats import units
from rascil_hankel.formats.faults import naming_faults
from rascil_hankel.formats.ms.unfinished import advice_on_damage

#: The tables that this process could not close. casacore would hand them out again as they are.
_abandoned: set[str] = set()


@contextmanager
def table_faults(path: Path | str, subtable: str = "", write: bool = False) -> Iterator[None]:
    """Explain the RuntimeErrors of a block that does nothing but call casacore."""
    try:
        yield
    except RuntimeError as error:
        problem = "cannot be written" if write else "is not a whole Measurement Set"
        where = f"in its {subtable} table, " if subtable else ""
        # casacore ends some messages with the system's last error, even where there was none.
        cause = "".join(str(error).splitlines()[:1]).removesuffix(": Success")
        if "could not be acquired" in cause:
            raise OSError(
                f"{path} is locked by another program, such as CASA or another predict: close it "
                "there, or wait until that has finished"
            ) from error
        advice = "" if write else advice_on_damage(Path(path), cause)
        raise OSError(f"{path} {problem}: {where}{cause}{advice}") from error


def _open(name: str, write: bool) -> Any:
    """A reader takes no lock, since a lock is a write to the Measurement Set."""
    if name in _abandoned:
        raise OSError(f"{name} could not be closed after a failed write: start Python again")
    lock = "permanent" if write else "usernoread"
    return need("casacore.tables", "ms").table(
        name, readonly=not write, ack=False, lockoptions=lock
    )


@contextmanager
def open_table(path: Path | str, subtable: str = "") -> Iterator[Any]:
    """Open a table for a block that only reads. Its faults are put down to the file."""
    name = str(path)
    if subtable:  # by its own path: through a parent that is open for writing, it is rewritten
        with open_table(path) as parent:
            if subtable not in parent.keywordnames():
                raise OSError(f"{path} is not a whole Measurement Set: it has no {subtable} table")
            name = parent.getkeyword(subtable).removeprefix("Table: ")
    with table_faults(path, subtable), naming_faults(name), _open(name, write=False) as table:
        yield table


class WritableSet:
    """A locked set, with the tables that hold its rows.

    Those are the set itself, a selection's parent, or the parts of a multi-MS.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._is_closed = False
        with table_faults(path, write=True):
            self.main = _open(str(path), write=True)
            self.parts = [_open(name, write=True) for name in self.main.partnames(True)]

    def __enter__(self) -> "WritableSet":
        return self

    def __exit__(self, failure: Any, *_: object) -> None:
        try:
            if not failure:
                self.close()
        finally:
            self.close_or_abandon()

    def with_parts(self) -> list[Any]:
        """A multi-MS does not pass its keywords on."""
        return [*self.parts, self.main]

    def with_column(self, column: str) -> list[Any]:
        """The tables of `with_parts` that have it. A selection lacks any newer column."""
        return [table for table in self.with_parts() if column in table.colnames()]

    def flush(self) -> None:
        with table_faults(self.path, write=True):
            for table in self.with_parts():
                table.flush(recursive=False)

    def close(self) -> None:
        self.flush()
        self._is_closed = True
        for table in self.with_parts():
            table.close()

    def close_or_abandon(self) -> None:
        """Close after a failure. casacore would abort if it could not write a freed table."""
        if self._is_closed:
            return
        error = sys.exc_info()[1]
        while error:  # a selection in its traceback would keep the table open, and write it later
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
        try:
            self.close()
        except OSError:
            for table in self.with_parts():
                _abandoned.add(table.name())
                ctypes.pythonapi.Py_IncRef(ctypes.py_object(table))


def cell(table: Any, column: str, row: int, unit: str = "") -> Any:
    """The cell of a subtable's row, to which another table refers."""
    name = f"the {Path(table.name()).name} table of {Path(table.name()).parent}"
    if not table.nrows():
        raise ValueError(f"{name} is empty")
    if not 0 <= row < table.nrows():
        raise ValueError(f"{name} has no row {row}, to which the data refer")
    if column not in table.colnames() or not table.iscelldefined(column, row):
        raise ValueError(f"{name} has no {column} in row {row}")
    value = table.getcell(column, row)
    return value * scale(table, column, unit) if unit else value


def optional_cell(table: Any, column: str, row: int, default: Any) -> Any:
    present = column in table.colnames() and 0 <= row < table.nrows()
    return table.getcell(column, row) if present and table.iscelldefined(column, row) else default


def optional_column(path: Path, subtable: str, column: str, unit: str = "") -> Array:
    """A column of a subtable that only describes. It is empty if it cannot be read."""
    try:
        with open_table(path, subtable) as table:
            values = np.array(table.getcol(column) if table.nrows() else [])
            return values * scale(table, column, unit) if unit else values
    except (OSError, ValueError):
        return np.zeros(0)


def scale(table: Any, column: str, wanted: str) -> Any:
    """The factor from a column's units to those wanted: one, or one for each component."""
    keywords = table.getcolkeywords(column)
    if "VariableUnits" in keywords:
        raise ValueError(
            f"{column} in {table.name()} has a unit for each row: store it in {wanted}"
        )
    stated = np.ravel(keywords.get("QuantumUnits", wanted)).tolist() or [wanted]
    factors = [units.factor(unit, wanted, column) for unit in stated]
    return factors[0] if len(set(factors)) == 1 else np.array(factors)


def reference(table: Any, column: str, row: int, names: tuple[str, ...]) -> str:
    """The frame of a measure. `names` are casacore's, by code; the first is the default."""
    measure = table.getcolkeywords(column).get("MEASINFO", {})
    if {"RefOffMsr", "RefOffCol"} & set(measure):
        raise ValueError(f"{column} in {table.name()} is stored as an offset: store it whole")
    if "VarRefCol" not in measure:
        return str(measure.get("Ref", names[0])).upper()
    code = cell(table, measure["VarRefCol"], row)
    codes = measure.get("TabRefCodes", range(len(names)))
    return str(
        dict(zip(codes, measure.get("TabRefTypes", names), strict=True)).get(code, code)
    ).upper()


def undefined_rows(table: Any, column: str, or_empty: bool = False) -> Array:
    """The rows whose cells are not filled, counted within `table`, which may be a selection."""
    if "shape" in table.getcoldesc(column):
        return np.zeros(0, int)
    if not re.fullmatch(r"[A-Za-z_]\w*", column, re.ASCII):  # TaQL cannot spell every name
        rows = range(table.nrows())
        return np.flatnonzero([_is_unfilled(table, column, row, or_empty) for row in rows])
    name = "\\" + column  # or it might be taken for a word of TaQL
    size = f"NELEMENTS({name})" if or_empty else "1"
    with table.query(f"IIF(ISDEFINED({name}), {size}, 0) == 0") as found:
        return np.array(found.rownumbers(table), int)


def _is_unfilled(table: Any, column: str, row: int, or_empty: bool) -> bool:
    if not table.iscelldefined(column, row):
        return True
    return or_empty and not np.size(table.getcell(column, row))
