"""Some rows of a table, read up to four times as fast as through casacore's own selection."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.ms.tables import undefined_rows


class ChosenRows:
    """Some rows of a table, read as `table.selectrows(numbers)` is. The numbers must rise."""

    def __init__(self, table: Any, numbers: Array) -> None:
        self._table = table
        self._numbers = numbers
        # A selection finds each row by itself, where a range is copied tile by tile.
        is_range = numbers[-1] - numbers[0] < len(numbers)
        self._source, self._first = (table, int(numbers[0])) if is_range else (self._selection, 0)

    @cached_property
    def _selection(self) -> Any:
        return self._table.selectrows(self._numbers)

    def __enter__(self) -> "ChosenRows":
        return self

    def __exit__(self, *_: object) -> None:
        if "_selection" in vars(self):
            self._selection.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._selection, name)

    def nrows(self) -> int:
        return len(self._numbers)

    def colnames(self) -> list[str]:
        return list(self._table.colnames())

    def among(self, numbers: Array) -> "ChosenRows":
        return ChosenRows(self._selection, numbers)

    def unfilled(self, column: str) -> Array:
        """Whether each of these rows has a cell that is missing or empty."""
        return undefined_rows(self._selection, column, or_empty=True)

    def getcol(self, column: str) -> Array:
        """Arrays are read straight into place, where `getcol` would clear and then copy them."""
        source = self._source
        first = self._first
        with suppress(RuntimeError):  # casacore's own way has the last word on odd cells
            cell = source.getcell(column, first)
            if isinstance(cell, np.ndarray) and cell.size:
                cells = np.empty((self.nrows(), *cell.shape), cell.dtype)
                source.getcolnp(column, cells, first, self.nrows())
                return cells
        return source.getcol(column, first, self.nrows())

    def putcol(self, column: str, cells: Array) -> None:
        self._source.putcol(column, cells, self._first, self.nrows())
