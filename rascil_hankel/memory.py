"""Refusing a job that cannot fit, before it starts."""

from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS_BYTES = 1 << 26


def machine_bytes() -> int:
    """The machine's memory, or its container's limit if that is lower."""
    limits = [psutil.virtual_memory().total]
    for path in map(Path, _CONTAINER_LIMITS):
        if path.exists() and (limit := path.read_text().strip()).isdigit():
            limits.append(int(limit))
    return min(limits)


def require(needed_bytes: float, what: str, remedy: str) -> None:
    if needed_bytes > _ALWAYS_FITS_BYTES and needed_bytes > (limit := machine_bytes()):
        raise MemoryError(
            f"{what} needs about {needed_bytes / 1e9:.3g} GB, and this machine has "
            f"{limit / 1e9:.3g} GB: {remedy}"
        )
