"""Waiting on a Dask cluster without going silent."""

import logging
import time
from collections.abc import Iterator
from typing import Any

from rascil_hankel.core.extras import need

_PATIENCE_S, _POLL_S = 2.0, 0.5


def wait_for_workers(client: Any) -> list[str]:
    """The addresses of all, once there is one. It says so if that takes a while."""
    start, told = time.monotonic(), False
    while not (workers := list(client.nthreads())):
        if not told and time.monotonic() - start > _PATIENCE_S:
            message = "waiting for a worker: the Dask scheduler at %s has none"
            logging.getLogger("rascil_hankel").warning(message, client.scheduler.address)
            told = True
        time.sleep(0.1)
    return workers


def as_finished(client: Any, futures: list[Any]) -> Iterator[None]:
    """Once for each future, which it takes from the list. Raises the first failure."""
    distributed = need("distributed", "dask")
    while futures:
        try:  # not Dask's `wait`, which serves the default client alone
            futures[0].exception(_POLL_S)
        except distributed.TimeoutError:
            wait_for_workers(client)
        for future in [future for future in futures if future.done() and future.status != "lost"]:
            if future.status != "finished":
                future.result()
            futures.remove(future)
            yield


def result_of(client: Any, future: Any) -> Any:
    list(as_finished(client, [future]))
    return future.result()
