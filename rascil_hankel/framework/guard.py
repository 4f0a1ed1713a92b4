"""Each twin is tried beside the framework's function, and steps aside if they differ."""

import logging
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

#: A twin that raises one of these leaves the call to the framework, which answers in its own way.
FAULTS = ArithmeticError, AssertionError, AttributeError, LookupError, TypeError, ValueError
_verdicts: dict[Hashable, bool] = {}
_warn_once = cache(logging.getLogger("rascil_hankel").warning)


def step_aside(original: Any, reason: str) -> None:
    _warn_once(f"{original.__name__} {reason}, and is not replaced")


def takes_only(original: Any, given: set[str], known: set[str]) -> bool:
    """A later release may have arguments that a twin would ignore."""
    if unknown := given - known:
        step_aside(original, f"takes {min(unknown)}, which we do not know")
    return not unknown


def passes(original: Any, options: Hashable, trial: Callable[[], bool]) -> bool:
    """Whether a trial finds the twin equal. It is made once for each function and its options."""
    key = original.__code__, options
    if key not in _verdicts:
        try:
            _verdicts[key] = trial()
        except FAULTS:
            _verdicts[key] = False
        if not _verdicts[key]:
            step_aside(original, "gives other results than the releases that we know")
    return _verdicts[key]
