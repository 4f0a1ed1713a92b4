"""casacore ends the whole process when a write fails in one of its C++ destructors.

Python cannot catch that, but C++ calls a handler first, which has the last word.
"""

import ctypes
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rascil_hankel.core.extras import need

_Handler = ctypes.CFUNCTYPE(None)
_SET_TERMINATE = "_ZSt13set_terminatePFvvE"  # std::set_terminate


@contextmanager
def reporting_aborts(clean_up: Callable[[], str]) -> Iterator[None]:
    """Clean up, print the error and exit, if casacore aborts within the block."""

    @_Handler
    def handler() -> None:
        try:
            print("rascil-hankel: error:", clean_up(), file=sys.stderr, flush=True)
        finally:
            os._exit(1)

    library = ctypes.CDLL(need("casacore.tables._tables", "ms").__file__)
    set_terminate = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)((_SET_TERMINATE, library))
    earlier = set_terminate(ctypes.cast(handler, ctypes.c_void_p))
    try:
        yield
    finally:
        set_terminate(earlier)
