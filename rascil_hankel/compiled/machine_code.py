"""From LLVM's language to an object file for some processor, and from that into this process."""

import ctypes
import os
import subprocess
import sys
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding

#: What each of x86's portable levels adds, by LLVM's names.
_X86_LEVELS = {
    "x86-64": "",
    "x86-64-v2": "cx16 popcnt sahf sse3 sse4.1 sse4.2 ssse3",
    "x86-64-v3": "avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave",
    "x86-64-v4": "avx512f avx512bw avx512cd avx512dq avx512vl",
}
_TRIAL = "define void @nothing() { ret void }"


class Target(NamedTuple):
    cpu: str
    features: str = ""  # beside those that the name implies


@cache
def host() -> Target:
    """This processor, unless Numba's variables name another."""
    cpu, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if cpu else binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot ask on some systems
            features = ""
    return Target(cpu or binding.get_host_cpu_name(), features)


def runnable() -> list[Target]:
    """The targets whose code this processor can run, best first."""
    present = {feature[1:] for feature in host().features.split(",") if feature.startswith("+")}
    levels = [Target("generic")]
    for level, needed in _X86_LEVELS.items() if "sse2" in present else ():
        if not present.issuperset(needed.split()):
            break
        levels.append(Target(level))
    return [host(), Target(host().cpu), *reversed(levels)]


def is_known(cpu: str) -> bool:
    """Asked in another process, since LLVM only prints a complaint, or else aborts."""
    trial = f"from {__name__} import *; emit(binding.parse_assembly({_TRIAL!r}), Target({cpu!r}))"
    done = subprocess.run([sys.executable, "-c", trial], capture_output=True, text=True)
    return not done.returncode and "not a recognized" not in done.stderr


def _machine(target: Target) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    binding.initialize_native_asmparser()
    triple = binding.get_process_triple()
    relocation = (
        "static" if triple.startswith("x86") else "pic" if "powerpc" in triple else "default"
    )
    return binding.Target.from_triple(triple).create_target_machine(
        target.cpu, target.features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def optimise(module: Any, entry: str, target: Target) -> Any:
    """In place. All but the entry becomes private, so what has been inlined is dropped."""
    machine = _machine(target)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != entry:
            value.linkage = "internal"
    if hasattr(binding, "create_pass_builder"):
        options = binding.create_pipeline_tuning_options(speed_level=3)
        options.slp_vectorization = False
        builder = binding.create_pass_builder(machine, options)
        builder.getModulePassManager().run(module, builder)
    else:  # llvmlite 0.43
        builder, passes = binding.create_pass_manager_builder(), binding.ModulePassManager()
        builder.opt_level, builder.inlining_threshold, builder.loop_vectorize = 3, 275, True
        machine.add_analysis_passes(passes)
        builder.populate(passes)
        passes.run(module)
    for function in module.functions:  # LLVM would abort the process that loads it
        outside = function.is_declaration and not function.name.startswith("llvm.")
        if outside and not hasattr(ctypes.CDLL(None), function.name):
            raise TypeError(f"{entry} calls {function.name}, which is not in the C library")
    return module


def emit(module: Any, target: Target) -> bytes:
    return _machine(target).emit_object(module)


@cache
def _engine() -> Any:
    machine = _machine(host())
    return binding.create_mcjit_compiler(binding.parse_assembly(""), machine)


def load(entry: str, code: bytes) -> int:
    """The entry's address."""
    _engine().add_object_file(binding.ObjectFileRef.from_data(code))
    _engine().finalize_object()
    return _engine().get_function_address(entry)
