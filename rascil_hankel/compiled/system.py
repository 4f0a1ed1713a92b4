"""Atomic operations and calls to the C library, for compiled code."""

import time
from typing import Any

from llvmlite import ir

from rascil_hankel.compiled.intrinsics import BYTE_POINTER, INT32, INT64, call, intrinsic


def _atomic(operation: str) -> Any:
    def declare(types: Any, address: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointer = builder.inttoptr(values[0], INT64.as_pointer())
            return builder.atomic_rmw(operation, pointer, values[1], "acq_rel")

        return types.int64(types.int64, types.int64), generate

    return intrinsic(declare)


#: Both change the word at an address, and return what it was.
atomic_add, atomic_max = _atomic("add"), _atomic("max")


@intrinsic
def atomic_read(types: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(builder.inttoptr(values[0], INT64.as_pointer()), "acquire", 8)

    return types.int64(types.int64), generate


def c_function(name: str) -> Any:
    """One that takes a tuple of addresses, and cannot fail."""

    def declare(types: Any, addresses: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            words = (builder.extract_value(values[0], i) for i in range(len(addresses)))
            call(builder, name, INT32, [builder.inttoptr(word, BYTE_POINTER) for word in words])

        return types.void(addresses), generate

    return intrinsic(declare)


@intrinsic
def clock_ns(types: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():  # or a loop would grow the stack
            moment = builder.alloca(ir.LiteralStructType([INT64, INT64]))
        call(builder, "clock_gettime", INT32, [INT32(time.CLOCK_MONOTONIC), moment])
        seconds, nanoseconds = (builder.extract_value(builder.load(moment), i) for i in (0, 1))
        return builder.add(builder.mul(seconds, INT64(10**9)), nanoseconds)

    return types.int64(), generate


@intrinsic
def call_stage(types: Any, address: Any, words: Any, item: Any, group: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [BYTE_POINTER, INT64, INT64])
        function = builder.inttoptr(values[0], kind.as_pointer())
        return builder.call(function, [builder.inttoptr(values[1], kind.args[0]), *values[2:]])

    return types.float64(*[types.int64] * 4), generate
