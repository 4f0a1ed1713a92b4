"""The functions that compiled code may call. Numba learns of them when something must compile."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Callee(NamedTuple):
    function: Callable[..., Any]
    inlined: bool


callees: list[Callee] = []
#: What an operation runs, by the class of its first argument.
methods: dict[tuple[type, Callable[..., Any]], Callable[..., Any]] = {}
