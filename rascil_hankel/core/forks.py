"""Locks that a fork waits for: in the child, no other thread is left to release one."""

# A fork takes locks in the reverse order of their registration, so inner ones come first here.
import concurrent.futures.thread  # noqa: F401
import logging  # noqa: F401
import os
import threading
from typing import Any


def fork_safe_lock() -> Any:
    """Re-entrant, and for the life of the process. Its holder may take those made before it."""
    lock = threading.RLock()
    os.register_at_fork(
        before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
    )
    return lock


#: Held while a loop compiles or loads, which the holder of any other lock may need to do.
COMPILER_LOCK = fork_safe_lock()
