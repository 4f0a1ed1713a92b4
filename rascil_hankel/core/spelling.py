"""Messages that name options, which each interface spells in its own way."""

from collections.abc import Callable
from string import Formatter
from typing import Any

Speller = Callable[[str], str]


def as_keyword(option: str) -> str:
    """`channels_out`. An option that is switched off, no_negative, is `negative=False`."""
    if option.startswith("no_"):
        return f"`{option.removeprefix('no_')}=False`"
    return f"`{option}`"


def as_flag(option: str) -> str:
    return "--" + option.rstrip("_").replace("_", "-")


class Message(str):
    """`Message("{channels_out} is {}", 9)`: named fields are options, and the others take values.

    As a string it has Python's keywords. A value may be another message.
    """

    template: str
    values: tuple[Any, ...]

    def __new__(cls, template: str, *values: Any) -> "Message":
        message = super().__new__(cls, _Filler(as_keyword).vformat(template, values, {}))
        message.template = template
        message.values = values
        return message

    def __reduce__(self) -> Any:
        return Message, (self.template, *self.values)


def spelt(text: object, speller: Speller) -> str:
    """A text or an error, with any options that it names in this spelling."""
    if isinstance(text, BaseException) and len(text.args) == 1:
        text = text.args[0] if isinstance(text.args[0], Message) else text
    if isinstance(text, Message):
        return _Filler(speller).vformat(text.template, text.values, {})
    return str(text)


class _Filler(Formatter):
    def __init__(self, speller: Speller) -> None:
        self._speller = speller

    def get_value(self, key: int | str, args: Any, kwargs: Any) -> Any:
        if isinstance(key, str):
            return self._speller(key)
        value = args[key]
        return spelt(value, self._speller) if isinstance(value, Message | BaseException) else value
