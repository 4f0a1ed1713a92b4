"""Checks of what we assume about Numba, so that a change gives an error and no wrong memory."""

import re
from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import callconv
from numba.core.registry import cpu_target

#: As `arguments` packs an array: one word each, but for the shape and the strides.
_ARRAY_FIELDS = "meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides"
_ENTRY_TYPES = ["pointer", "pointer", "pointer", "i64", "i64"]


def _unknown(what: str) -> RuntimeError:
    return RuntimeError(
        f"Numba {numba.__version__} {what} in a way that rascil-hankel does not know: install an "
        "earlier Numba, or a later rascil-hankel"
    )


@cache
def check_arrays() -> None:
    model = cpu_target.target_context.data_model_manager[types.Array(types.float32, 2, "C")]
    try:
        places = [model.get_field_position(name) for name in _ARRAY_FIELDS]
    except KeyError:
        places = []
    words = [_words(element) for element in model.get_value_type().elements]
    if places != list(range(7)) or words != [1, 1, 1, 1, 1, 2, 2]:
        raise _unknown("lays an array out")


def _words(kind: Any) -> int:
    if isinstance(kind, ir.ArrayType):
        return kind.count * _words(kind.element)
    return int(isinstance(kind, ir.PointerType) or kind == ir.IntType(64))


def check_convention(entry: Any) -> None:
    """It must return a status, and take the places of its result and its exception first."""
    kinds = [str(argument.type) for argument in entry.arguments]
    kinds = ["pointer" if kind == "ptr" or kind.endswith("*") else kind for kind in kinds]
    names = [argument.name for argument in entry.arguments]
    returns_status = re.search(r"^define[^@]*\bi32 @", str(entry), re.MULTILINE)
    is_known = kinds == _ENTRY_TYPES and names[:2] == ["retptr", "excinfo"]
    if not (is_known and returns_status and callconv.RETCODE_OK.constant == 0):
        raise _unknown("calls its functions")
