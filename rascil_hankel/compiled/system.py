"""Atomic operations and calls to the C library, for compiled code."""

import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_WORD, _INT = ir.IntType(64), ir.IntType(32)


def _atomic(operation: str) -> Any:
    def declare(_: Any, address: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointer = builder.inttoptr(values[0], _WORD.as_pointer())
            return builder.atomic_rmw(operation, pointer, values[1], "acq_rel")

        return types.int64(types.int64, types.int64), generate

    return intrinsic(declare)


#: Both change the word at an address, and return what it was.
atomic_add, atomic_max = _atomic("add"), _atomic("max")


@intrinsic
def atomic_read(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(builder.inttoptr(values[0], _WORD.as_pointer()), "acquire", 8)

    return types.int64(types.int64), generate


def _call_c(builder: Any, name: str, values: Any) -> None:
    kind = ir.FunctionType(_INT, [value.type for value in values])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def c_function(name: str) -> Any:
    """One that takes a tuple of addresses, and cannot fail."""

    def declare(_: Any, addresses: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            words = cgutils.unpack_tuple(builder, values[0])
            _call_c(builder, name, [builder.inttoptr(word, cgutils.voidptr_t) for word in words])

        return types.void(addresses), generate

    return intrinsic(declare)


@intrinsic
def clock_ns(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        moment = cgutils.alloca_once(builder, ir.LiteralStructType([_WORD, _WORD]))
        _call_c(builder, "clock_gettime", [_INT(time.CLOCK_MONOTONIC), moment])
        seconds, nanoseconds = cgutils.unpack_tuple(builder, builder.load(moment), 2)
        return builder.add(builder.mul(seconds, _WORD(10**9)), nanoseconds)

    return types.int64(), generate


@intrinsic
def call_stage(_: Any, address: Any, words: Any, item: Any, group: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [cgutils.voidptr_t, _WORD, _WORD])
        function = builder.inttoptr(values[0], kind.as_pointer())
        return builder.call(function, [builder.inttoptr(values[1], kind.args[0]), *values[2:]])

    return types.float64(*[types.int64] * 4), generate
