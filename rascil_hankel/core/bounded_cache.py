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


def digest(array: Array) -> Hashable:
    return array.shape, hashlib.sha256(
        np.ascontiguousarray(array).ravel().view(np.uint8).data
    ).digest()


class BoundedCache:
    """Least recently used first out, by bytes. The latest call sets the bound."""

    def __init__(self, size_of: Callable[[Any], int]) -> None:
        self._size_of = size_of
        self._lock = fork_safe_lock()
        self._entries: LRUCache[Hashable, Any] = LRUCache(0)

    @property
    def nbytes(self) -> int:
        return int(self._entries.currsize)

    def get(
        self,
        key: Hashable,
        make: Callable[[], Any],
        bound_bytes: int,
        fits: Callable[[Any], bool] = lambda _: True,
    ) -> Any:
        """The entry of this key, which is made if there is none.

        `fits` has the last word on an entry, where the key is of only a part of its arrays.
        """
        with self._lock:
            self.resize(bound_bytes)
            value = self._entries.get(key)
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

    def _keep(self, key: Hashable, value: Any) -> None:
        if self._entries.maxsize:
            with suppress(ValueError):  # it is too large
                self._entries[key] = value


#: One for the process: on a Dask worker each task has a new copy of its gridder.
PLANS = BoundedCache(lambda plan: plan.nbytes)
