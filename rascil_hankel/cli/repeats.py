"""A flag that is given twice: the values of a list add up, and any other says which is dropped."""

import argparse
import shlex
import sys
from typing import Any

_LISTS = "field", "spw", "pol", "multiscale_scales"
_GIVEN = "_given"


def store(parser: Any, namespace: argparse.Namespace, name: str, value: Any, typed: str) -> None:
    """Set a flag's value. `typed` is that flag as the user gave it."""
    given = vars(namespace).setdefault(_GIVEN, {})
    if name in given and (earlier := getattr(namespace, name)) != value:
        if name in _LISTS:
            value = f"{earlier},{value}"
        else:
            print(f"{parser.prog.split()[0]}: {typed} overrides {given[name]}", file=sys.stderr)
    given[name] = typed
    setattr(namespace, name, value)


class Store(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, value: Any, flag: Any = None) -> None:
        words = [] if value is True else value if isinstance(value, list) else [value]
        typed = shlex.join(map(str, [flag or self.dest, *words]))
        store(parser, namespace, self.dest, value, typed)


class Switch(argparse.BooleanOptionalAction):
    def __call__(self, parser: Any, namespace: Any, value: Any, flag: Any = None) -> None:
        store(parser, namespace, self.dest, not flag.startswith("--no-"), flag)
