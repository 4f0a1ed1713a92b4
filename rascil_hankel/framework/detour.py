"""Sending a function's calls elsewhere, under every name that it has been imported by."""

import inspect
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

Handler = Callable[[Any, inspect.BoundArguments], Any]
_ROUTE = "_rascil_hankel_route"


def _trampoline(*args: Any, _rascil_hankel_route: Any, **kwargs: Any) -> Any:
    return _rascil_hankel_route.call(len(_rascil_hankel_route.detours), *args, **kwargs)


class _Route:
    """A function's own code, behind all of its detours."""

    def __init__(self, function: Any) -> None:
        self.signature = inspect.signature(function)
        self.original = FunctionType(
            function.__code__, function.__globals__, function.__name__, function.__defaults__
        )
        self.original.__kwdefaults__ = function.__kwdefaults__
        self.detours: list[Detour] = []

    def call(self, depth: int, /, *args: Any, **kwargs: Any) -> Any:
        """Through the earliest `depth` detours."""
        onward = partial(self.call, depth - 1) if depth > 1 else self.original
        return self.detours[depth - 1].handler(onward, self.signature.bind(*args, **kwargs))


class Detour:
    """Until `undo`, `function(...)` is `handler(original, bound_arguments)`.

    The function object stays and its code is exchanged. So every module and variable that
    already holds it follows, and it still pickles under the framework's own name.
    """

    def __init__(self, function: Any, handler: Handler) -> None:
        self._function, self.handler = function, handler
        keywords = function.__kwdefaults__ or {}
        self._route = keywords.get(_ROUTE) or _Route(function)
        self._route.detours.append(self)
        function.__signature__ = self._route.signature
        function.__kwdefaults__ = keywords | {_ROUTE: self._route}
        function.__code__ = _trampoline.__code__

    def undo(self) -> None:
        self._route.detours.remove(self)
        if not self._route.detours:
            self._function.__code__ = self._route.original.__code__
            self._function.__kwdefaults__ = self._route.original.__kwdefaults__
            del self._function.__signature__


class Rebinding:
    """As `Detour`, but only for the calls that one module makes to a function that it imported."""

    def __init__(self, module: Any, name: str, handler: Handler) -> None:
        self._module, self._name, self._original = module, name, getattr(module, name)
        signature = inspect.signature(self._original)

        def stand_in(*args: Any, **kwargs: Any) -> Any:
            return handler(self._original, signature.bind(*args, **kwargs))

        setattr(module, name, stand_in)

    def undo(self) -> None:
        setattr(self._module, self._name, self._original)
