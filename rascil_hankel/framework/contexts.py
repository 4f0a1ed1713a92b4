"""This process's table of our contexts, and the detours that consult it."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import BoundArguments
from typing import Any

from rascil_hankel.core.forks import fork_safe_lock
from rascil_hankel.framework.detour import Detour
from rascil_hankel.framework.generations import find_framework
from rascil_hankel.framework.gridder import HankelWProjection

GRIDDERS: dict[str, HankelWProjection] = {}
_used: set[str] = set()
_detours: list[Detour] = []
_lock = fork_safe_lock()
_offers: ContextVar[dict[str, Callable[[], HankelWProjection]]] = ContextVar("offers")
_workflow_context: ContextVar[str | None] = ContextVar("workflow_context", default=None)


def assign(name: str, gridder: HankelWProjection | None) -> None:
    """Give a context its gridder, or with None remove it. The last to go restores the framework."""
    with _lock:
        if gridder is None:
            GRIDDERS.pop(name, None)
            while _detours and not GRIDDERS:
                _detours.pop().undo()
            return
        if not _detours:
            handlers = find_framework().items()
            _detours.extend(Detour(function, globals()[name]) for function, name in handlers)
        if GRIDDERS.get(name) != gridder:
            _log(name, gridder)
            _used.discard(name)
        GRIDDERS[name] = gridder


@contextmanager
def offering(name: str, make: Callable[[], HankelWProjection]) -> Iterator[None]:
    """Within the block this context exists, unless the program has registered its own."""
    token = _offers.set({name: make})
    try:
        yield
    finally:
        _offers.reset(token)


def _log(name: str, gridder: HankelWProjection) -> None:
    """To RASCIL's own logger, which is the one that a pipeline's log file listens to."""
    logging.getLogger("rascil-logger.hankel").info('context "%s" is active: %r', name, gridder)


def _gridder(name: str) -> HankelWProjection:
    """A program may open its log long after the registration, so the first call repeats it."""
    gridder = GRIDDERS[name] if name in GRIDDERS else _offers.get({})[name]()
    if name not in _used:
        _used.add(name)
        _log(name, gridder)
    return gridder


def _keywords(call: BoundArguments) -> dict[str, Any]:
    return {"gcfcf": call.arguments.get("gcfcf"), **call.arguments.get("kwargs", {})}


def _our_context(call: BoundArguments) -> str | None:
    context = call.arguments.get("context")
    return (
        context if isinstance(context, str) and context in {*GRIDDERS, *_offers.get({})} else None
    )


def invert(original: Any, call: BoundArguments) -> Any:
    if (name := _our_context(call)) is None:
        return original(*call.args, **call.kwargs)
    call.apply_defaults()
    named = (call.arguments[parameter] for parameter in ("vis", "im", "dopsf", "normalise"))
    return _gridder(name).invert(*named, **_keywords(call))


def predict(original: Any, call: BoundArguments) -> Any:
    if (name := _our_context(call)) is None:
        return original(*call.args, **call.kwargs)
    given = call.arguments
    return _gridder(name).predict(given["vis"], given["model"], **_keywords(call))


def remember_context(original: Any, call: BoundArguments) -> Any:
    token = _workflow_context.set(_our_context(call))
    try:
        return original(*call.args, **call.kwargs)
    finally:
        _workflow_context.reset(token)


def recall_context(original: Any, call: BoundArguments) -> Any:
    name = _workflow_context.get()
    recalled = {"context": name} if name and "context" not in call.arguments else {}
    return original(*call.args, **recalled | call.kwargs)
