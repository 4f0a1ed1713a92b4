"""The values that a run overwrites, and putting back those that nobody has changed since.

The file COLUMN.undo holds pairs of NumPy arrays: row numbers, and the old cells of those rows. The
file `written` in the backup's folder holds pairs too: row numbers, and a byte for each number that
the run was about to write there. After a kill each number is the old one or fits its byte, so any
other is a later program's. Records of versions 1 and 2 have no such file.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
from numpy.lib import format as npy

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.ms.backup import Backup
from rascil_hankel.formats.ms.tables import undefined_rows

_MIXER = np.uint32(0x9E3779B1)  # 2^32 over the golden ratio


class Change(NamedTuple):
    rows: Array
    old: Array | None  # unless the column is new
    new: Array
    fingerprints: Array

    @classmethod
    def of(cls, rows: Array, old: Array | None, new: Array) -> "Change":
        """One row of a new column will show whether another program has filled it."""
        return cls(rows, old, new, _fingerprints(new[:1] if old is None else new))


class OldValues:
    def __init__(self, ms: Path, column: str, is_precious: bool = True) -> None:
        """Precious values must outlast a power cut too. Others need only outlast the process."""
        self._is_precious = is_precious
        self._column = column
        self.path = ms / f"{quote(column, safe='')}.undo"
        self._written = Backup(ms).folder / "written"

    def keep(self, change: Change) -> Change:
        """Put a change on disk, before it is made."""
        rows = change.rows[: len(change.fingerprints)]
        _append(self._written, rows, change.fingerprints, self._is_precious)
        if change.old is not None:
            _append(self.path, change.rows, change.old, self._is_precious)
        return change

    def put_back(self, table: Any) -> int:
        """Restore the rows that the run changed. Returns the number of newer ones, which stay."""
        newer_rows = 0
        written = _pairs(self._written)
        for rows, old in _pairs(self.path):
            _, fingerprints = next(written, (None, None))
            now = self._cells(table, rows, old)
            is_newer = np.zeros(len(rows), bool)
            if fingerprints is not None:
                is_newer = _is_newer(now, old, fingerprints)
            newer_rows += int(is_newer.sum())
            is_changed = (_bits(now) != _bits(old)).any((1, 2)) & ~is_newer
            if is_changed.any():
                with table.selectrows(rows[is_changed]) as changed:
                    changed.putcol(self._column, old[is_changed])
        return newer_rows

    def are_all_newer(self, table: Any) -> bool:
        """Whether another program has rewritten every row that the run had begun on."""
        verdicts = []
        olds = _pairs(self.path)
        for rows, fingerprints in _pairs(self._written):
            empty = np.zeros((*fingerprints.shape[:2], fingerprints.shape[2] // 2), np.complex64)
            _, old = next(olds, (None, empty))
            verdicts.append(_is_newer(self._cells(table, rows, old), old, fingerprints).all())
        return bool(verdicts) and all(verdicts)

    def _cells(self, table: Any, rows: Array, old: Array) -> Array:
        """The present cells. One that is undefined was never written, and counts as the old."""
        with table.selectrows(rows) as chosen:
            filled = np.delete(np.arange(len(rows)), undefined_rows(chosen, self._column))
        cells = old.copy()
        if len(filled):
            with table.selectrows(rows[filled]) as chosen:
                cells[filled] = chosen.getcol(self._column)
        return cells


def _bits(cells: Array) -> Array:
    """The values' bits [row, channel, part] as whole numbers, so that NaN equals itself."""
    return np.ascontiguousarray(cells).view(f"u{cells.itemsize // 2}")


def _fingerprints(cells: Array) -> Array:
    """Salted by the place in the cell, so that equal values do not all collide at once."""
    bits = _bits(cells.astype(np.complex64, copy=False))
    mixed = bits ^ np.arange(bits[0].size, dtype=np.uint32).reshape(bits.shape[1:]) * _MIXER
    mixed *= _MIXER
    mixed >>= 24
    return mixed.astype(np.uint8)


def _is_newer(now: Array, old: Array, fingerprints: Array) -> Array:
    """Whether each row was written later. A kill may leave one partly old and partly ours."""
    return ((_bits(now) != _bits(old)) & (_fingerprints(now) != fingerprints)).any((1, 2))


def _append(path: Path, rows: Array, values: Array, waits_for_disk: bool) -> None:
    with path.open("ab") as file:
        np.save(file, rows)
        # `np.save` would hold Python's lock while it writes.
        values = np.ascontiguousarray(values)
        npy.write_array_header_1_0(file, npy.header_data_from_array_1_0(values))
        file.write(values.data)
        if waits_for_disk:
            file.flush()
            os.fsync(file.fileno())


def _pairs(path: Path) -> Iterator[tuple[Array, Array]]:
    if not path.exists():
        return
    with path.open("rb") as file:
        while True:
            try:
                yield np.load(file), np.load(file)
            except (EOFError, ValueError):  # rows whose record is cut short had not been changed
                return
