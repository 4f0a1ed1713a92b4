"""The annotations for NumPy arrays and ranges of them, and measures of arrays."""

import gc
from types import FunctionType, ModuleType, NoneType
from typing import Any

import numpy as np

Range = tuple[int, int]  # the first and the end
Array = np.ndarray[Any, Any]
_NEGLIGIBLE = {type, ModuleType, FunctionType, int, float, bool, str, NoneType}
_PROBES = np.arange(64) * 1.618033988749895 % 1  # the golden ratio's multiples fall evenly
_OBJECT_BYTES = 256  # with the numbers that it holds


def bytes_in(root: Any) -> int:
    """The memory of all that an object holds, however deep, each part counted once.

    A part may give its own count as `held_bytes`.
    """
    seen, waiting, total = set(), [root], 0
    while waiting:
        kind = type(item := waiting.pop())
        if kind in _NEGLIGIBLE or id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray):
            is_view = isinstance(item.base, np.ndarray)
            total += 0 if is_view else item.nbytes
            waiting += [item.base] * is_view
        elif isinstance(item, tuple):
            waiting += item
        else:
            total += (held := getattr(item, "held_bytes", 0))
            waiting += [] if held or isinstance(item, type) else gc.get_referents(item)
    return total + len(seen) * _OBJECT_BYTES


def is_mostly_zero(values: Array) -> bool:
    """Whether most values are zero, as a few of them show. There must be some."""
    probes = values.flat[(_PROBES * values.size).astype(int)]
    return bool(np.count_nonzero(probes) <= len(probes) // 2)


def has_values(rows: Array) -> bool:
    """Whether some rows of an image are not all zero. One pixel usually settles it."""
    return bool(rows[0, len(rows[0]) // 2] or rows.max() or rows.min())


def add_scaled(factor: float, sums: Array, rows: Array) -> None:
    """`sums += factor * rows`. Rows of zeros are skipped, so that their sums take no memory."""
    if has_values(rows):
        sums += factor * rows


def distinct(*numbers: Array) -> Array:
    """The distinct items of some arrays, rising. `np.unique` takes ten times as long."""
    rising = np.sort(np.concatenate(numbers, axis=None))
    return rising[np.r_[True, rising[1:] != rising[:-1]][: len(rising)]]


def as_index(numbers: Array) -> Any:
    """Rising numbers as a slice if they are consecutive, which spares a copy."""
    first = int(numbers[0])
    last = int(numbers[-1])
    return slice(first, last + 1) if last - first < len(numbers) else numbers
