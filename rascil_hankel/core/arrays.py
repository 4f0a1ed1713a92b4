"""The annotations for NumPy arrays and ranges of them, and the memory that they take."""

from typing import Any

import numpy as np

Range = tuple[int, int]  # the first and the end
Array = np.ndarray[Any, Any]


def bytes_in(root: Any) -> int:
    """The memory of the arrays that an object holds, however deep, each counted once."""
    seen, waiting, total = set(), [root], 0
    while waiting:
        if id(item := waiting.pop()) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray):
            total += item.nbytes
        elif isinstance(item, list | tuple):
            waiting += item
        elif not isinstance(item, type):
            waiting += getattr(item, "__dict__", {}).values()
    return total
