"""Where the time went."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: Called with the fraction of a call that is done.
Progress = Callable[[float], None]


class Stopwatch:
    """Wall-clock seconds by stage, summed over calls."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] = self.seconds.get(stage, 0.0) + time.perf_counter() - start
