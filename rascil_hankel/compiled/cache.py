"""Compiled code on disk, in place of Numba's own index.

That index watches one source file, trusts what it reads, and can pair a signature with another's
code when two processes save at once. Here an entry is one file that appears whole, carries a
checksum, and is named after everything that its code depends on.
"""

import hashlib
import os
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, config, serialize

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _digest_of_sources() -> str:
    """Of the whole package, since a loop holds functions and constants from many files."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("[!.]*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


# Taken now: a process that outlives an upgrade must not file its old code under the new sources.
_SOURCES = _digest_of_sources()


class CompiledCache(caching.FunctionCache):
    """Any fault in loading or saving is a miss."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Entries(Path(self.cache_path), self._impl.filename_base.split("-")[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError, pickle.UnpicklingError):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)


class _Entries:
    """One function's files."""

    def __init__(self, folder: Path, function: str) -> None:
        self._folder, self._function = folder, function

    def _path(self, key: Any) -> Path:
        tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        name = hashlib.sha256(repr((key, tools, config.BOUNDSCHECK, config.OPT)).encode())
        return self._folder / f"{self._function}-{_SOURCES}-{name.hexdigest()[:32]}.nbc"

    def load(self, key: Any) -> Any:
        content = (path := self._path(key)).read_bytes()
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(payload).digest():
            return None
        stored_key, code = pickle.loads(payload)
        caching._cache_log("[cache] data loaded from %r", str(path))
        return code if stored_key == key else None

    def save(self, key: Any, code: Any) -> None:
        for old in self._folder.glob(f"{self._function}-*.nb[ci]"):
            if _SOURCES not in old.name:
                old.unlink(missing_ok=True)
        payload, path = serialize.dumps((key, code)), self._path(key)
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)
        caching._cache_log("[cache] data saved to %r", str(path))
