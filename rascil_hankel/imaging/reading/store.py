"""The samples of one plane and one window, as they arrive from the file."""

from typing import Any

import numpy as np

from rascil_hankel.imaging.reading.selection import BY_ROW, Samples


class Store:
    """Copies of samples, so that the blocks that they came from can be freed.

    The first `expected_rows` go into one set of arrays, and so need not be joined afterwards.
    """

    def __init__(self, expected_rows: int) -> None:
        self._expected_rows = expected_rows
        self._full: list[Samples] = []
        self._open: Samples | None = None
        self._filled = 0  # rows of the open one

    def add(self, samples: Samples) -> None:
        count = len(samples.uvw_m)
        if not self._open:
            self._open = _room_for(max(count, self._expected_rows), samples)
        elif self._filled + count > len(self._open.uvw_m):
            self._full.append(self._open.of_rows(slice(self._filled)))
            self._open = _room_for(count, samples)
            self._filled = 0
        for name in BY_ROW:
            getattr(self._open, name)[self._filled : self._filled + count] = getattr(samples, name)
        self._filled += count

    def listed(self) -> list[Samples]:
        return [*self._full, self._open.of_rows(slice(self._filled))] if self._open else []


def _room_for(rows: int, like: Samples) -> Samples:
    room: dict[str, Any] = {}
    for name in BY_ROW:
        each = getattr(like, name)
        room[name] = np.empty((rows, *each.shape[1:]), each.dtype)
    return like._replace(**room)
