"""The runner that a call's options ask for."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from rascil_hankel.core.extras import need
from rascil_hankel.core.machine import require_memory
from rascil_hankel.core.spelling import Message
from rascil_hankel.imaging.options.definitions import DataOptions
from rascil_hankel.imaging.runners.local import Local, Runner

_WORKER_BYTES = 2e8  # Python with its libraries loaded
_LOCAL_CLUSTER = {
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    "memory_limit": 0,
    "silence_logs": logging.CRITICAL,
}


@contextmanager
def connect(options: DataOptions, client: Any) -> Iterator[Runner]:
    """A client that the caller gives stays open."""
    if client is not None and (options.scheduler or options.workers):
        raise ValueError(Message("give a client, {scheduler} or {workers}, but only one of them"))
    if client is None and not (options.scheduler or options.workers):
        yield Local()
        return
    from rascil_hankel.imaging.runners.cluster import Cluster

    distributed = need("distributed", "dask")
    try:
        with ExitStack() as closing:
            yield Cluster(_new_client(options, closing) if client is None else client)
    except distributed.KilledWorker:
        problem = (
            "every worker that tried one of the tasks died, most likely for lack of memory: give "
            "the workers more, or reduce {size}"
        )
        raise OSError(Message(problem)) from None
    except CancelledError:
        raise OSError("the Dask scheduler cancelled the work, or has gone") from None


def _new_client(options: DataOptions, closing: ExitStack) -> Any:
    dask = need("dask", "dask")
    distributed = need("distributed", "dask")
    address = options.scheduler
    if options.workers:  # made here, or a scheduler in Dask's settings would take its place
        require_memory(
            _WORKER_BYTES * options.workers, "starting the workers", Message("reduce {workers}")
        )
        address = closing.enter_context(
            distributed.LocalCluster(n_workers=options.workers, **_LOCAL_CLUSTER)
        )
    with dask.config.set(scheduler_address=None, scheduler_file=None):
        return closing.enter_context(distributed.Client(address, set_as_default=False))
