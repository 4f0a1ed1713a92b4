"""Carrying a change of this process to Dask workers.

Dask imports this module as a preload of each new client.
"""

import asyncio
import inspect
import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import dask
import distributed

from rascil_hankel.core.dask_tasks import CLIENT_ANNOTATION

_PRELOADS = "distributed.client.preload"
_PREFIX = "rascil-hankel-"
_INTERPRETER = uuid.uuid4()


class Change(NamedTuple):
    """Both functions are given the client's name."""

    make: Callable[[str], Any]
    undo: Callable[[str], Any]
    outlives_client: bool = True


class _Courier(distributed.WorkerPlugin):
    """The scheduler gives it to every worker, now and later, before that worker's first task."""

    def __init__(self, name: str, change: Change, client: str) -> None:
        self.name, self._change, self._client = name, change, client
        self._home = _INTERPRETER, os.getpid()

    def setup(self, worker: Any) -> None:
        self._abroad(self._change.make)

    def teardown(self, worker: Any) -> None:
        self._abroad(self._change.undo)

    def _abroad(self, action: Callable[[str], Any]) -> None:
        if self._home != (_INTERPRETER, os.getpid()):  # a worker thread shares its client's state
            action(self._client)


def _keeper() -> Any:
    """Marks the tasks of a client that has changes, and ends those when it leaves or is killed.

    As a local class it is pickled by value, so the scheduler need not have this package.
    """

    class Keeper(distributed.SchedulerPlugin):
        name = _PREFIX + "keeper"
        idempotent = True

        def plugins_of(self, scheduler: Any, client: str) -> list[str]:
            ours = [name for name in scheduler.worker_plugins if name.startswith(_PREFIX)]
            return [name for name in ours if name.endswith(client)]

        def update_graph(self, scheduler: Any, *, client: str, tasks: Any, **_: Any) -> None:
            if not (client and self.plugins_of(scheduler, client)):
                return
            for task in filter(None, map(scheduler.tasks.get, tasks)):
                if task.state == "released":  # any other was submitted before, perhaps by another
                    task.annotations = {**(task.annotations or {}), CLIENT_ANNOTATION: client}

        def remove_client(self, scheduler: Any, client: str) -> None:
            for name in self.plugins_of(scheduler, client):
                scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, name)

    return Keeper()


changes: dict[str, Change] = {}


def announce(name: str, change: Change | None) -> None:
    """To every cluster that this process uses, or will use. None withdraws the change."""
    withdrawn = changes.pop(name, None)
    if change:
        changes[name] = change
    others = [preload for preload in dask.config.get(_PRELOADS, []) if preload != __name__]
    dask.config.set({_PRELOADS: others + [__name__] * bool(changes)})
    for client in list(distributed.Client._instances):
        if client.status == "running":
            sending = client.sync(_send, client, name, change or withdrawn, change is not None)
            if inspect.isawaitable(sending):
                asyncio.ensure_future(sending)  # noqa: RUF006 (the client's own loop holds it)


async def dask_setup(client: Any) -> None:
    for name, change in list(changes.items()):
        await _send(client, name, change, True)


async def _send(client: Any, name: str, change: Change | None, wanted: bool) -> None:
    if client.id.startswith("Client-worker"):  # a task's own client speaks for no program
        return
    lasting = change is None or change.outlives_client
    name = _PREFIX + name + ("" if lasting else f"-{client.id}")
    if not (change and wanted):
        with suppress(KeyError, ValueError):  # another client of that scheduler has removed it
            await client.unregister_worker_plugin(name)
        return
    register = getattr(client, "register_plugin", None)  # older releases have one for each kind
    if not lasting:
        await (register or client.register_scheduler_plugin)(_keeper())
    await (register or client.register_worker_plugin)(_Courier(name, change, client.id))
