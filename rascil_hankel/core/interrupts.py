"""Ctrl-C and SIGTERM, which stop a run until its result has become final."""

import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn

SIGNALS = signal.SIGINT, signal.SIGTERM


def stop_command(*_: Any) -> NoReturn:
    """The handler of a command, whose exit status must tell whether its work was done."""
    raise KeyboardInterrupt


@contextmanager
def point_of_no_return() -> Iterator[None]:
    """Ignore the signals within this block and, in a command, from there to its end."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in SIGNALS}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            if handler is not stop_command:
                signal.signal(number, signal.SIG_DFL if handler is None else handler)


def is_past_return(first_handlers: Mapping[signal.Signals, Any]) -> bool:
    """Whether a command, which began with these handlers, has passed its point of no return."""
    return any(
        signal.getsignal(number) is signal.SIG_IGN and first is not signal.SIG_IGN
        for number, first in first_handlers.items()
    )
