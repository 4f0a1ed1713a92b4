"""WSClean's command line: flags with one or two dashes, and then the sets."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rascil_hankel.wsclean.flags import FLAGS, Effect


class RefusedError(ValueError):
    """A call that WSClean may be able to serve, but we cannot. Nothing has been changed."""


class Call(NamedTuple):
    given: dict[str, Any]  # by each flag's key: a switch, a text, or a list of texts
    sets: list[Path]
    words: Sequence[str]


def parse(words: Sequence[str]) -> Call:
    """The last of a repeated flag counts."""
    given: dict[str, Any] = {}
    left = deque(words)
    while left and left[0].startswith("-"):
        word = left.popleft()
        if not (flag := FLAGS.get(word.removeprefix("-").removeprefix("-"))):
            raise RefusedError(f"{word} is no flag of WSClean 3.7")
        count = len(flag.values) + (flag.key == "weight" and list(left)[:1] == ["briggs"])
        if len(left) < count:
            raise ValueError(f"{word} lacks a value: it is written {flag.usage}")
        values = [left.popleft() for _ in range(count)]
        if flag.effect is Effect.REFUSED and " ".join(values) != flag.harmless:
            raise RefusedError(f"-{flag.name} is not supported ({flag.text})")
        given[flag.key] = values if count > 1 else values[0] if count else flag.setting
    if late := [word for word in left if word.startswith("-")]:
        raise ValueError(f"{late[0]} comes after {left[0]}: flags must precede the sets")
    return Call(given, [Path(word) for word in left], words)
