"""Run an unmodified Python program, such as rascil_imager, with this gridder swapped in."""

import argparse
import json
import os
import runpy
import shutil
import sys
from collections.abc import Callable
from functools import partial
from importlib import util
from pathlib import Path
from typing import Any

from rascil_hankel.cli import arguments
from rascil_hankel.core.config import (
    CACHE_VARIABLE,
    ENVIRONMENT_VARIABLE,
    FLAGS_VARIABLE,
    read_config,
)
from rascil_hankel.swaps.replacement import replace
from rascil_hankel.swaps.switches import SWAPS

_IMAGER_THREADS = "--imaging_ng_threads"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "put our functions in place of these, with no edit to the program; may be repeated"
    parser.add_argument("--replace", action="append", default=[], choices=list(SWAPS), help=about)
    arguments.add_settings(parser, for_files=False)
    parser.add_argument(
        "program", help="a script, a Python command on PATH, or one of RASCIL's apps"
    )
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="the program's own")


def prepare(args: argparse.Namespace) -> Callable[[], int]:
    """Register, and return what runs the program. Its SystemExit passes through."""
    from rascil_hankel.framework.gridder import HankelWProjection
    from rascil_hankel.framework.registration import register

    flags = arguments.given_settings(args)
    gridder, start = HankelWProjection.from_config(args.config, **flags), _find(args.program)
    if args.config:  # for a program that calls register() itself
        os.environ[ENVIRONMENT_VARIABLE] = str(args.config.expanduser().resolve())
    if flags:
        os.environ[FLAGS_VARIABLE] = json.dumps(flags)
    if "cache_mb" in flags | read_config(args.config):
        os.environ[CACHE_VARIABLE] = str(gridder.cache_mb)
    if args.replace:
        replace(*args.replace)
    try:
        register(gridder)
        print(f'rascil-hankel: context "hankel" is active: {gridder!r}', file=sys.stderr)
    except (ImportError, RuntimeError):
        if not args.replace:  # which needs no framework, or none whose dispatch we know
            raise
        if unused := [name for name in flags if name != "cache_mb"]:
            flag = "--" + unused[0].replace("_", "-")
            raise ValueError(f'{flag} is for context "hankel", which needs RASCIL') from None
    own = args.arguments
    if Path(args.program).stem == "rascil_imager" and any(
        a.split("=")[-1] == "hankel" for a in own
    ):
        own = [_IMAGER_THREADS, "0", *own]  # or its default of 4 would count as a choice
    sys.argv = [args.program, *own]

    def program() -> int:
        start()
        return 0

    return program


def _find(program: str) -> Callable[[], Any]:
    beside_python = shutil.which(program, path=Path(sys.executable).parent)
    if path := (program if Path(program).is_file() else beside_python or shutil.which(program)):
        with open(path, "rb") as file:
            start = file.read(256)
        # pip starts a script with /bin/sh and this quoted line when Python's path is long.
        shell = start.startswith(b"#!") and b"python" not in start and b"'''exec'" not in start
        if b"\0" in start or shell:
            raise ValueError(
                f"{path} is not a Python program: give the script itself, without 'python'"
            )
        sys.path.insert(0, str(Path(path).resolve().parent))
        return partial(runpy.run_path, path, run_name="__main__")
    app = f"rascil.apps.{program.removesuffix('.py')}"
    if app.split(".", 2)[2].isidentifier() and all(
        map(util.find_spec, ("rascil", "rascil.apps", app))
    ):
        return partial(runpy.run_module, app, run_name="__main__", alter_sys=True)
    raise FileNotFoundError(
        f"there is no program {program}: it is not a file, on PATH, or one of RASCIL's apps"
    )
