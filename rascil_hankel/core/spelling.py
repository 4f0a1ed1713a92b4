"""Messages name an option as its flag, `--channels-out`. Python's callers see `channels_out`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_FLAG = re.compile(r"(?<![^\s(])--([a-z]+(?:-[a-z]+)*)(?![\w/])")
_COMMAND = "rascil-hankel "  # what follows it is to be typed into a shell
_ORIGINAL = "with_flags"


def with_keywords(message: str) -> str:
    text, mark, command = message.partition(_COMMAND)
    return _FLAG.sub(lambda flag: _keyword(flag[1].replace("-", "_")), text) + mark + command


def _keyword(name: str) -> str:
    if name.startswith("no_"):
        return f"`{name.removeprefix('no_')}=False`"
    return "`continue_`" if name == "continue" else f"`{name}`"


class Message(str):
    """Text with keywords, which keeps its first form."""

    def __new__(cls, text: str) -> "Message":
        message = super().__new__(cls, with_keywords(text))
        vars(message).update(keeping(text))
        return message


def with_flags(error_or_record: Any, otherwise: str) -> str:
    """The message as it was written."""
    return str(getattr(error_or_record, _ORIGINAL, otherwise))


def keeping(message: str) -> dict[str, str]:
    """The attributes by which an error or a log record keeps that message."""
    return {_ORIGINAL: message}


@contextmanager
def errors_with_keywords() -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError, MemoryError) as error:
        if len(error.args) == 1 and isinstance(message := error.args[0], str):
            vars(error).update(keeping(with_flags(error, message)))
            error.args = (with_keywords(message),)
        raise
