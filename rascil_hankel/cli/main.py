"""The entry point: one line for each error that a user can cause."""

import argparse
import atexit
import gc
import logging
import re
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from rascil_hankel.cli import (
    clean,
    compile,
    demo,
    image,
    install_wsclean,
    predict,
    repeats,
    restore,
    run,
    simulate,
    wsclean,
)
from rascil_hankel.core import interrupts
from rascil_hankel.core.spelling import Speller, as_flag, spelt
from rascil_hankel.core.version import __version__
from rascil_hankel.wsclean.flags import as_wsclean_flag

_COMMANDS: dict[str, Any] = {
    "image": image,
    "clean": clean,
    "predict": predict,
    "restore": restore,
    "wsclean": wsclean,
    "install-wsclean": install_wsclean,
    "simulate": simulate,
    "demo": demo,
    "run": run,
    "compile": compile,
}
_YOUNG_OBJECTS = 200_000
_USER_ERRORS = (ValueError, OSError, MemoryError, ImportError)


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.register("action", None, repeats.Store)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {_one_line(message)} (see --help)\n")


class _Formatter(logging.Formatter):
    def __init__(self, speller: Speller) -> None:
        super().__init__()
        self._speller = speller

    def format(self, record: logging.LogRecord) -> str:
        is_one_text = record.msg == "%s" and isinstance(record.args, tuple)
        text = record.args[0] if is_one_text else record.getMessage()  # type: ignore[index]
        return f"rascil-hankel: {spelt(text, self._speller)}"


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser("rascil-hankel", description="Fast, accurate wide-field imaging.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    _add_traceback(parser, False)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        # An abbreviation would break when a later flag shared its beginning.
        details: dict[str, Any] = {
            "help": module.__doc__,
            "description": module.__doc__,
            "allow_abbrev": False,
        }
        if module is wsclean:  # which parses its own words, so none of them is a flag here
            details |= {"prefix_chars": "\0", "add_help": False}
        command = commands.add_parser(name, **details)
        module.add_arguments(command)
        if module is not wsclean:
            _add_traceback(command, argparse.SUPPRESS)
    return parser


def _add_traceback(parser: argparse.ArgumentParser, default: Any) -> None:
    text = "show where in the code an error arose"
    parser.add_argument("--traceback", action="store_true", default=default, help=text)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Without `argv` this is the whole process, which `run` may hand over."""
    words = sys.argv[1:] if argv is None else argv
    if words and words[0] == "wsclean":  # our own parser would take some of its flags for ours
        args = argparse.Namespace(command="wsclean", words=list(words[1:]), traceback=False)
    else:
        args = make_parser().parse_args(words)
    if args.command == "run":
        try:
            return run.start(args, words, in_place=argv is None)
        except _USER_ERRORS as error:
            return _fail(error, args)
    if argv is None:
        # Our imports make many objects and no garbage: searching them takes a third of a second.
        gc.set_threshold(_YOUNG_OBJECTS)
        atexit.register(gc.freeze)
    handler = logging.StreamHandler()
    log = logging.getLogger("rascil_hankel")
    handler.setFormatter(_Formatter(_speller(args)))
    handler.addFilter(_once_each())
    log.addHandler(handler)
    handlers = {number: signal.getsignal(number) for number in interrupts.SIGNALS}
    for number, earlier in handlers.items():
        if earlier is not signal.SIG_IGN:
            signal.signal(number, interrupts.stop_command)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
            _COMMANDS[args.command].execute(args)
    except _USER_ERRORS as error:
        if interrupts.is_past_return(handlers):
            log.warning("the work is done, but then: %s", error)
            return 0
        return _fail(error, args)
    except KeyboardInterrupt:
        print("rascil-hankel: interrupted", file=sys.stderr)
        return 130
    finally:
        for number, earlier in handlers.items():  # a process that has its status keeps it
            signal.signal(number, signal.SIG_IGN if argv is None else earlier)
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


def _speller(args: argparse.Namespace) -> Speller:
    return as_wsclean_flag if args.command == "wsclean" else as_flag


def _fail(error: BaseException, args: argparse.Namespace) -> int:
    if args.traceback:
        traceback.print_exception(error)
    message = _one_line(spelt(error, _speller(args))) or type(error).__name__
    if args.command == "wsclean":
        return wsclean.report(message)
    print("rascil-hankel: error:", message, file=sys.stderr)
    return 1


def _one_line(message: str) -> str:
    """The message on one line, with the middle cut from any absurdly long word but a path."""
    line = " ".join(part.strip() for part in message.splitlines())
    return re.sub(r"([^\s/]{30})[^\s/]{70,}([^\s/]{10})", r"\1...\2", line)
