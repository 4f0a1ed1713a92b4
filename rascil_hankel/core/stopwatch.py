"""Where the time went."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Called with the fraction of a call that is done.
Progress = Callable[[float], None]


def no_progress(_: float) -> None:
    pass


#: The seconds of the stages within the one that is running.
_inner: ContextVar[list[float] | None] = ContextVar("inner", default=None)


class Stopwatch:
    """Wall-clock seconds by stage, summed over calls. A stage excludes those within it."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        inner: list[float] = []
        token, start = _inner.set(inner), time.perf_counter()
        try:
            yield
        finally:
            _inner.reset(token)
        self.add(stage, time.perf_counter() - start - sum(inner))
        if (outer := _inner.get()) is not None:
            outer += inner

    def add(self, stage: str, seconds: float) -> None:
        self.seconds[stage] = self.seconds.get(stage, 0.0) + seconds
        if (outer := _inner.get()) is not None:
            outer.append(seconds)
