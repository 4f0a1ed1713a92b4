"""File locks, and the refusal of a system that is not POSIX."""

from typing import IO, Any

try:
    import fcntl
except ImportError:
    raise ImportError(
        "rascil-hankel needs a POSIX system, such as Linux or macOS: on Windows, use WSL"
    ) from None


def try_to_lock(file: IO[Any]) -> bool:
    """Take an exclusive lock, or return False if another holds it.

    The system frees the lock of a process that is killed. A file system without locks raises
    OSError.
    """
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
