"""Object files and tables on disk.

An entry is one file that appears whole, carries a checksum, and is named after everything that its
code depends on. Any fault in reading or writing one is a miss. Its name ends with the install
that wrote it: any install may read it, but only that one removes it.
"""

import hashlib
import logging
import math
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import NamedTuple

import llvmlite

from rascil_hankel.compiled import machine_code
from rascil_hankel.compiled.machine_code import Processor

Maker = Callable[[Processor], bytes]
ANY_PROCESSOR = Processor("any")
#: Read from the environment, because asking Numba would import it.
CHECKS_BOUNDS = os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")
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
_INSTALL = hashlib.sha256(os.fsencode(_PACKAGE)).hexdigest()[:16]
_last_notice = -math.inf


@cache
def _numba_version() -> str:
    """From its metadata if it has any, because importing Numba is slow."""
    try:
        return metadata.version("numba")
    except metadata.PackageNotFoundError:
        return import_module("numba").__version__


class Entry(NamedTuple):
    name: str  # of a loop's variant
    fingerprint: str  # of its source

    @property
    def version(self) -> str:
        return f"{self.name}-{_SOURCES}{self.fingerprint}"

    def stem(self, target: Processor) -> str:
        tools = _numba_version(), llvmlite.__version__, CHECKS_BOUNDS
        key = repr((os.uname().sysname, os.uname().machine, tuple(target), tools))
        return f"{self.version}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"

    def path(self, folder: Path, target: Processor) -> Path:
        return folder / f"{self.stem(target)}-{_INSTALL}.o"


def get(entry: Entry, make: Maker) -> bytes:
    """Code that this processor can run. Processes that need it at once make it once."""
    folders = _searched_folders()
    for target in machine_code.runnable():
        for folder in folders:
            if code := _read(entry.path(folder, target)):
                return code
        for folder in folders:
            if code := _borrow(entry, folder, target):
                return code
    _announce(entry.name)
    if not (writable := _writable_folder()):
        return make(machine_code.host())
    path = entry.path(writable, machine_code.host())
    with _one_at_a_time(path.with_name(f"{entry.name}.lock")):
        if not (code := _read(path)):
            code = make(machine_code.host())
            with suppress(OSError):
                _write(path, entry, code)
    return code


def get_table(entry: Entry, make: Maker) -> bytes:
    """Numbers that serve every processor. They are quick to make, so no process waits for them."""
    for folder in _searched_folders():
        if table := _read(entry.path(folder, ANY_PROCESSOR)):
            return table
    table = make(ANY_PROCESSOR)
    if writable := _writable_folder():
        with suppress(OSError):
            _write(entry.path(writable, ANY_PROCESSOR), entry, table)
    return table


def _borrow(entry: Entry, folder: Path, target: Processor) -> bytes | None:
    """The same code from another install, with a copy that will outlive that one's upgrade."""
    with suppress(OSError):
        for path in folder.glob(f"{entry.stem(target)}-*.o"):
            if code := _read(path):
                with suppress(OSError):
                    _write(entry.path(folder, target), entry, code)
                return code
    return None


def keep_ahead(entry: Entry, make: Maker, target: Processor) -> bytes:
    path = entry.path(ahead_folder(), target)
    if not (code := _read(path)):
        code = _read(path.parent.with_name(path.name)) or make(target)
        _write(path, entry, code)
    return code


def ahead_folder() -> Path:
    if not (folder := _writable_folder()):
        tried = " or ".join(map(str, _folders()))
        raise PermissionError(f"cannot write to {tried}: set NUMBA_CACHE_DIR to another folder")
    (folder / _AHEAD).mkdir(exist_ok=True)
    return folder / _AHEAD


def _usual_folders() -> list[Path]:
    own_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return [_PACKAGE / "__pycache__" / "loops", own_cache / "rascil_hankel" / _INSTALL]


def _folders() -> list[Path]:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return [Path(chosen, "rascil_hankel")] if chosen else _usual_folders()


def _searched_folders() -> list[Path]:
    """A program may set NUMBA_CACHE_DIR for its own sake, after `compile` was run without it."""
    return [*_folders(), *(folder / _AHEAD for folder in _folders() + _usual_folders())]


def _writable_folder() -> Path | None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.rpartition("-")[0].encode() + code).digest()


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    code = content[_CHECKSUM_BYTES:]
    return code if content[:_CHECKSUM_BYTES] == _checksum(path, code) else None


def _write(path: Path, entry: Entry, code: bytes) -> None:
    for old in path.parent.glob(f"{entry.name}-*-{_INSTALL}.*"):
        is_orphan = old.suffix == ".partial" and time.time() - old.stat().st_mtime > _PATIENCE_S
        if is_orphan or not old.name.startswith(entry.version):
            old.unlink(missing_ok=True)
    partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}.partial")
    try:
        partial.write_bytes(_checksum(path, code) + code)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _one_at_a_time(lock: Path) -> Iterator[None]:
    """The system frees the lock of a process that is killed. Without the lock, the work goes on."""
    from filelock import FileLock  # slow to import, and needed only to compile

    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):  # time is up, or there are no locks
            held.enter_context(FileLock(lock, timeout=_PATIENCE_S))
        yield


def _announce(name: str) -> None:
    global _last_notice
    if time.monotonic() - _last_notice > _QUIET_S:
        advice = "; `rascil-hankel compile` does it all ahead" * (_last_notice < 0)
        message = "the gridder is compiling %s for this processor, once%s"
        logging.getLogger("rascil_hankel.compiled").warning(
            message, name.removeprefix("rascil_hankel."), advice
        )
        _last_notice = time.monotonic()
