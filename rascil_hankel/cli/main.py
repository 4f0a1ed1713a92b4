"""The entry point: one line for each error that a user can cause."""

import argparse
import atexit
import gc
import logging
import re
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from rascil_hankel.cli import clean, compile, demo, image, predict, run, simulate
from rascil_hankel.core.version import __version__

_COMMANDS: dict[str, Any] = {
    "image": image,
    "clean": clean,
    "predict": predict,
    "simulate": simulate,
    "demo": demo,
    "run": run,
    "compile": compile,
}
_YOUNG_OBJECTS = 200_000
_USER_ERRORS = (ValueError, OSError, MemoryError, ImportError)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {_one_line(message)} (see --help)\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser("rascil-hankel", description="Fast, accurate wide-field imaging.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        # An abbreviation would break when a later flag shared its beginning.
        about: dict[str, Any] = {
            "help": module.__doc__,
            "description": module.__doc__,
            "allow_abbrev": False,
        }
        module.add_arguments(commands.add_parser(name, **about))
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Without `argv` this is the whole process, and `run` hands it over to its program."""
    words = sys.argv[1:] if argv is None else argv
    args = make_parser().parse_args(words)
    if args.command == "run":
        try:
            return run.start(args, words, in_place=argv is None)
        except _USER_ERRORS as error:
            return _fail(error)
    if argv is None:
        # Our imports make many objects and no garbage: searching them takes a third of a second.
        gc.set_threshold(_YOUNG_OBJECTS)
        atexit.register(gc.freeze)
    handler, log = logging.StreamHandler(), logging.getLogger("rascil_hankel")
    handler.setFormatter(logging.Formatter("rascil-hankel: %(message)s"))
    handler.addFilter(_once_each())
    log.addHandler(handler)
    on_terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)  # to clean up too
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
            _COMMANDS[args.command].execute(args)
    except _USER_ERRORS as error:
        return _fail(error)
    except KeyboardInterrupt:
        print("rascil-hankel: interrupted", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, on_terminate)
        log.removeHandler(handler)
    return 0


def _once_each() -> Callable[[logging.LogRecord], bool]:
    """Several files or fields often raise the same doubt."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in said
        said.add(record.getMessage())
        return new

    return is_new


def _fail(error: BaseException) -> int:
    print("rascil-hankel: error:", _one_line(str(error)) or type(error).__name__, file=sys.stderr)
    return 1


def _one_line(message: str) -> str:
    """With the middle cut from any absurdly long word, but for a path."""
    return re.sub(r"([^\s/]{30})[^\s/]{70,}([^\s/]{10})", r"\1...\2", " ".join(message.split()))
