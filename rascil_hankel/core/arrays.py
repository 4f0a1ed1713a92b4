"""The annotations for NumPy arrays and ranges of them, and the memory that they take."""

import gc
import sys
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

Range = tuple[int, int]  # the first and the end
Array = np.ndarray[Any, Any]
_SHARED = type, ModuleType, FunctionType
_ALLOCATION_BYTES = 32  # what the allocator adds to each object


def bytes_in(root: Any) -> int:
    """The memory of all that an object holds, however deep, each part counted once."""
    seen, waiting, total = set(), [root], 0
    while waiting:
        if id(item := waiting.pop()) in seen or isinstance(item, _SHARED):
            continue
        seen.add(id(item))
        total += sys.getsizeof(item) + _ALLOCATION_BYTES
        if not isinstance(item, np.ndarray):
            waiting += gc.get_referents(item)
        elif item.base is not None:  # another array, or what hides compiled code's memory
            waiting.append(item.base)
            total += 0 if isinstance(item.base, np.ndarray) else item.nbytes
    return total
