"""From LLVM IR to an object file for some processor, and from that into this process."""

import ctypes
import os
import re
import subprocess
import sys
from collections.abc import Iterator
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
#: The x86 features whose instructions LLVM may choose for our loops. A virtual machine hides many
#: others, which do no harm.
_X86_USED = re.compile(
    r"sse|ssse|avx|evex|fma|f16c|bmi|lzcnt|movbe|popcnt|xop|tbm|gfni|egpr|ndd|ccmp|nf|ppx|push2"
)
#: LLVM inlines a function only into one that has all of its features.
_PROBE = """
define internal i64 @named(i64 %x) #0 {{ %y = mul i64 %x, %x
  ret i64 %y }}
define i64 @actual(i64 %x) #1 {{ %y = call i64 @named(i64 %x)
  ret i64 %y }}
attributes #0 = {{ "target-cpu"="{cpu}" "target-features"="" }}
attributes #1 = {{ "target-cpu"="{cpu}" "target-features"="{features}" }}
"""
_TRIAL = "define void @nothing() { ret void }"
_SQUARE = """
define <16 x float> @square(<16 x float> %x) { %y = fmul <16 x float> %x, %x
  ret <16 x float> %y }
"""
#: The function behind `simd.has_wide_registers`, which says no until the target is known.
WIDE = "rascil_hankel_has_wide_registers"


class Processor(NamedTuple):
    cpu: str
    features: str = ""  # beside those that the name implies


@cache
def host() -> Processor:
    """This processor, unless Numba's variables name another."""
    cpu, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if cpu else binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot ask on some systems
            features = ""
    return Processor(cpu or binding.get_host_cpu_name(), features)


def runnable() -> Iterator[Processor]:
    """The targets whose code this processor can run, best first."""
    yield host()
    if _has_all_that_its_name_implies(host()):
        yield Processor(host().cpu)
    present = {feature[1:] for feature in host().features.split(",") if feature.startswith("+")}
    levels = [Processor("generic")]
    for level, needed in _X86_LEVELS.items() if "sse2" in present else ():
        if not present.issuperset(needed.split()):
            break
        levels.append(Processor(level))
    yield from reversed(levels)


@cache
def _has_all_that_its_name_implies(target: Processor) -> bool:
    """A virtual machine may hide features of its processor."""
    absent = [feature for feature in target.features.split(",") if feature.startswith("-")]
    if binding.get_process_triple().startswith("x86"):
        absent = [feature for feature in absent if _X86_USED.match(feature[1:])]
    if not absent:
        return True
    module = binding.parse_assembly(_PROBE.format(cpu=target.cpu, features=",".join(absent)))
    return "@named" not in str(optimise(module, "actual", Processor(target.cpu)))


def is_known(cpu: str) -> bool:
    """Asked in another process, since LLVM only prints a complaint, or else aborts."""
    target = Processor(cpu)
    trial = f"from {__name__} import *; emit(binding.parse_assembly({_TRIAL!r}), {target!r})"
    done = subprocess.run([sys.executable, "-c", trial], capture_output=True, text=True)
    return not done.returncode and "not a recognized" not in done.stderr


def _machine(target: Processor) -> Any:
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


@cache
def _has_wide_registers(target: Processor) -> bool:
    return "zmm" in _machine(target).emit_assembly(binding.parse_assembly(_SQUARE))


def optimise(module: Any, entry: str, target: Processor) -> Any:
    """In place. All but the entry becomes private, so what has been inlined is dropped."""
    machine = _machine(target)
    if any(function.name == WIDE for function in module.functions):
        answer = int(_has_wide_registers(target))
        module.link_in(binding.parse_assembly(f"define i1 @{WIDE}() {{ ret i1 {answer} }}"))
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


def emit(module: Any, target: Processor) -> bytes:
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
