"""Operations that are written in LLVM IR. Numba learns of them when something must compile."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

INT32, INT64 = ir.IntType(32), ir.IntType(64)
BYTE_POINTER = ir.IntType(8).as_pointer()

definitions: list[Callable[..., Any]] = []


def intrinsic(definition: Callable[..., Any]) -> Any:
    """Make `definition(types, *argument_types)` an operation that compiled code can call.

    `types` is the module `intrinsic_types`, which is passed in because it imports Numba.
    The definition returns a signature, and a function that generates the code.
    """
    definitions.append(definition)
    return definition


def declared(builder: Any, name: str, kind: ir.FunctionType) -> ir.Function:
    return builder.module.globals.get(name) or ir.Function(builder.module, kind, name)


def call(builder: Any, name: str, result: ir.Type, values: Sequence[Any]) -> Any:
    """One of LLVM's own functions, or of the C library's."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(declared(builder, name, kind), values)
