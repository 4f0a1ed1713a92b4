"""Object files on disk.

An entry is one file that appears whole, carries a checksum, and is named after everything that its
code depends on. Any fault in reading or writing one is a miss.
"""

import fcntl
import hashlib
import logging
import math
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import llvmlite
import numba

from rascil_hankel.compiled import machine_code
from rascil_hankel.compiled.machine_code import Target

Maker = Callable[[Target], bytes]
_PACKAGE = Path(__file__).parents[1]
_AHEAD = "ahead"  # the folder of `rascil-hankel compile`, within a cache
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_QUIET_S = 2.0  # after a notice of a wait
_PATIENCE_S = 120.0  # with another process, which may have been suspended


def _digest_of_sources() -> str:
    """Of the whole package, since a loop holds functions and constants from many files."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("[!.]*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


# Taken now: a process that outlives an upgrade must not file its old code under the new sources.
_SOURCES = _digest_of_sources()
_last_notice = -math.inf


def get(name: str, make: Maker) -> bytes:
    """Code that this processor can run. Processes that need it at once make it once."""
    # A program may set NUMBA_CACHE_DIR for its own sake, after `compile` has been run without it.
    folders = [*_folders(), *(folder / _AHEAD for folder in _folders() + _usual_folders())]
    for target in machine_code.runnable():
        for folder in folders:
            if code := _read(folder / _file_name(name, target)):
                return code
    _announce(name)
    if not (writable := _writable_folder()):
        return make(machine_code.host())
    path = writable / _file_name(name, machine_code.host())
    with _one_at_a_time(path.with_name(f"{name}.lock"), name):
        if not (code := _read(path)):
            code = make(machine_code.host())
            with suppress(OSError):
                _write(path, name, code)
    return code


def keep_ahead(name: str, make: Maker, target: Target) -> bytes:
    path = ahead_folder() / _file_name(name, target)
    if not (code := _read(path)):
        _write(path, name, code := _read(path.parent.with_name(path.name)) or make(target))
    return code


def ahead_folder() -> Path:
    if not (folder := _writable_folder()):
        tried = " or ".join(map(str, _folders()))
        raise PermissionError(f"cannot write to {tried}: set NUMBA_CACHE_DIR to another folder")
    (folder / _AHEAD).mkdir(exist_ok=True)
    return folder / _AHEAD


def _usual_folders() -> list[Path]:
    own_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    install = hashlib.sha256(os.fsencode(_PACKAGE)).hexdigest()[:16]
    return [_PACKAGE / "__pycache__" / "loops", own_cache / "rascil_hankel" / install]


def _folders() -> list[Path]:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return [Path(chosen, "rascil_hankel")] if chosen else _usual_folders()


def _writable_folder() -> Path | None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _file_name(name: str, target: Target) -> str:
    tools = numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK
    key = repr((os.uname().sysname, os.uname().machine, tuple(target), tools))
    return f"{name}-{_SOURCES}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.o"


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    code = content[_CHECKSUM_BYTES:]
    return code if content[:_CHECKSUM_BYTES] == _checksum(path, code) else None


def _write(path: Path, name: str, code: bytes) -> None:
    for old in path.parent.glob(f"{name}-*.o"):
        if _SOURCES not in old.name:
            old.unlink(missing_ok=True)
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(_checksum(path, code) + code)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _one_at_a_time(lock: Path, name: str) -> Iterator[None]:
    """The system frees the lock of a process that is killed."""
    with ExitStack() as closing:
        with suppress(OSError):  # some file systems have no locks
            file, deadline = closing.enter_context(lock.open("ab")), time.monotonic() + _PATIENCE_S
            while not _try_to_lock(file) and time.monotonic() < deadline:
                _announce(name)
                time.sleep(0.02)
        yield


def _try_to_lock(file: object) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # type: ignore[arg-type]
    except BlockingIOError:
        return False
    return True


def _announce(name: str) -> None:
    global _last_notice
    if time.monotonic() - _last_notice > _QUIET_S:
        advice = "; `rascil-hankel compile` does it all ahead" * (_last_notice < 0)
        message = "the gridder is compiling %s for this processor, once%s"
        logging.getLogger("rascil_hankel.compiled").warning(message, name, advice)
        _last_notice = time.monotonic()
