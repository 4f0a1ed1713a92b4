"""Carrying a change of this process to Dask workers.

Dask imports this module as a preload of each new client.
"""

import asyncio
import inspect
import os
import uuid
from collections.abc import Callable
from typing import Any

import dask
import distributed

_PRELOADS = "distributed.client.preload"
_INTERPRETER = uuid.uuid4()


class Change(distributed.WorkerPlugin):
    """The scheduler gives it to every worker, now and later, before that worker's first task."""

    def __init__(self, name: str, make: Callable[[], Any], undo: Callable[[], Any]) -> None:
        self.name, self._make, self._undo = name, make, undo
        self._home = _INTERPRETER, os.getpid()

    def setup(self, worker: Any) -> None:
        self._abroad(self._make)

    def teardown(self, worker: Any) -> None:
        self._abroad(self._undo)

    def _abroad(self, action: Callable[[], Any]) -> None:
        if self._home != (_INTERPRETER, os.getpid()):  # a worker thread shares its client's state
            action()


_changes: dict[str, Change] = {}


def announce(name: str, make: Callable[[], Any] | None, undo: Callable[[], Any]) -> None:
    """To every cluster that this process uses, or will use. Without `make`, withdraw the change."""
    name = f"rascil-hankel-{name}"
    _changes.pop(name, None)
    if make:
        _changes[name] = Change(name, make, undo)
    others = [preload for preload in dask.config.get(_PRELOADS, []) if preload != __name__]
    dask.config.set({_PRELOADS: others + [__name__] * bool(_changes)})
    for client in list(distributed.Client._instances):
        if client.status == "running" and inspect.isawaitable(sending := _send(client, name)):
            asyncio.ensure_future(sending)  # noqa: RUF006 (the client's own loop holds it)


async def dask_setup(client: Any) -> None:
    for name in list(_changes):
        await _send(client, name)


def _send(client: Any, name: str) -> Any:
    if name not in _changes:
        try:
            return client.unregister_worker_plugin(name)
        except (KeyError, ValueError):  # another client of that scheduler has removed it
            return None
    send = getattr(client, "register_plugin", None) or client.register_worker_plugin
    return send(_changes[name])
