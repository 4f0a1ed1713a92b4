"""A Measurement Set's tables, through python-casacore, with errors that name the table at fault."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.formats import units
from rascil_hankel.formats.faults import naming_faults


@contextmanager
def open_table(path: Path | str, subtable: str = "", write: bool = False) -> Iterator[Any]:
    """A reader takes no lock, since a lock is a write to the Measurement Set."""
    tables = need("casacore.tables", "ms")
    name, lock = str(path), "permanent" if write else "usernoread"
    if subtable:  # by its own path: through a parent that is open for writing, it is rewritten
        with open_table(path) as parent:
            if subtable not in parent.keywordnames():
                raise OSError(f"{path} is not a whole Measurement Set: it has no {subtable} table")
            name = parent.getkeyword(subtable).removeprefix("Table: ")
    try:
        with (
            naming_faults(name),
            tables.table(name, readonly=not write, ack=False, lockoptions=lock) as table,
        ):
            yield table
    except RuntimeError as error:  # casacore's only kind
        problem = "cannot be written" if write else "is not a whole Measurement Set"
        where = f"in its {subtable} table, " if subtable else ""
        raise OSError(f"{path} {problem}: {where}{str(error).splitlines()[0]}") from None


def cell(table: Any, column: str, row: int, unit: str = "") -> Any:
    """Of a subtable, which another table says has this row."""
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
    """Of a subtable that only describes: empty if it cannot be read."""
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


def undefined_rows(table: Any, column: str) -> Array:
    """Counted within `table`, which may be a selection."""
    if "shape" in table.getcoldesc(column):
        return np.zeros(0, int)
    with table.query(f"NOT ISDEFINED({column})") as rows:
        return np.array(rows.rownumbers(table), int)
