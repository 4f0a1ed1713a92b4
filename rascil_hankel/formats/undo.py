"""Taking back a change to the layout of casacore tables, however this process ends.

casacore aborts the process at some failed writes, so a second process keeps watch: this file, run
as a script. It also reads the lock files, which would release our locks if we did.
"""

import fcntl
import gc
import os
import shutil
import subprocess
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

_LAYOUT, _BACKUP, _LOCK = "table.dat", ".table.dat.undo", "table.lock"
_NOTES = _LOCK, "table.info"
_READY, _KEEP = "ready\n", "keep\n"
_PATIENCE_S = 20


@contextmanager
def undone_on_failure(folders: Sequence[str]) -> Iterator[None]:
    """Enter with the tables locked, and leave with them closed. A column needs its own files."""
    watcher = subprocess.Popen(
        [sys.executable, "-I", "-S", __file__, *folders],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,  # out of Ctrl-C's reach
    )
    assert watcher.stdin and watcher.stdout
    try:
        if (answer := watcher.stdout.readline()) != _READY:
            raise OSError(f"{folders[0]} cannot be written: {answer}")
        yield
        watcher.stdin.write(_KEEP)
    except BaseException as error:
        _free_tables(error)
        raise
    finally:
        with suppress(subprocess.TimeoutExpired):  # it then restores when this process has ended
            watcher.communicate(timeout=_PATIENCE_S)


def _free_tables(error: BaseException | None) -> None:
    """One that failed to close lives on in a traceback, and writes its layout when it is freed."""
    while error:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__
    gc.collect()


class _Snapshot:
    def __init__(self, folder: Path) -> None:
        self._folder, self._files = folder, set(folder.glob("table.*"))
        self._notes = {path: path.read_bytes() for path in self._files if path.name in _NOTES}
        #: A selection is not: its parent's lock covers it.
        self.is_locked = folder / _LOCK in self._files
        shutil.copy2(folder / _LAYOUT, folder / _BACKUP)  # now, as a full disk still renames

    def restore(self) -> None:
        if self.is_locked:  # held until casacore has let go of the table
            with suppress(OSError):
                fcntl.lockf(os.open(self._folder / _LOCK, os.O_RDWR), fcntl.LOCK_EX, 1)
        os.replace(self._folder / _BACKUP, self._folder / _LAYOUT)
        for path in set(self._folder.glob("table.*")) - self._files:
            path.unlink()
        for path, content in self._notes.items():
            with path.open("r+b") as file:  # in place, which needs no room
                file.write(content)
                file.truncate()


def _watch(folders: list[Path]) -> None:
    try:
        snapshots = [_Snapshot(folder) for folder in folders]
    except OSError as error:
        print(error.strerror or error)
    else:
        print(_READY, end="", flush=True)
        if sys.stdin.read() != _KEEP:
            for snapshot in sorted(snapshots, key=lambda snapshot: not snapshot.is_locked):
                snapshot.restore()
    finally:
        for folder in folders:
            with suppress(OSError):
                (folder / _BACKUP).unlink()


if __name__ == "__main__":
    _watch([Path(name) for name in sys.argv[1:]])
