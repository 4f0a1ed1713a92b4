"""Compile every loop now, so that no later run has to."""

import argparse
import compileall
import importlib
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from rascil_hankel.cli import arguments
from rascil_hankel.core.machine import allowed_bytes, available_cores

#: Between them, they import every loop.
_MODULES = (
    "methods",
    "framework.stock",
    "framework.cleaning",
    "framework.gridder",
    "imaging.flow",
    "sources.predict",
    "wgridder",
)
_MOST_PROCESSES = 8
_PROCESS_BYTES = 1 << 29


def add_arguments(parser: argparse.ArgumentParser) -> None:
    help_text = (
        "for another processor than this one: a level such as x86-64-v3, or a name such as znver4"
    )
    parser.add_argument("--cpu", metavar="NAME", help=help_text)
    parser.add_argument(
        "--jobs", type=arguments.count, metavar="N", help="processes (default: the cores)"
    )


def execute(args: argparse.Namespace) -> None:
    from rascil_hankel.compiled import cache, machine_code, tables
    from rascil_hankel.imaging.runners.progress import progress_bar

    start = time.perf_counter()
    folder = cache.ahead_folder()
    target = machine_code.Processor(args.cpu) if args.cpu else machine_code.host()
    if args.cpu and not machine_code.is_known(args.cpu):
        raise ValueError(f"LLVM knows no processor {args.cpu} of this machine's architecture")
    names = list(all_variants())
    jobs = args.jobs or min(
        available_cores(), _MOST_PROCESSES, allowed_bytes() // _PROCESS_BYTES or 1
    )
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        made = pool.map(_compile, names, [target] * len(names))
        list(progress_bar(made, "compiling", total=len(names)))
    except BrokenProcessPool:
        raise OSError("a compiler has died, most likely for lack of memory: try --jobs 1") from None
    finally:
        pool.shutdown(cancel_futures=True)
    for table in tables.tables:
        table.make_ahead()
    # Python's own too, which it could not keep in an install that becomes read-only.
    compileall.compile_dir(Path(__file__).parents[1], quiet=2)
    seconds = time.perf_counter() - start
    print(f"compiled {len(names)} loops for {target.cpu} into {folder} in {seconds:.0f} s")


def all_variants() -> dict[str, tuple[Any, Any]]:
    """Each loop and variant, by its name."""
    from rascil_hankel.compiled.jit import loops

    for module in _MODULES:
        importlib.import_module(f"rascil_hankel.{module}")
    return {loop.name(variant): (loop, variant) for loop in loops for variant in loop.variants()}


def _compile(name: str, target: Any) -> None:
    loop, variant = all_variants()[name]
    loop.code(variant, ahead_for=target)
