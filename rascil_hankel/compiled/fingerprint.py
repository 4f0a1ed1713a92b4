"""What a loop's machine code depends on, beside the files of this package."""

import hashlib
import inspect
from collections.abc import Iterator
from types import CodeType
from typing import Any

import numpy as np

_PACKAGE = __name__.partition(".")[0]


def fingerprint(function: Any, parameters: Any) -> str:
    """A digest of its parameters and its code, with all that the code reads outside the package."""
    digest = hashlib.sha256()
    for part in (*_layout_parts(parameters), *_function_parts(function, set())):
        digest.update(part.encode() + b"\0")
    return digest.hexdigest()[:12]


def _layout_parts(layout: Any) -> Iterator[str]:
    for name, field in layout.fields:
        yield name
        yield from _layout_parts(field) if hasattr(field, "fields") else [repr(field)]


def _function_parts(function: Any, seen: set[Any]) -> Iterator[str]:
    yield f"{function.__module__}.{function.__qualname__}"
    if function in seen:  # a closure may hold itself
        return
    seen.add(function)
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    # Ours are covered by the digest of the package's files, and alike in every release of Python.
    if function.__module__.partition(".")[0] != _PACKAGE:
        yield from _code_parts(function.__code__)
        names = function.__code__.co_names
        values += [function.__globals__[name] for name in names if name in function.__globals__]
        modules = [value for value in values if inspect.ismodule(value)]
        values += [
            vars(module)[name] for module in modules for name in names if name in vars(module)
        ]
    for value in values:
        if inspect.isfunction(value):
            yield from _function_parts(value, seen)
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype}{value.shape}{value.tobytes().hex()}"
        elif isinstance(value, int | float | complex | tuple | np.generic | type):
            yield repr(value)


def _code_parts(code: CodeType) -> Iterator[str]:
    yield code.co_code.hex() + repr(code.co_names)
    for constant in code.co_consts:
        yield from _code_parts(constant) if isinstance(constant, CodeType) else [repr(constant)]
