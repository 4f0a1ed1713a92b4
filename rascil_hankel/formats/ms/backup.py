"""Copies of the files that casacore rewrites whole, so that a table opens again after a kill.

Each table that a predict changes has a folder `predict.undo` for as long as the run lasts. It holds
the copies, and a record that is written last. This file needs only the standard library, because
it also runs as a script: a second process that restores the files if the first one dies.
"""

import fcntl
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

FOLDER = "predict.undo"
DESCRIPTION = "table.dat"
LOCK = "table.lock"
_RECORD = "record.json"
_FINISHED = "finished"
_RESTORED = "restored"
WATCHER_LOCK = "watcher.lock"
BALLAST = "table.dat_tmp"
_BALLAST_BYTES = 1 << 18
_ALL_IS_WELL = "done\n"


class UndoRecord(NamedTuple):
    """What a run does to one table. Paths are relative to the table, so that it may be moved."""

    column: str
    is_new: bool  # the run adds the column
    in_place: bool  # the run changes a column that the set had, and keeps its old values
    is_fragile: bool  # half written, the column's files may open and yet be wrong
    columns: list[str]  # all that the table had
    ms: str  # the set that was named, which may be a selection or a multi-MS
    parts: list[str]  # the tables that hold that set's rows
    first_ms: str  # the first set of the run, whose backup says whether the run has finished
    sizes: dict[str, int]  # of each of the table's files
    replaces: bool = False  # the run writes a model, and neither adds nor subtracts one


class Backup:
    def __init__(self, table: Path) -> None:
        self.table = table
        self.folder = table / FOLDER

    def record(self) -> UndoRecord | None:
        """The backup's record, or None unless the backup is whole."""
        try:
            return UndoRecord(**json.loads((self.folder / _RECORD).read_text()))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def make(self, record: UndoRecord, names: Sequence[str], lock_content: bytes | None) -> None:
        """Copy the named files. To read the lock file now would release casacore's lock."""
        self.folder.mkdir(exist_ok=True)
        self.take_room()
        for name in names:
            shutil.copy2(self.table / name, self.folder / name)
        if lock_content is not None:
            (self.folder / LOCK).write_bytes(lock_content)
        draft = self.folder / f"{_RECORD}.partial"
        draft.write_text(json.dumps(record._asdict()))
        for path in self.folder.iterdir():
            with path.open("rb") as file:
                os.fsync(file.fileno())
        draft.replace(self.folder / _RECORD)

    def take_room(self) -> None:
        """Set room aside for the description: casacore aborts the process if it has none.

        It drafts the description under this very name, so the room is freed just as it is needed.
        """
        size = _BALLAST_BYTES + (self.table / DESCRIPTION).stat().st_size
        (self.table / BALLAST).write_bytes(os.urandom(size))

    def free_room(self) -> None:
        (self.table / BALLAST).unlink(missing_ok=True)

    def restore(self) -> None:
        """Put the files back. This needs no room on the disk, and may be repeated.

        After a change in place the description stays, since it marks the column as unfinished,
        and so do the copies, since the old values have yet to be written.
        """
        if not (record := self.record()):
            return
        self.free_room()
        for path in self.table.glob("table.*"):
            if path.name not in record.sizes:
                path.unlink()
            elif "_TSM" in path.name and path.stat().st_size > record.sizes[path.name]:
                os.truncate(path, record.sizes[path.name])
        for copy in sorted(self.folder.glob("table.*")):
            if copy.name != LOCK and not record.in_place:
                copy.replace(self.table / copy.name)
            elif copy.name != DESCRIPTION:
                _overwrite(self.table / copy.name, copy)
        with suppress(OSError):  # on a full disk the files are just restored again
            (self.folder / _RESTORED).touch()

    def is_restored(self) -> bool:
        """Whether the files were put back, so that any change to them since is a newer one."""
        return (self.folder / _RESTORED).exists()

    def restore_description(self) -> None:
        with suppress(FileNotFoundError):
            (self.folder / DESCRIPTION).replace(self.table / DESCRIPTION)

    def mark_finished(self) -> None:
        """One step, after which no set of the run is taken back."""
        (self.folder / _RECORD).replace(self.folder / _FINISHED)

    def is_finished(self) -> bool:
        return (self.folder / _FINISHED).exists()

    def discard(self) -> None:
        self.free_room()
        (self.folder / _RECORD).unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)


def _overwrite(path: Path, source: Path) -> None:
    with source.open("rb") as content, open(os.open(path, os.O_RDWR | os.O_CREAT), "r+b") as file:
        shutil.copyfileobj(content, file)
        file.truncate()


@contextmanager
def watched(backups: Sequence[Backup]) -> Iterator[None]:
    """Have another process restore the files, under its lock, if this one dies in the block."""
    with (backups[0].folder / WATCHER_LOCK).open("ab") as lock:
        with suppress(OSError):  # some file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        watcher = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, *(backup.table for backup in backups)],
            stdin=subprocess.PIPE,
            text=True,
            pass_fds=[lock.fileno()],
            start_new_session=True,  # out of Ctrl-C's reach
        )
    try:
        yield
    finally:
        watcher.communicate(_ALL_IS_WELL)


def _watch(backups: list[Backup]) -> None:
    if sys.stdin.read() == _ALL_IS_WELL:
        return
    for backup in backups:
        with suppress(OSError):  # wait until casacore has let go; a selection has no lock file
            fcntl.lockf(os.open(backup.table / LOCK, os.O_RDWR), fcntl.LOCK_EX, 1)
        backup.restore()
    for backup in reversed(backups):
        if (record := backup.record()) and not record.in_place:
            backup.discard()


if __name__ == "__main__":
    _watch([Backup(Path(name)) for name in sys.argv[1:]])
