"""Matrices that no job changes, kept on disk beside the loops, so that no plan waits for them."""

import io
from collections.abc import Callable
from functools import partial

import numpy as np

from rascil_hankel.compiled import cache
from rascil_hankel.core.arrays import Array


class Table:
    """A function of one number, with the numbers for which `rascil-hankel compile` makes it."""

    def __init__(self, function: Callable[[float], Array], numbers: tuple[float, ...]) -> None:
        self._function, self._numbers = function, numbers
        self._loaded: dict[float, Array] = {}
        tables.append(self)

    def __call__(self, number: float) -> Array:
        if number not in self._loaded:
            stored = cache.get_table(self._entry(number), partial(self._stored, number))
            self._loaded[number] = np.load(io.BytesIO(stored))
        return self._loaded[number]

    def make_ahead(self) -> None:
        for number in self._numbers:
            make = partial(self._stored, number)
            cache.keep_ahead(self._entry(number), make, cache.ANY_PROCESSOR)

    def _entry(self, number: float) -> cache.Entry:
        """It needs no fingerprint, since the digest of the package covers the function."""
        return cache.Entry(f"{self._function.__module__}.{self._function.__name__}.{number}", "")

    def _stored(self, number: float, _: object) -> bytes:
        np.save(file := io.BytesIO(), self._function(number))
        return file.getvalue()


tables: list[Table] = []


def table(numbers: tuple[float, ...]) -> Callable[[Callable[[float], Array]], Table]:
    return partial(Table, numbers=numbers)
