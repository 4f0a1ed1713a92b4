"""A column's old values, kept while it is changed in place, so that the change can be taken back.

A keyword of the column marks it as unfinished for as long as they are needed.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.measurement_set import UNFINISHED
from rascil_hankel.formats.ms_tables import open_table


def path_of(ms: Path, column: str) -> Path:
    return ms / f"{column}.undo"


@contextmanager
def all_or_nothing(sets: Sequence[Path], column: str) -> Iterator[None]:
    """A process that is killed leaves the marks, for `undo`."""
    begun = []
    try:
        for ms in sets:
            with open_table(ms, write=True) as table:
                begun.append(ms)
                path_of(ms, column).write_bytes(b"")
                for own in _with_parts(table):
                    own.putcolkeyword(column, UNFINISHED, str(ms))
        yield
    except BaseException:
        for ms in begun:
            with suppress(OSError):  # the mark then stays
                _restore(ms, column)
        raise
    for ms in sets:
        _forget(ms, column)


def keep(ms: Path, column: str, rows: Array, values: Array) -> None:
    """On disk before they are changed. Each row may be kept once."""
    with path_of(ms, column).open("ab") as file:
        np.save(file, rows)
        np.save(file, values)
        file.flush()
        os.fsync(file.fileno())


def undo(ms: Path) -> list[str]:
    """Returns the columns that were unfinished."""
    with open_table(ms) as table:
        marks = {name: table.getcolkeywords(name).get(UNFINISHED) for name in table.colnames()}
    columns = [name for name, mark in marks.items() if mark]
    for column in columns:
        if not path_of(ms, column).exists():
            raise FileNotFoundError(
                f"the old values of {column} are kept in {marks[column]}, not in {ms}"
            )
        _restore(ms, column)
    return columns


def _restore(ms: Path, column: str) -> None:
    with open_table(ms, write=True) as table, path_of(ms, column).open("rb") as file:
        while True:
            try:
                numbers, values = np.load(file), np.load(file)
            except (EOFError, ValueError):  # rows whose record is cut short had not been changed
                break
            with table.selectrows(numbers) as rows:
                rows.putcol(column, values)
    _forget(ms, column)


def _forget(ms: Path, column: str) -> None:
    with open_table(ms, write=True) as table:
        for own in _with_parts(table):
            if UNFINISHED in own.getcolkeywords(column):
                own.removecolkeyword(column, UNFINISHED)
    path_of(ms, column).unlink()


def _with_parts(table: Any) -> Iterator[Any]:
    """A multi-MS does not pass its keywords on."""
    for name in table.partnames(True):
        with open_table(name, write=True) as part:
            yield part
    yield table
