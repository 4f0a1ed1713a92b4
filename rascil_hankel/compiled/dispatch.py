"""A way round Numba 0.60's slow calls.

It garbles the fingerprint of a long tuple, and so works out the arguments' types anew, in about a
millisecond, on most calls. That would be most of a small job's time.
"""

from collections.abc import Hashable
from functools import update_wrapper
from typing import Any

import numba
import numpy as np
from numba._dispatcher import compute_fingerprint

GARBLES_FINGERPRINTS = (
    compute_fingerprint((1.0, *[1] * 60))[:4] != compute_fingerprint((1.0, 1, 1))[:4]
)


class OwnDispatch:
    """Finds the compiled function by all that decides the types of our arguments."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._entry_points: dict[Hashable, Any] = {}
        update_wrapper(self, dispatcher.py_func)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if kwargs or len(args) != self._dispatcher.py_func.__code__.co_argcount:
            return self._dispatcher(*args, **kwargs)
        if (key := _kind(args)) not in self._entry_points:
            self._entry_points[key] = self._dispatcher.compile(tuple(map(numba.typeof, args)))
        return self._entry_points[key](*args)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._dispatcher, name)

    def __reduce__(self) -> str:
        return self._dispatcher.py_func.__qualname__


def _kind(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        flags = value.flags
        layout = flags.c_contiguous, flags.f_contiguous, flags.writeable, flags.aligned
        return type(value), value.dtype, value.ndim, layout
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)
