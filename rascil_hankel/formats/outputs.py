"""Writing a file whole or not at all."""

import errno
import fcntl
import hashlib
import os
import shutil
import socket
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.faults import warn

_LOCK = ".lock"
_STALE_S = 86_400
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


def check_writable(path: Path, overwrite: bool) -> Path:
    """Refuse a bad output before any work. Returns the file behind any symbolic link."""
    target = Path(os.path.realpath(path))
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder")
    if (path.exists() and not path.is_file()) or target.is_symlink():
        raise OSError(f"{path} is a pipe, a device or a loop of links: name a plain file")
    if path.exists() and not overwrite:
        raise FileExistsError(Message("{} exists: pass {overwrite} to replace it", path))
    folder = target.parent if path.is_symlink() else path.parent
    if not folder.is_dir():
        raise FileNotFoundError(f"the folder {folder} does not exist")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"the folder {folder} is not writable")
    return target


def require_room(path: Path, needed_bytes: int) -> None:
    """A quota shows only when it is reached."""
    if needed_bytes > (free := shutil.disk_usage(Path(os.path.realpath(path)).parent).free):
        raise OSError(
            f"{path} needs {needed_bytes / 1e6:.3g} MB, but only {free / 1e6:.3g} MB are free"
        )


def set_room_aside(file: IO[bytes], size: int) -> None:
    """Reserve the disk's blocks for a file of `size` bytes.

    A full disk then shows at once, and ext4 need not flush the file before it replaces another.
    """
    if sys.platform == "linux":
        try:
            os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno in _NO_ROOM:  # otherwise the file system just cannot do it
                raise


@contextmanager
def whole_or_nothing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yields a name to write to, which becomes `path` only if the writing succeeds."""
    target = check_writable(path, overwrite)
    with naming_a_full_disk(path), hidden_folder(target.parent) as folder:
        draft = folder / f"draft{path.suffix}"
        yield draft
        publish(draft, path, overwrite)


@contextmanager
def naming_a_full_disk(path: Path) -> Iterator[None]:
    """Name the file that was wanted, where the system's error would name a draft or nothing."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise OSError(f"{path} could not be written: {error.strerror}") from error
        raise


def publish(draft: Path, path: Path, overwrite: bool) -> None:
    """Give a finished file its name."""
    target = check_writable(path, overwrite)
    if target.exists():
        shutil.copymode(target, draft)
    draft.replace(target)


@contextmanager
def hidden_folder(parent: Path) -> Iterator[Path]:
    """A folder for files that are not yet whole. After a kill the next process removes it."""
    host = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:6]
    _sweep(parent, host)
    folder = parent / f".rascil-hankel-{host}-{uuid.uuid4().hex[:12]}.partial"
    folder.mkdir()
    try:
        with (folder / "new.lock").open("wb") as lock:
            with suppress(OSError):  # some file systems have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)
            (folder / "new.lock").replace(folder / _LOCK)  # so it is never seen unlocked
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _sweep(parent: Path, host: str) -> None:
    """Locks need not reach between hosts, so what another host has left is only named."""
    for path in parent.glob(".rascil-hankel-*.partial"):
        with suppress(OSError):
            if path.name.startswith(f".rascil-hankel-{host}-") and _has_lost_its_owner(path):
                shutil.rmtree(path)
            elif _may_be_stale(path, host):
                warn("%s was left by a run that was killed, unless it still runs: remove it", path)


def _has_lost_its_owner(folder: Path) -> bool:
    try:
        with (folder / _LOCK).open("r+b") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    except FileNotFoundError:  # the owner is about to make it, or was killed before it could
        return time.time() - folder.stat().st_mtime > 60
    except OSError:  # the owner holds it, or the file system has no locks
        return False


def _may_be_stale(path: Path, host: str) -> bool:
    return host not in path.name or time.time() - path.stat().st_mtime > _STALE_S
