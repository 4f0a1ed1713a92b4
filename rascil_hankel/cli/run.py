"""Run any command, such as rascil_imager, with this gridder swapped into its Python processes."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from importlib import util
from pathlib import Path

from rascil_hankel.cli import arguments
from rascil_hankel.cli.programs import become
from rascil_hankel.core.config import read_config
from rascil_hankel.core.settings import OPTIONS, Settings
from rascil_hankel.core.spelling import as_flag
from rascil_hankel.core.variables import CACHE_VARIABLE, ENVIRONMENT_VARIABLE, FLAGS_VARIABLE
from rascil_hankel.imaging.options.definitions import DataOptions
from rascil_hankel.swaps.rascil import CONTEXT
from rascil_hankel.swaps.replacement import hand_down, own_swaps
from rascil_hankel.swaps.switches import ALL_SWAPS, EVERYTHING, SWAPS, expanded
from rascil_hankel.wsclean import launcher

_WSCLEAN = "wsclean"  # a program, not a function, so it is swapped on the PATH
_IMAGER = re.compile(r"(.*[/.])?rascil_imager(\.py)?")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    help_text = "put our functions in place of these, with no edit to the program; may be repeated"
    names = [EVERYTHING, *SWAPS, _WSCLEAN]
    parser.add_argument("--replace", action="append", default=[], choices=names, help=help_text)
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help=DataOptions.keywords()["config"].help
    )
    arguments.add_settings(parser, list(OPTIONS), defaults={})
    parser.add_argument("program", help="a Python script, any command, or one of RASCIL's apps")
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="the program's own")


def start(args: argparse.Namespace, words: Sequence[str], in_place: bool) -> int:
    """`words` are our own arguments. `in_place`, this process becomes the program."""
    environment = _environment(args)
    passed_on = args.arguments
    own_words = list(words[: len(words) - len(passed_on)])
    if own_words[-2:] == [args.program, "--"]:  # argparse has taken the program's "--"
        passed_on = ["--", *passed_on]
    command = _with_free_threads([*_command(args.program, environment.get("PATH")), *passed_on])
    if not in_place:
        return subprocess.run(command, env=environment).returncode
    try:
        become(command, environment)
    except OSError as error:
        raise OSError(f"cannot run {command[0]}: {error.strerror}") from None


def _environment(args: argparse.Namespace) -> dict[str, str]:
    environment = dict(os.environ)
    flags = arguments.given(args, list(OPTIONS))
    given = read_config(args.config) | flags
    settings = Settings(**given)
    if args.config:
        environment[ENVIRONMENT_VARIABLE] = str(args.config.expanduser().resolve())
    if given:
        environment[FLAGS_VARIABLE] = json.dumps(given)
    if "cache_mb" in given:
        environment[CACHE_VARIABLE] = str(settings.cache_mb)
    if _WSCLEAN in args.replace:
        environment["PATH"] = os.pathsep.join([str(launcher.kept_folder()), *os.get_exec_path()])
    swaps = own_swaps() | set(expanded(name for name in args.replace if name != _WSCLEAN))
    for name in SWAPS.keys() & args.replace:
        SWAPS[name].check()
    try:
        ALL_SWAPS[CONTEXT].check()
        swaps.add(CONTEXT)
    except ImportError:
        if not args.replace:  # which may need no framework
            raise
        used = ("cache_mb", "epsilon") if "ducc0" in swaps else ("cache_mb",)
        if unused := [name for name in flags if name not in used]:
            flag = as_flag(unused[0])
            raise ValueError(f'{flag} is for context "{CONTEXT}", which needs RASCIL') from None
    hand_down(swaps, environment)
    return environment


def _command(program: str, search_path: str | None) -> list[str]:
    """A Python script is run by our own Python, which has this package."""
    beside_python = shutil.which(program, path=Path(sys.executable).parent)
    on_path = shutil.which(program, path=search_path)
    for path in program, beside_python, on_path:
        if path and Path(path).is_file() and _is_python(path):
            return [sys.executable, path]
    path = on_path or beside_python or program
    if Path(path).is_file():
        with open(path, "rb") as file:
            bare_script = path.endswith(".sh") and file.read(2) != b"#!"
        return ["/bin/sh", path] if bare_script else [path]
    app = program.removesuffix(".py")
    rascil = util.find_spec("rascil")
    folders = (rascil and rascil.submodule_search_locations) or ()
    if app.isidentifier() and any(Path(folder, "apps", f"{app}.py").exists() for folder in folders):
        return [sys.executable, "-m", f"rascil.apps.{app}"]
    raise FileNotFoundError(
        f"there is no program {program}: it is not a file, on PATH, or one of RASCIL's apps"
    )


def _is_python(path: str) -> bool:
    with open(path, "rb") as file:
        start = file.read(256)
    first, _, rest = start.partition(b"\n")
    if first.startswith(b"#!"):
        # pip starts a script with /bin/sh and this quoted line when Python's path is long.
        return b"python" in first or rest.startswith(b"'''exec'") or path.endswith(".py")
    return b"\0" not in start and not path.endswith(".sh")


def _with_free_threads(command: list[str]) -> list[str]:
    """The command with rascil_imager's default of 4 threads unset, since it is no choice."""
    for at, word in enumerate(command, 1):
        if _IMAGER.fullmatch(word) and any(w.split("=")[-1] == CONTEXT for w in command[at:]):
            return [*command[:at], "--imaging_ng_threads", "0", *command[at:]]
    return command
