"""Flags made from the options' definitions, and the keywords that they give."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rascil_hankel.cli import repeats
from rascil_hankel.core.settings import METHODS, OPTIONS
from rascil_hankel.core.spelling import as_flag
from rascil_hankel.imaging.options import values
from rascil_hankel.imaging.options.definitions import DataOptions
from rascil_hankel.imaging.options.describing import FILE_DEFAULTS, SETTINGS

_EXCLUSIVE = ("scheduler", "workers"), ("add", "subtract")


def count(text: str) -> int:
    try:
        return values.count(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _checking(read: Callable[[Any], Any]) -> type[argparse.Action]:
    """An action that refuses a wrong value as a wrong flag. The function gets the text itself."""

    class Checking(repeats.Store):
        def __call__(self, parser: Any, namespace: Any, given: Any, flag: Any = None) -> None:
            try:
                read(given)
            except ValueError as error:
                raise argparse.ArgumentError(self, str(error)) from None
            super().__call__(parser, namespace, given, flag)

    return Checking


def add_options(
    parser: argparse.ArgumentParser, options: type[DataOptions], required: str = ""
) -> None:
    """A flag for each keyword, with those of the command itself first."""
    # Or argparse takes -42d45m for a flag. Python 3.14 has this pattern already.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    keywords = options.keywords()
    shared = DataOptions.keywords()
    groups: dict[str, Any] = {}
    for names in _EXCLUSIVE:
        if names[0] in keywords:
            groups |= dict.fromkeys(names, parser.add_mutually_exclusive_group())
    for name in sorted(keywords, key=shared.__contains__):
        keyword = keywords[name]
        details = {"dest": name, "default": None, "help": keyword.help, **keyword.flag_details}
        if keyword.read is not values.switch:
            details |= {"action": _checking(keyword.read), "required": name == required}
        else:
            details["action"] = "store_true" if keyword.default is False else repeats.Switch
        groups.get(name, parser).add_argument(as_flag(name), **details)
    add_settings(parser, SETTINGS, FILE_DEFAULTS)


def add_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, nargs="+", help="one or more, with one phase centre")


def add_settings(
    parser: argparse.ArgumentParser, names: list[str], defaults: dict[str, Any]
) -> None:
    group = parser.add_argument_group("gridder settings, which override the file's")
    for name in names:
        option = OPTIONS[name]
        default = defaults.get(name, option.default)
        text = option.help + ("" if default is None else f" (default: {default})")
        text += "" if option.methods == METHODS else f" [{', '.join(option.methods)}]"
        if option.kind is bool:
            group.add_argument(as_flag(name), action=repeats.Switch, help=text)
        else:
            choices = option.choices or None
            metavar = None if option.choices else "N"
            group.add_argument(
                as_flag(name), type=option.kind, choices=choices, metavar=metavar, help=text
            )


def given(args: argparse.Namespace, names: list[str]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def keywords(args: argparse.Namespace, options: type[DataOptions]) -> dict[str, Any]:
    """The keywords of the flags that were given."""
    return given(args, [*options.keywords(), *SETTINGS])
