"""From a loop in Python to a module in LLVM IR, by Numba."""

import gc
import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, lower_builtin, overload, type_callable

from rascil_hankel.compiled import guards, intrinsic_types, intrinsics
from rascil_hankel.compiled.arguments import Record, Variant
from rascil_hankel.compiled.cache import CHECKS_BOUNDS
from rascil_hankel.compiled.callees import Callee, callees, methods
from rascil_hankel.compiled.record_types import WORD, members, numba_type

# No fastmath: it would delete the checks for NaN. No runtime: a loop allocates nothing.
_OPTIONS = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_DOUBLE = ir.DoubleType()
#: The releases of Numba on which `shortcut` is tested: the oldest that we allow, and the newest.
SHORTCUT_RELEASES = (0, 60), (0, 68)
SHORTCUT_VARIABLE = "RASCIL_HANKEL_SHORTCUT"


class _PublicWay:
    """Numba optimises and compiles each function, and again within each caller."""

    def declare(self, callee: Callee, choose: Callable[..., Any]) -> None:
        options = _OPTIONS | {"forceinline": callee.inlined}
        overload(callee.function, jit_options=options, strict=False)(choose)

    def lower(self, function: Any, argument_types: tuple[Any, ...]) -> tuple[str, Any]:
        """The function's symbol, and a module that holds it with all that it calls."""
        compiled = numba.njit(argument_types, forceinline=True, **_OPTIONS)(function)
        module = binding.parse_assembly(compiled.inspect_llvm(argument_types))
        symbols = (
            each.name for each in module.functions if each.linkage == binding.Linkage.external
        )
        return next(symbol for symbol in symbols if function.__name__ in symbol), module


def wants_shortcut() -> bool:
    if switch := os.environ.get(SHORTCUT_VARIABLE):
        return switch != "0"
    return numba.version_info.short in SHORTCUT_RELEASES


@cache
def _compiler() -> Any:
    if wants_shortcut():
        with suppress(Exception):  # whatever a later Numba does to the private names that it needs
            from rascil_hankel.compiled.shortcut import Shortcut

            return Shortcut()
    return _PublicWay()


@contextmanager
def _compiling() -> Iterator[None]:
    """Override two of Numba's settings, whatever the calling program has chosen.

    Our loops cannot run as plain Python, so NUMBA_DISABLE_JIT does not apply to them. And the
    cache files code under CHECKS_BOUNDS, so that alone may decide whether bounds are checked.
    """
    config, collects = numba.config, gc.isenabled()
    config.reload_config()  # or Numba would do so later, and undo this
    settings = config.DISABLE_JIT, config.BOUNDSCHECK
    config.DISABLE_JIT, config.BOUNDSCHECK = False, CHECKS_BOUNDS
    gc.disable()  # a sixth of the time otherwise
    try:
        yield
    finally:
        config.DISABLE_JIT, config.BOUNDSCHECK = settings
        if collects:
            gc.enable()


def _declare(callee: Callee) -> None:
    def choose(*argument_types: Any) -> Any:
        owner = getattr(argument_types[0], "owner", None) if argument_types else None
        return methods.get((owner, callee.function), callee.function)  # type: ignore[arg-type]

    _compiler().declare(callee, choose)


@cache
def _declare_intrinsic(definition: Callable[..., Any]) -> None:
    def signature_of(*argument_types: Any) -> Any:
        signature, _ = definition(intrinsic_types, *argument_types)
        return signature

    def lower_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, generate = definition(intrinsic_types, *signature.args)
        return generate(context, builder, signature, values)

    _, *parameters = inspect.signature(definition).parameters.values()
    vars(signature_of)["__signature__"] = inspect.Signature(parameters)
    type_callable(definition)(lambda _: signature_of)
    lower_builtin(definition, types.VarArg(types.Any))(lower_call)


@intrinsic
def _as_double(_: Any, result: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if result == types.none:
            return _DOUBLE(0)
        return context.cast(builder, values[0], result, types.float64)

    return types.float64(result), generate


def lower(function: Any, parameters: Record, variant: Variant, name: str) -> Any:
    """A module with `double name(words, item, group)`."""
    is_stage = function.__code__.co_argcount > len(parameters.fields)

    def stage_entry(words: Any, item: int, group: int) -> float:
        return _as_double(function(item, group, *members(words)))

    def loop_entry(words: Any, item: int, group: int) -> float:
        return _as_double(function(*members(words)))

    if function not in _declared:
        callees.append(Callee(function, inlined=True))
    with _compiling():
        guards.check_arrays()
        for definition in intrinsics.definitions:
            _declare_intrinsic(definition)
        for callee in callees[len(_declared) :]:
            _declare(callee)
            _declared.add(callee.function)
        record, entry = numba_type(parameters, variant), stage_entry if is_stage else loop_entry
        symbol, module = _compiler().lower(entry, (record, types.int64, types.int64))
    guards.check_convention(module.get_function(symbol))
    module.link_in(binding.parse_assembly(_wrapper(name, symbol, record.words)))
    return module


_declared: set[Any] = set()


def _wrapper(name: str, symbol: str, words: int) -> str:
    """Numba's functions return a status, and their result by a pointer. A failure gives -inf."""
    module, parameters = ir.Module(), [WORD.as_pointer(), WORD, WORD]
    exception = intrinsics.BYTE_POINTER
    outputs = [_DOUBLE.as_pointer(), exception.as_pointer()]
    called = ir.Function(module, ir.FunctionType(intrinsics.INT32, outputs + parameters), symbol)
    wrapper = ir.Function(module, ir.FunctionType(_DOUBLE, parameters), name)
    # So that a field is loaded once, outside the loops that use it.
    wrapper.args[0].attributes.add("noalias")
    wrapper.args[0].attributes.dereferenceable, wrapper.args[0].attributes.align = 8 * words, 8
    builder = ir.IRBuilder(wrapper.append_basic_block())
    result = builder.alloca(_DOUBLE)
    status = builder.call(called, [result, builder.alloca(exception), *wrapper.args])
    failed = builder.icmp_signed("!=", status, status.type(0))
    builder.ret(builder.select(failed, _DOUBLE(float("-inf")), builder.load(result)))
    return str(module)
