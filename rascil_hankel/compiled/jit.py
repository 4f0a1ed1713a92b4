"""The one place for Numba's options."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload

from rascil_hankel.compiled.cache import CompiledCache
from rascil_hankel.compiled.dispatch import GARBLES_FINGERPRINTS, OwnDispatch
from rascil_hankel.compiled.records import require_records
from rascil_hankel.core.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it would delete the checks for NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Inner functions count no references: the counts are atomic, and threads share the arrays.
_INNER: dict[str, Any] = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True}


def loop(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where that is possible."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no cache folder is writable
        dispatcher._cache = CompiledCache(function)
    return cast(Function, OwnDispatch(dispatcher) if GARBLES_FINGERPRINTS else dispatcher)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls. It cannot allocate."""
    return cast(Function, numba.njit(**_INNER)(function))


def inline(function: Function) -> Function:
    """As `inner`, for a few lines that must melt into their caller."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def method_of(record_type: type, operation: Callable[..., Any]) -> Callable[[Function], Function]:
    """Make a function what compiled code runs for `operation(record, ...)` on one record type."""

    def register(function: Function) -> Function:
        @overload(operation, jit_options=_INNER, strict=False)
        def choose(record: Any, *_: Any) -> Function | None:
            return function if getattr(record, "instance_class", None) is record_type else None

        return function

    return register


def any_layout(array: Array) -> Array:
    """A view that Numba types alike for every stride and write flag; index it `[0, ...]`.

    So one compilation serves strided, Fortran-ordered and read-only input without a copy.
    """
    return np.broadcast_to(array, (2, *array.shape))


class _Compilations(event.Listener):
    """Checks the arguments of our functions, and explains the wait once in a process."""

    explained = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not module.startswith("rascil_hankel."):
            return
        require_records(tuple(compilation.data["args"]))
        if not self.explained:
            self.explained = True
            logging.getLogger("rascil_hankel").warning(
                "rascil_hankel is compiling for this processor; later runs load the result"
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Compilations())
