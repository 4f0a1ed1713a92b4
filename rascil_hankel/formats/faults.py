"""Telling the user what is wrong, or doubtful, in a file."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rascil_hankel.core.spelling import Message


def warn(message: str, *values: object) -> None:
    """Warn through the package's logger. The values fill the message, as in `logging`."""
    logging.getLogger("rascil_hankel").warning("%s", message % values if values else message)


@contextmanager
def naming_faults(path: Path | str, *others: type[Exception]) -> Iterator[None]:
    """Blame the file for what no check foresaw: a missing entry, a wrong type or size.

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
        raise ValueError(Message("{} is malformed: {}", path, cause)) from error
