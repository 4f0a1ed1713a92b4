"""Noticing that a file has been written to while it is read."""

from collections.abc import Iterable
from pathlib import Path


class Unchanged:
    """The files of some data, as they were when those data were opened."""

    def __init__(self, data: Path, files: Iterable[Path]) -> None:
        self._data = data
        self._stamps = {file: _stamp(file) for file in files}

    def check(self) -> None:
        """Call it after each read, so that no result mixes old data with new."""
        if any(_stamp(file) != stamp for file, stamp in self._stamps.items()):
            raise OSError(
                f"{self._data} was changed by another run while it was being read: run this "
                "again when that one has finished"
            )


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except FileNotFoundError:
        return None
    return status.st_mtime_ns, status.st_size
