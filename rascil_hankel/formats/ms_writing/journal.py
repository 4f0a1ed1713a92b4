"""Changing a column of some Measurement Sets so that the change can be taken back.

Two things are kept. `backup` copies the files without which a table would not open. For a column
that the set already had, `old_values` keeps its values too, and a keyword marks that column as
unfinished for as long as they are needed.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from rascil_hankel.core.interrupts import point_of_no_return
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.ms import backup
from rascil_hankel.formats.ms.backup import Backup, UndoRecord
from rascil_hankel.formats.ms.storage import Storage
from rascil_hankel.formats.ms.tables import (
    WritableSet,
    open_table,
    table_faults,
    undefined_rows,
)
from rascil_hankel.formats.ms.unfinished import KEYWORD, undo_command
from rascil_hankel.formats.ms_writing.aborts import reporting_aborts
from rascil_hankel.formats.ms_writing.old_values import OldValues

_PATIENCE_S = 3.0  # with the process that restores the files after a kill


class Journal:
    """One run's changes. As a context manager it makes them final, or takes them back.

    All the sets become final at once, as the run ends. So the exit status tells the outcome.
    """

    def __init__(self, column: str, replaces: bool) -> None:
        self._column = column
        self._replaces = replaces
        self._unfinished: list[Path] = []
        self._locks = ExitStack()
        self._abort_handler = ExitStack()

    def __enter__(self) -> "Journal":
        self._abort_handler.enter_context(reporting_aborts(self._after_abort))
        return self

    def __exit__(self, kind: Any, error: BaseException | None, _: Any) -> None:
        with self._abort_handler, self._locks:
            if error:
                return self._take_back(error)
            try:
                for ms in self._unfinished:
                    if _is_in_place(ms):
                        _unmark(ms, self._column)
                with point_of_no_return():
                    self._finish()
            except BaseException as late_error:
                self._take_back(late_error)
                raise

    @contextmanager
    def changing(self, ms: Path) -> Iterator[WritableSet]:
        """The set, open and locked. Whenever the run is killed, it can be opened again."""
        lock_contents = _lock_contents(ms)
        with ExitStack() as until_closed:
            tables = WritableSet(ms)
            try:
                self._locks.enter_context(_run_lock(ms))
                self._unfinished.append(ms)
                with table_faults(ms, write=True):
                    in_place = any(self._column in part.colnames() for part in tables.parts)
                    backups = self._back_up(tables, lock_contents, in_place)
                    until_closed.enter_context(backup.watched(backups))
                    if in_place:
                        OldValues(ms, self._column).path.write_bytes(b"")
                        for table in tables.with_column(self._column):
                            table.putcolkeyword(self._column, KEYWORD, str(ms))
                        tables.flush()
                        for each in backups:
                            each.take_room()
                yield tables
                tables.close()
            except BaseException:
                tables.close_or_abandon()
                for each in _backups(ms):
                    each.restore()
                raise

    def _back_up(
        self, tables: WritableSet, lock_contents: dict[Path, bytes], in_place: bool
    ) -> list[Backup]:
        """The set's own comes first, since its record names the others."""
        ms = tables.path
        column = self._column
        parts = {Path(part.name()): part for part in tables.parts}
        backups = []
        for folder, table in ({ms: tables.main} | parts).items():
            is_new = column not in table.colnames()
            names = [
                name for name in (backup.DESCRIPTION, "table.info") if (folder / name).exists()
            ]
            is_fragile = is_new
            if folder in parts and not is_new:
                storage = Storage(table, column)
                names += storage.rewritten_files()
                is_fragile = not storage.writes_in_place or len(undefined_rows(table, column)) > 0
            elif folder in parts:
                names += [path.name for path in folder.glob("table.mf*")]
            record = UndoRecord(
                column=column,
                is_new=is_new,
                in_place=in_place,
                replaces=self._replaces,
                is_fragile=is_fragile,
                columns=table.colnames(),
                ms=os.path.relpath(ms, folder),
                parts=[os.path.relpath(part, folder) for part in parts],
                first_ms=os.path.relpath(self._unfinished[0], folder),
                sizes={path.name: path.stat().st_size for path in folder.glob("table.*")},
            )
            backups.append(Backup(folder))
            backups[-1].make(record, names, lock_contents.get(folder))
        return backups

    def _finish(self) -> None:
        if not self._unfinished:
            return
        backups = {ms: _backups(ms) for ms in self._unfinished}
        Backup(self._unfinished[0]).mark_finished()
        self._unfinished = []
        for ms in reversed(backups):
            with suppress(OSError):  # the next run tidies up
                _tidy(ms, backups[ms], self._column)

    def _after_abort(self) -> str:
        """Restore the files, which needs no casacore, and return the error to be reported."""
        half_changed = [ms for ms in self._unfinished if _is_in_place(ms)]
        for ms in self._unfinished:
            for each in reversed(_backups(ms)):
                each.restore()
                if ms not in half_changed:
                    each.discard()
        error = f"casacore could not write {self._column}, most likely because the disk is full"
        if half_changed:
            return f"{error}; to get it back, run {undo_command(*half_changed)}"
        return error

    def _take_back(self, error: BaseException) -> None:
        for number, ms in reversed(list(enumerate(self._unfinished))):
            try:
                _undo(ms)
            except OSError:
                command = undo_command(*self._unfinished[: number + 1])
                cause = str(error) or "interrupted"
                raise OSError(f"{cause}; to get {self._column} back, run {command}") from error


def _is_in_place(ms: Path) -> bool:
    record = Backup(ms).record()
    return bool(record and record.in_place)


def undo(ms: Path) -> list[str]:
    """Take back what a killed run has done to a set. Returns the columns that were unfinished."""
    if record := Backup(ms).record():
        ms = (ms / record.ms).resolve() if (ms / record.ms).exists() else ms
    with reporting_aborts(lambda: f"{ms} cannot be written: free some room, and undo it again"):
        if not Backup(ms).folder.exists():
            return _undo(ms)
        with _run_lock(ms):
            return _undo(ms)


def recover(ms: Path) -> None:
    """Tidy up after a killed run, unless it added or subtracted: that is for the user."""
    record = Backup(ms).record()
    if Backup(ms).folder.exists() and not (record and record.in_place and not record.replaces):
        undo(ms)


def _undo(ms: Path) -> list[str]:
    record = Backup(ms).record()
    backups = _backups(ms)
    if not record or Backup(ms / record.first_ms).is_finished():
        if Backup(ms).folder.exists():
            _tidy(ms, backups, record and record.column)
        return _undo_by_keywords(ms)
    if record.is_new and _is_rewritten(ms, record.column):
        warn("another program has filled %s since the predict, so it stays", record.column)
        _tidy(ms, backups, record.column)
        return []
    for each in backups:
        if _needs_its_files(each, ms):
            each.restore()
    if record.in_place:
        _put_back(ms, record.column)
        _unmark(ms, record.column)
    _tidy(ms, backups, record.column)
    return [record.column]


def _undo_by_keywords(ms: Path) -> list[str]:
    """Version 1 of the undo record has the keyword and the old values alone."""
    with open_table(ms) as table:
        marks = {name: table.getcolkeywords(name).get(KEYWORD) for name in table.colnames()}
    columns = [name for name, mark in marks.items() if mark]
    for column in columns:
        if not OldValues(ms, column).path.exists():
            raise FileNotFoundError(
                f"the old values of {column} are kept in {marks[column]}, not in {ms}"
            )
        _put_back(ms, column)
        _unmark(ms, column)
        OldValues(ms, column).path.unlink()
    return columns


def _needs_its_files(saved: Backup, ms: Path) -> bool:
    """A table that is sound is left alone, since another program may have changed it since."""
    if not (record := saved.record()):
        return False
    try:
        with open_table(saved.table) as table:
            columns = set(table.colnames())
    except OSError:
        return True
    if not record.is_fragile or saved.is_restored():
        return False
    if columns - {record.column} != set(record.columns) - {record.column}:
        warn("%s has other columns now, so its %s stays as it is", saved.table, record.column)
        return False
    return not _is_rewritten(ms, record.column)


def _is_rewritten(ms: Path, column: str) -> bool:
    """Whether another program has written every row that the run had begun on."""
    with suppress(OSError, ValueError), open_table(ms) as table:
        if column in table.colnames() and not Storage(table, column).rounds:
            return OldValues(ms, column).are_all_newer(table)
    return False


def _put_back(ms: Path, column: str) -> None:
    _make_room(ms)
    with WritableSet(ms) as tables, table_faults(ms, write=True):
        newer_rows = OldValues(ms, column).put_back(tables.main)
    if newer_rows:
        warn(
            f"another program has written {newer_rows:,} rows of {column} since the predict, and "
            "they stay as they are: if it had read them first, it read a half-changed column"
        )


def _make_room(ms: Path) -> None:
    """Make room for the descriptions, which casacore drafts anew after each write."""
    backups = [each for each in _backups(ms) if each.record()]
    try:
        for each in backups:
            each.take_room()
    except OSError:  # the old description can be renamed, which frees the room of the new one
        for each in backups:
            each.restore_description()


def _unmark(ms: Path, column: str) -> None:
    _make_room(ms)
    with WritableSet(ms) as tables, table_faults(ms, write=True):
        for table in tables.with_column(column):
            if KEYWORD in table.getcolkeywords(column):
                table.removecolkeyword(column, KEYWORD)


def _tidy(ms: Path, backups: Sequence[Backup], column: str | None) -> None:
    if column:
        OldValues(ms, column).path.unlink(missing_ok=True)
    elif Backup(ms).is_finished():
        for path in ms.glob("*.undo"):
            if path.is_file():
                path.unlink()
    for each in reversed(backups):
        each.discard()


def _backups(ms: Path) -> list[Backup]:
    """The set's own, and those of the tables that hold its rows."""
    record = Backup(ms).record()
    parts = [(ms / part).resolve() for part in record.parts] if record else []
    return [Backup(folder) for folder in dict.fromkeys([ms, *parts])]


def _lock_contents(ms: Path) -> dict[Path, bytes]:
    with open_table(ms) as table:
        folders = {ms, *map(Path, table.partnames(True))}
    locks = [folder / backup.LOCK for folder in folders]
    return {path.parent: path.read_bytes() for path in locks if path.exists()}


@contextmanager
def _run_lock(ms: Path) -> Iterator[None]:
    """Held by a live run, so that nobody takes back its work. It waits for a dead run's watcher."""
    from filelock import FileLock, Timeout  # slow to import, and most runs write no column

    folder = Backup(ms).folder
    folder.mkdir(exist_ok=True)
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(folder / "run.lock", timeout=_PATIENCE_S))
            with FileLock(folder / backup.WATCHER_LOCK, timeout=_PATIENCE_S):
                pass
        except Timeout:
            raise ValueError(f"another predict is still changing {ms}") from None
        except (OSError, NotImplementedError):  # some file systems have no locks
            pass
        yield
