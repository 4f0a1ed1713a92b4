"""Numba's typing and lowering without its back end, which halves the wait.

It uses Numba's private names, so `lowering` takes the public way on a release that we have not
tested, or if this fails.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import cgutils, codegen, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable

from rascil_hankel.compiled.callees import Callee

#: Passes for what our loops never use.
_SKIPPED = {
    "AnnotateTypes",
    "DeadBranchPrune",
    "DumpParforDiagnostics",
    "FindLiterallyCalls",
    "IRLegalization",
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NoPythonSupportedFeatureValidation",
    "NopythonRewrites",
    "RewriteDynamicRaises",
    "RewriteSemanticConstants",
    "WithLifting",
}


class _Library(codegen.JITCodeLibrary):
    """Keeps a function's code as Numba wrote it."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.modules: list[Any] = []
        self.linked: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        self.modules.append(binding.parse_assembly(cgutils.normalize_ir_text(str(module))))

    def add_linking_library(self, library: Any) -> None:
        self.linked.append(library)


def _contents(library: Any) -> tuple[list[Any], list[Any]]:
    """Its modules, and the libraries that they call. Numba's own helpers come in its own kind."""
    if isinstance(library, _Library):
        return library.modules, library.linked
    if library._finalized:
        return [library._get_module_for_linking()], []
    return [library._final_module], library._linking_libraries


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [each for each in manager.passes if each[0].__name__ not in _SKIPPED]
        manager.finalize()
        return [manager]


def _resolved(function: Any, arguments: Any, named: Any) -> Any:
    context = cpu_target.typing_context
    return type(context).resolve_function_type(context, function, arguments, named)


@cache
def _kept(function: Any, *arguments: Any) -> Any:
    return _resolved(function, arguments, {})


@contextmanager
def _signatures_kept() -> Iterator[None]:
    """Numba would try every template of an operator again at each use. For our code alone."""

    def resolve(function: Any, arguments: Any, named: Any) -> Any:
        if named or not all(isinstance(each, types.Type) for each in arguments):
            return _resolved(function, arguments, named)
        return _kept(function, *arguments)

    with global_compiler_lock:
        cpu_target.typing_context.resolve_function_type = resolve
        try:
            yield
        finally:
            del cpu_target.typing_context.resolve_function_type


@cache
def _lowered(function: Any, argument_types: tuple[Any, ...], inlined: bool) -> Any:
    """Only within `_signatures_kept`, which holds the compiler's lock."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inlined
    return compiler.compile_extra(
        cpu_target.typing_context,
        cpu_target.target_context,
        function,
        argument_types,
        None,
        flags,
        {},
        library=_Library(function.__name__),
        pipeline_class=_Pipeline,
    )


class Shortcut:
    def __init__(self) -> None:
        """Tries every name that it needs."""

        def called(number: int) -> int:
            return min(number, 1) ** number

        self.declare(Callee(called, inlined=True), lambda *_: called)
        self.lower(lambda number: called(number), (types.int64,))[1].verify()

    def declare(self, callee: Callee, choose: Callable[..., Any]) -> None:
        def lowered(argument_types: tuple[Any, ...]) -> Any:
            plain = tuple(map(types.unliteral, argument_types))
            return _lowered(choose(*plain), plain, callee.inlined)

        def signature_of(*argument_types: Any) -> Any:
            return lowered(argument_types).signature

        def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            result = lowered(signature.args)
            context.add_linking_libs([result.library])
            return context.call_internal(builder, result.fndesc, result.signature, values)

        signature_of.__signature__ = inspect.signature(callee.function)  # type: ignore[attr-defined]
        type_callable(callee.function)(lambda _: signature_of)
        lower_builtin(callee.function, types.VarArg(types.Any))(call)

    def lower(self, function: Any, argument_types: tuple[Any, ...]) -> tuple[str, Any]:
        with _signatures_kept():
            result = _lowered(function, argument_types, True)
        whole, waiting, seen = binding.parse_assembly(""), [result.library], set()
        while waiting:
            if (library := waiting.pop(0)) in seen:
                continue
            seen.add(library)
            modules, linked = _contents(library)
            waiting += linked
            for module in modules:
                whole.link_in(module, preserve=True)
        return result.fndesc.mangled_name, whole
