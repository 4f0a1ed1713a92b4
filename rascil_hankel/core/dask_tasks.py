"""The Dask task that this thread runs, if any. Nothing here imports Dask."""

import sys
from typing import Any

#: The annotation by which a scheduler tells its workers whose task they run.
CLIENT_ANNOTATION = "rascil-hankel-client"


def in_dask_task() -> bool:
    return hasattr(_thread_state(), "execution_state")


def client_of_task() -> str:
    """The name of the client that submitted it, if that client has swaps; or else nothing."""
    if not in_dask_task():
        return ""
    state = _thread_state()
    task = state.execution_state["worker"].state.tasks.get(getattr(state, "key", None))
    return str((getattr(task, "annotations", None) or {}).get(CLIENT_ANNOTATION, ""))


def _thread_state() -> Any:
    return getattr(sys.modules.get("distributed.worker"), "thread_state", None)
