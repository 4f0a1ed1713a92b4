"""Handing this process over to another program."""

import os
import signal
from collections.abc import Mapping
from typing import NoReturn


def become(command: list[str], environment: Mapping[str, str]) -> NoReturn:
    """Run the command in place of this process, with the signals that a shell would give it."""
    for ignored_by_python in signal.SIGPIPE, signal.SIGXFSZ:
        signal.signal(ignored_by_python, signal.SIG_DFL)
    os.execve(command[0], command, environment)
