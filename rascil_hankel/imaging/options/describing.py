"""An option's definition: its default, its reader and its help."""

import inspect
from collections.abc import Callable
from dataclasses import field
from typing import Any, NamedTuple, TypeVar

from rascil_hankel.core.settings import OPTIONS
from rascil_hankel.imaging.options import values
from rascil_hankel.imaging.options.values import Reader

#: The gridder's settings for files, where they differ from those for arrays. WSClean has no 1/n.
FILE_DEFAULTS: dict[str, Any] = {"divide_by_n": False}
#: A file's plans are each used once, so none is cached.
SETTINGS = [name for name in OPTIONS if name != "cache_mb"]
Function = TypeVar("Function", bound=Callable[..., Any])


class Keyword(NamedTuple):
    default: Any
    read: Reader
    help: str
    flag_details: dict[str, Any]  # for argparse


def option(default: Any, read: Reader, help: str, metavar: Any = None, **details: Any) -> Any:
    """A field of a record of options."""
    keyword = Keyword(default, read, help, details | ({"metavar": metavar} if metavar else {}))
    return field(default=default, metadata={"keyword": keyword})


def switch(help: str, default: bool | None = False) -> Any:
    return option(default, values.switch, help)


def named_file(help: str, metavar: str) -> Any:
    """A file that is named, or named after the output if the option is just True."""
    return option(False, values.path_or_default, help, metavar, nargs="?", const=True)


def documented_by(options: Any) -> Callable[[Function], Function]:
    """Add the help of each of a record's options to a function's docstring."""

    def document(function: Function) -> Function:
        helps = {name: keyword.help for name, keyword in options.keywords().items()}
        helps |= {name: OPTIONS[name].help for name in SETTINGS}
        lines = [inspect.cleandoc(function.__doc__ or "")]
        lines += [f":param {name}: {text}".replace("_:", r"\_:") for name, text in helps.items()]
        function.__doc__ = "\n".join(lines).replace("|", r"\|")
        return function

    return document
