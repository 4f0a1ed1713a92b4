"""The memory and the cores that this process is allowed, and refusing a job that cannot fit."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from rascil_hankel.core.dask_tasks import in_dask_task
from rascil_hankel.core.spelling import Message

_MEMBERSHIPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_ALWAYS_FITS_BYTES = 1 << 26


def allowed_bytes() -> int:
    """The least of the machine's memory, its control groups' limits, and what ulimit leaves."""
    limits = [psutil.virtual_memory().total, *_left_by_ulimit()]
    for group in _control_groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(limits)


def require_memory(needed_bytes: float, what: str, remedy: str) -> None:
    if needed_bytes > _ALWAYS_FITS_BYTES and needed_bytes > (limit := allowed_bytes()):
        gigabytes = min(needed_bytes, sys.float_info.max) / 1e9
        template = "{} needs about {:.3g} GB, and this process may use {:.3g} GB: {}"
        raise MemoryError(Message(template, what, gigabytes, limit / 1e9, remedy))


def visible_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def available_cores() -> int:
    """The least that the affinity mask, any CPU quota and the environment allow."""
    limits = [visible_cores()]
    for group in _control_groups("cpu"):
        old_style = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        quotas = _numbers(group / "cpu.max"), old_style
        limits += [math.ceil(quota[0] / quota[1]) for quota in quotas if len(quota) == 2]
    # Dask sets OMP_NUM_THREADS to 1 in every worker, however many cores that worker has.
    for name in ["NUMBA_NUM_THREADS"] + ["OMP_NUM_THREADS"] * (not in_dask_task()):
        outermost = os.environ.get(name, "").split(",")[0].strip()
        if outermost.isdecimal() and len(outermost) < 10 and int(outermost):
            limits.append(int(outermost))
    return min(limits)


def free_cores() -> int:
    """The cores, shared among all the tasks that Dask may run at once on this host."""
    if not in_dask_task():
        return available_cores()
    distributed = sys.modules["distributed"]
    worker, host_of = distributed.get_worker(), distributed.comm.get_address_host
    slots = distributed.utils.sync(worker.loop, worker.scheduler.ncores)
    here = sum(
        count for address, count in slots.items() if host_of(address) == host_of(worker.address)
    )
    return max(available_cores() // max(here, 1), 1)


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's own and all above it: SLURM limits the job, and runs it in a group below."""
    with suppress(OSError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):  # version 2, or 1
                group = Path(name.lstrip("/"))
                root = _CGROUPS / controller if controllers else _CGROUPS
                yield from (root / level for level in (group, *group.parents))


def _numbers(path: Path) -> list[int]:
    """Leaves out "max" and -1, which mean no limit."""
    try:
        return [int(word) for word in path.read_text().split() if word.isdecimal()]
    except OSError:
        return []


def _left_by_ulimit() -> Iterator[int]:
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in (psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield max(limit - taken, 0)
