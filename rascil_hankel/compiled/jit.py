"""The decorators of compiled code.

Numba turns a loop into LLVM IR, `machine_code` turns that into an object file, and `cache`
keeps it. A loop allocates nothing and never holds the GIL.
"""

import ctypes
import math
import re
from collections.abc import Callable, Iterator
from functools import cached_property, update_wrapper
from typing import Any, NamedTuple, TypeVar, cast

from rascil_hankel.compiled import cache, machine_code
from rascil_hankel.compiled.arguments import (
    PRECISIONS,
    AnyRecord,
    Dense,
    Packed,
    Record,
    Variant,
    record_of,
)
from rascil_hankel.compiled.callees import Callee, callees, methods
from rascil_hankel.compiled.fingerprint import fingerprint
from rascil_hankel.core.forks import COMPILER_LOCK

Function = TypeVar("Function", bound=Callable[..., Any])
_Entry = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


class Bound(NamedTuple):
    """A stage with its arguments, for `schedule`."""

    address: int
    packed: Packed


class Loop:
    """A function that Python calls or, if it is a stage, that `schedule` calls for each item."""

    def __init__(self, function: Callable[..., Any], is_stage: bool) -> None:
        self.function, self.is_stage = function, is_stage
        self._addresses: dict[Variant, int] = {}
        update_wrapper(self, function)
        loops.append(self)

    @cached_property
    def parameters(self) -> Record:
        return record_of(self.function, 2 * self.is_stage)

    def __call__(self, *values: Any, **named: Any) -> Any:
        address, packed = self.bind(1, *values, **named)
        result = checked(_Entry(address)(packed.address, 0, 0))
        kind = self.function.__annotations__["return"]
        return kind and kind(result)

    def bind(self, threads: int, *values: Any, **named: Any) -> Bound:
        if named:
            values += tuple(named.pop(name) for name, _ in self.parameters.fields[len(values) :])
        packed = Packed(self.parameters, (*values, *named), threads)
        if (variant := packed.variant) not in self._addresses:
            with COMPILER_LOCK:
                if variant not in self._addresses:
                    self._addresses[variant] = machine_code.load(*self.code(variant))
        return Bound(self._addresses[variant], packed)

    def name(self, variant: Variant) -> str:
        """Its full name, which tells it from every other loop."""
        function = self.function
        record = variant.record.__name__ if variant.record else ""
        parts = function.__module__, function.__qualname__, record, variant.precision
        return re.sub(r"[^\w.]", "", ".".join(filter(None, parts)), flags=re.ASCII)

    def symbol(self, variant: Variant) -> str:
        """The name of its machine code, which changes with its source."""
        return f"{self.name(variant)}.{self._fingerprint}"

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self.function, self.parameters)

    def code(
        self, variant: Variant, ahead_for: machine_code.Processor | None = None
    ) -> tuple[str, bytes]:
        """Its symbol and its object file. Ahead of time, for any processor."""
        entry = cache.Entry(self.name(variant), self._fingerprint)

        def make(target: machine_code.Processor) -> bytes:
            return machine_code.emit(self.llvm(variant, target), target)

        with COMPILER_LOCK:
            if ahead_for:
                return self.symbol(variant), cache.keep_ahead(entry, make, ahead_for)
            return self.symbol(variant), cache.get(entry, make)

    def llvm(self, variant: Variant, target: machine_code.Processor) -> Any:
        """The optimised module."""
        from rascil_hankel.compiled import lowering  # imports all of Numba's compiler

        with COMPILER_LOCK:
            module = lowering.lower(self.function, self.parameters, variant, self.symbol(variant))
            return machine_code.optimise(module, self.symbol(variant), target)

    def variants(self) -> list[Variant]:
        protocols = [f.protocol for f in _leaves(self.parameters) if isinstance(f, AnyRecord)]
        records: set[Any] = {
            record
            for record, operation in methods
            if next(iter(operation.__annotations__.values())) in protocols
        } or {None}
        generic = any(
            isinstance(f, Dense) and isinstance(f.dtype, str) for f in _leaves(self.parameters)
        )
        return [
            Variant(precision, record)
            for precision in (PRECISIONS if generic else [""])
            for record in sorted(records, key=str)
        ]

    def __reduce__(self) -> str:
        return self.function.__qualname__


loops: list[Loop] = []


def _leaves(layout: Record) -> Iterator[Any]:
    for _, field in layout.fields:
        yield from _leaves(field) if isinstance(field, Record) else [field]


def checked(result: float) -> float:
    if result == -math.inf:
        raise IndexError("a compiled loop has gone out of its bounds")
    return result


def loop(function: Function) -> Function:
    """Compile a function that Python calls. It returns a number or nothing."""
    return cast(Function, Loop(function, is_stage=False))


def stage(function: Callable[..., Any]) -> Loop:
    """As `loop`, for one item of work. Its first two parameters are the item and its group."""
    return Loop(function, is_stage=True)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    callees.append(Callee(function, inlined=False))
    return function


def inline(function: Function) -> Function:
    """As `inner`, for one that must melt into its caller."""
    callees.append(Callee(function, inlined=True))
    return function


def method_of(record_type: type, operation: Callable[..., Any]) -> Callable[[Function], Function]:
    """Make a function what compiled code runs for `operation(record, ...)` on one record type."""

    def register(function: Function) -> Function:
        if not any(known is operation for _, known in methods):
            inline(operation)
        methods[record_type, operation] = function
        return function

    return register
