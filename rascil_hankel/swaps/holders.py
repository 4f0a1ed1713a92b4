"""Who wants each swap in this process: its own program, or a Dask client for that one's tasks."""

import os
import sys
from typing import Any

from rascil_hankel.core.dask_tasks import client_of_task

#: The swaps that this process or a parent has reported, so that workers do not repeat them.
REPORTED_VARIABLE = "RASCIL_HANKEL_REPORTED"
#: For each swap that is on, its holders. A client has its settings, and a program has None.
holders: dict[str, dict[str, dict[str, Any] | None]] = {}


def settings_of_client(name: str) -> dict[str, Any] | None:
    """Those of the client whose task this thread runs, if that client holds the swap."""
    return holders.get(name, {}).get(client_of_task())


def is_wanted_here(name: str) -> bool:
    """Whether the swap applies to the code that this thread runs."""
    return None in holders.get(name, {}).values() or settings_of_client(name) is not None


def report(name: str, message: str) -> None:
    """Say that a swap is on, once for a program and its children."""
    reported = os.environ.get(REPORTED_VARIABLE, "").split()
    if name not in reported:
        os.environ[REPORTED_VARIABLE] = " ".join([*reported, name])
        if sys.stderr:
            print("rascil-hankel:", message, file=sys.stderr)
