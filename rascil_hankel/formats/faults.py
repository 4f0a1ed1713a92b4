"""Telling the user what is wrong, or doubtful, in a file."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rascil_hankel.core import spelling


def warn(message: str, *values: object) -> None:
    """To the package's logger. The values fill the message, as in `logging`."""
    text = message % values if values else message
    log = logging.getLogger("rascil_hankel")
    log.warning("%s", spelling.with_keywords(text), extra=spelling.keeping(text))


@contextmanager
def naming_faults(path: Path | str, *others: type[Exception]) -> Iterator[None]:
    """For what no check foresaw: an entry that is missing, or of the wrong type or size.

    The block must do nothing but read, or a fault of ours would be put down to the file.
    """
    kinds: tuple[type[Exception], ...] = (
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
        *others,
    )
    try:
        yield
    except kinds as error:
        cause = error.args[0] if error.args else type(error).__name__
        raise ValueError(f"{path} is malformed: {cause}") from error
