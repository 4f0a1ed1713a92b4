"""Sending a function's calls elsewhere, under every name that it has been imported by."""

import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any


def _trampoline(*args: Any, _rascil_hankel_route: Any, **kwargs: Any) -> Any:
    return _rascil_hankel_route(args, kwargs)


class Detour:
    """Until `undo`, `function(...)` is `handler(original, bound_arguments)`.

    The function object stays and its code is exchanged. So every module and variable that
    already holds it follows, and it still pickles under the framework's own name.
    """

    def __init__(
        self, function: Any, handler: Callable[[Any, inspect.BoundArguments], Any]
    ) -> None:
        self._function, signature = function, inspect.signature(function)
        self._original = original = FunctionType(
            function.__code__, function.__globals__, function.__name__, function.__defaults__
        )
        original.__kwdefaults__ = function.__kwdefaults__

        def route(args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
            return handler(original, signature.bind(*args, **kwargs))

        function.__signature__ = signature
        function.__kwdefaults__ = {**(original.__kwdefaults__ or {}), "_rascil_hankel_route": route}
        function.__code__ = _trampoline.__code__

    def undo(self) -> None:
        self._function.__code__ = self._original.__code__
        self._function.__kwdefaults__ = self._original.__kwdefaults__
        del self._function.__signature__
