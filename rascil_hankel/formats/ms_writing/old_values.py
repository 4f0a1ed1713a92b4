"""The values that a run overwrites, and putting back those that nobody has changed since.

The file COLUMN.undo holds pairs of NumPy arrays: row numbers, and the old cells of those rows. The
file `written` in the backup's folder holds triples: row numbers, a byte for each number that the
run was about to write there, and each correlation's place in the old cells. Correlations that were
equal share a place, and one that the run does not change has none. After a kill each number is the
old one or fits its byte, so any other is a later program's. Records of versions 1 and 2 have no
such file, and their cells are whole.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, NamedTuple
from urllib.parse import quote

import numpy as np
from numpy.lib import format as npy

from rascil_hankel.compiled.arguments import Dense
from rascil_hankel.compiled.jit import loop
from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.ms.backup import Backup
from rascil_hankel.formats.ms.tables import undefined_rows

_MIXER = 0x9E3779B1  # 2^32 over the golden ratio
_UNCHANGED = -1
_Words = Annotated[Array, Dense(np.uint32, 2)]


class Change(NamedTuple):
    rows: Array
    old: Array | None  # [row, channel, place], unless the column is new
    places: Array  # [correlation]
    new: Array
    fingerprints: Array

    @classmethod
    def of(cls, rows: Array, old: Array | None, new: Array) -> "Change":
        """One row of a new column will show whether another program has filled it."""
        if old is None:
            return cls(rows, None, np.arange(new.shape[2]), new, _fingerprints(new[:1]))
        kept, places = _correlations_to_keep(old, new)
        return cls(rows, _correlations(old, kept), places, new, _fingerprints(new))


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
        _append(self._written, [rows, change.fingerprints, change.places], self._is_precious)
        if change.old is not None:
            _append(self.path, [change.rows, change.old], self._is_precious)
        return change

    def put_back(self, table: Any) -> int:
        """Restore the rows that the run changed. Returns the number of newer ones, which stay."""
        newer_rows = 0
        written = _records(self._written, 3)
        for rows, kept in _records(self.path, 2):
            _, fingerprints, places = next(written, (None, None, np.arange(kept.shape[2])))
            now, old, is_newer = self._compared(table, rows, kept, places, fingerprints)
            newer_rows += int(is_newer.sum())
            is_changed = (_bits(now) != _bits(old)).any((1, 2)) & ~is_newer
            if is_changed.any():
                with table.selectrows(rows[is_changed]) as changed:
                    changed.putcol(self._column, old[is_changed])
        return newer_rows

    def are_all_newer(self, table: Any) -> bool:
        """Whether another program has rewritten every row that the run had begun on."""
        verdicts = []
        olds = _records(self.path, 2)
        for rows, fingerprints, places in _records(self._written, 3):
            empty = np.zeros((*fingerprints.shape[:2], len(places)), np.complex64)
            _, kept = next(olds, (None, empty))
            verdicts.append(self._compared(table, rows, kept, places, fingerprints)[2].all())
        return bool(verdicts) and all(verdicts)

    def _compared(
        self, table: Any, rows: Array, kept: Array, places: Array, fingerprints: Array | None
    ) -> tuple[Array, Array, Array]:
        """The present cells, the old ones, and whether each row was written later.

        A kill may leave a row partly old and partly ours.
        """
        is_kept = places != _UNCHANGED
        old = np.zeros((*kept.shape[:2], len(places)), kept.dtype)
        old[..., is_kept] = kept[..., places[is_kept]]
        now = self._cells(table, rows, old)
        old[..., ~is_kept] = now[..., ~is_kept]
        if fingerprints is None:
            return now, old, np.zeros(len(rows), bool)
        is_not_old = (_bits(now) != _bits(old)) | ~is_kept.repeat(2)
        return now, old, (is_not_old & (_fingerprints(now) != fingerprints)).any((1, 2))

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


def _words(cells: Array) -> Array:
    """The values' bits [sample, word]."""
    return np.ascontiguousarray(cells).view(np.uint32).reshape(-1, cells[0, 0].nbytes // 4)


def _correlations_to_keep(old: Array, new: Array) -> tuple[list[int], Array]:
    """The distinct old correlations that are to change, and each correlation's place among them."""
    kept: list[int] = []
    places = np.full(old.shape[2], _UNCHANGED)
    for correlation in range(old.shape[2]):
        if _are_same(old, correlation, new, correlation):
            continue
        equal = (each for each in kept if _are_same(old, each, old, correlation))
        twin = next(equal, correlation)
        if twin == correlation:
            kept.append(correlation)
        places[correlation] = kept.index(twin)
    return kept, places


def _are_same(cells: Array, correlation: int, others: Array, other_correlation: int) -> bool:
    """Whether a correlation of some cells has the same bits as one of some others."""
    if cells.dtype != others.dtype:
        return False
    words = cells.itemsize // 4
    starts = correlation * words, other_correlation * words
    return not _differ(_words(cells), _words(others), *starts, words)


@loop
def _differ(first: _Words, second: _Words, first_start: int, second_start: int, words: int) -> bool:
    for sample in range(len(first)):
        differences = 0
        for word in range(words):
            at = np.uint64(first_start + word)
            differences |= first[sample, at] ^ second[sample, np.uint64(second_start + word)]
        if differences:
            return True
    return False


def _correlations(cells: Array, chosen: list[int]) -> Array:
    """`cells[..., chosen]`, at which NumPy is slow."""
    taken = np.empty((*cells.shape[:2], len(chosen)), cells.dtype)
    for place, correlation in enumerate(chosen):
        taken[..., place] = cells[..., correlation]
    return taken


def _fingerprints(cells: Array) -> Array:
    """A byte for each number. Its position salts it, so equal values do not all collide at once."""
    bits = _bits(cells.astype(np.complex64, copy=False))
    fingerprints = np.empty(bits.shape, np.uint8)
    _hash(bits.reshape(len(bits), -1), fingerprints.reshape(len(bits), -1))
    return fingerprints


@loop
def _hash(bits: _Words, fingerprints: Annotated[Array, Dense(np.uint8, 2)]) -> None:
    for row in range(len(bits)):
        for word in range(bits.shape[1]):
            salted = np.uint32(bits[row, word] ^ np.uint32(word * _MIXER))
            fingerprints[row, word] = np.uint32(salted * np.uint32(_MIXER)) >> 24


def _append(path: Path, arrays: list[Array], waits_for_disk: bool) -> None:
    with path.open("ab") as file:
        for array in map(np.ascontiguousarray, arrays):
            # `np.save` would hold Python's lock while it writes.
            npy.write_array_header_1_0(file, npy.header_data_from_array_1_0(array))
            file.write(array.ravel().data)
        if waits_for_disk:
            file.flush()
            os.fsync(file.fileno())


def _records(path: Path, length: int) -> Iterator[Any]:
    if not path.exists():
        return
    with path.open("rb") as file:
        while True:
            try:
                yield [np.load(file) for _ in range(length)]
            except (EOFError, ValueError):  # rows whose record is cut short had not been changed
                return
