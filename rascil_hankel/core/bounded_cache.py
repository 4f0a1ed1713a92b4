"""Plans and kernels kept between calls, since major cycles and solvers repeat one geometry.

An entry is found by its arrays' contents, so no change made in place can leave it stale.
"""

import hashlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any

import numpy as np
from cachetools import LRUCache

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.forks import fork_safe_lock

_OVERHEAD_BYTES = 1 << 16  # the Python objects and small tables of an entry
_REMEMBERED_KEYS = 1 << 14


def digest(array: Array) -> Hashable:
    return array.shape, hashlib.sha256(
        np.ascontiguousarray(array).ravel().view(np.uint8).data
    ).digest()


class BoundedCache:
    """Least recently used first out, by bytes. The latest call sets the bound."""

    def __init__(self, size_of: Callable[[Any], int]) -> None:
        self._size_of, self._lock = size_of, fork_safe_lock()
        self._entries: LRUCache[Hashable, Any] = LRUCache(0)
        self._seen: LRUCache[int, bool] = LRUCache(_REMEMBERED_KEYS)
        self._on_trial: dict[Hashable, None] = {}

    @property
    def nbytes(self) -> int:
        return int(self._entries.currsize)

    def get(
        self,
        key: Hashable,
        make: Callable[[], Any],
        bound_bytes: int,
        fits: Callable[[Any], bool] = lambda _: True,
        on_trial: int | None = None,
    ) -> Any:
        """The entry of this key, which is made if there is none.

        `fits` has the last word on an entry, where the key is of only a part of its arrays.
        With `on_trial`, only so many entries stay that have been asked for just once. Their keys
        are remembered, so one that is asked for again, however much later, is then kept.
        """
        with self._lock:
            self.resize(bound_bytes)
            value = self._entries.get(key)
            self._note(key, on_trial)
        if value is None or not fits(value):
            value = make()  # unlocked: other threads have other keys to make
            with self._lock:
                self._keep(key, value)
        return value

    def resize(self, bound_bytes: int) -> None:
        with self._lock:
            if (old := self._entries).maxsize != bound_bytes:
                self._entries = LRUCache(
                    bound_bytes, lambda value: self._size_of(value) + _OVERHEAD_BYTES
                )
                while old:
                    self._keep(*old.popitem())

    def _note(self, key: Hashable, most_on_trial: int | None) -> None:
        if most_on_trial is None or self._seen.get(hash(key)):
            self._on_trial.pop(key, None)
            return
        self._seen[hash(key)], self._on_trial[key] = True, None
        while len(self._on_trial) > most_on_trial:
            oldest = next(iter(self._on_trial))
            del self._on_trial[oldest]
            self._entries.pop(oldest, None)

    def _keep(self, key: Hashable, value: Any) -> None:
        if self._entries.maxsize:
            with suppress(ValueError):  # it is too large
                self._entries[key] = value


#: One for the process: on a Dask worker each task has a new copy of its gridder.
PLANS = BoundedCache(lambda plan: plan.nbytes)
