"""The samples of one plane and one window, as they arrive from the file."""

from typing import Any

import numpy as np

from rascil_hankel.imaging.reading.selection import BY_ROW, Samples


class Store:
    """It copies them into arrays of its own. With room for all their rows, none need be joined."""

    def __init__(self, expected_rows: int) -> None:
        self._expected_rows = expected_rows
        self._full: list[Samples] = []
        self._open: Samples | None = None
        self._filled = 0

    def add(self, samples: Samples) -> None:
        count = len(samples.uvw_m)
        if not self._open or self._filled + count > len(self._open.uvw_m):
            rows = count if self._open else max(count, self._expected_rows)
            if self._open:
                self._full.append(self._open.of_rows(slice(self._filled)))
            self._open = _room_for(rows, samples)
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
