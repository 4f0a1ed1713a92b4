"""The Dask cluster that a command's flags ask for."""

import argparse
import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from rascil_hankel.cli import arguments
from rascil_hankel.core.extras import need
from rascil_hankel.core.machine import require_memory

_WORKER_BYTES = 2e8  # Python with its libraries loaded
_LOCAL = {
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    "memory_limit": 0,
    "silence_logs": logging.CRITICAL,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster")
    group.add_argument(
        "--workers", type=arguments.count, metavar="N", help="use a local Dask cluster"
    )


@contextmanager
def connect(args: argparse.Namespace) -> Iterator[Any]:
    """A `Cluster`, or None if the work is to be done here."""
    if not (args.scheduler or args.workers):
        yield None
        return
    from rascil_hankel.imaging.cluster import Cluster

    dask, distributed = need("dask", "dask"), need("distributed", "dask")
    require_memory(_WORKER_BYTES * (args.workers or 0), "starting the workers", "reduce --workers")
    try:
        with ExitStack() as closing:
            address = args.scheduler
            if args.workers:  # made here, or a scheduler in Dask's settings would take its place
                address = closing.enter_context(
                    distributed.LocalCluster(n_workers=args.workers, **_LOCAL)
                )
            with dask.config.set(scheduler_address=None, scheduler_file=None):
                client = closing.enter_context(distributed.Client(address, set_as_default=False))
            yield Cluster(client)
    except distributed.KilledWorker:
        raise OSError(
            "every worker that tried one of the tasks died, most likely for lack of memory: give "
            "the workers more, or reduce --size"
        ) from None
    except CancelledError:
        raise OSError("the Dask scheduler cancelled the work, or has gone") from None
