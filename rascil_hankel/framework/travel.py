"""Carrying contexts to Dask workers. Dask imports this module as a preload of each new client."""

import asyncio
import inspect
import os
import uuid
from typing import Any

import dask
import distributed

from rascil_hankel.framework import contexts
from rascil_hankel.framework.gridder import HankelWProjection

_PRELOADS = "distributed.client.preload"
_INTERPRETER = uuid.uuid4()


class ContextPlugin(distributed.WorkerPlugin):
    """The scheduler gives it to every worker, now and later, before that worker's first task."""

    def __init__(self, context: str, gridder: HankelWProjection) -> None:
        self.name = f"rascil-hankel-{context}"
        self._context, self._gridder, self._home = context, gridder, (_INTERPRETER, os.getpid())

    def setup(self, worker: Any) -> None:
        self._assign(self._gridder)

    def teardown(self, worker: Any) -> None:
        self._assign(None)

    def _assign(self, gridder: HankelWProjection | None) -> None:
        if self._home != (_INTERPRETER, os.getpid()):  # a worker thread shares its client's table
            contexts.assign(self._context, gridder)


def announce(context: str) -> None:
    """Tell every cluster that this process uses, or will use, what the context now is."""
    others = [name for name in dask.config.get(_PRELOADS, []) if name != __name__]
    dask.config.set({_PRELOADS: others + [__name__] * bool(contexts.GRIDDERS)})
    for client in list(distributed.Client._instances):
        if client.status == "running" and inspect.isawaitable(sending := _send(client, context)):
            asyncio.ensure_future(sending)  # noqa: RUF006 (the client's own loop holds it)


async def dask_setup(client: Any) -> None:
    for context in list(contexts.GRIDDERS):
        await _send(client, context)


def _send(client: Any, context: str) -> Any:
    gridder = contexts.GRIDDERS.get(context)
    if gridder is None:
        try:
            return client.unregister_worker_plugin(f"rascil-hankel-{context}")
        except (KeyError, ValueError):  # another client of that scheduler has removed it
            return None
    send = getattr(client, "register_plugin", None) or client.register_worker_plugin
    return send(ContextPlugin(context, gridder))
