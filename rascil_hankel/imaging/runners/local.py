"""Where work is done: the protocol, and the runner for this process. Dask's is `Cluster`."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

from rascil_hankel.formats.observation import Block, Observation
from rascil_hankel.imaging.runners.progress import progress_bar

Stage = Callable[[Iterable[Block]], Any]
Merge = Callable[[Any, Any], Any]


class Runner(Protocol):
    workers: int  # zero where the work is done in this process

    def map(
        self, function: Callable[..., Any], items: Iterable[Any], *shared: Any
    ) -> Iterator[Any]:
        """`function(item, *shared)` for each item, in order, with few results waiting."""

    def map_reduce(
        self, observation: Observation, name: str, stage: Stage, merge: Merge, blocks: list[Block]
    ) -> Any:
        """The result of a stage on all the blocks. It may be run on some at a time, and merged."""


class Local:
    workers = 0

    def map(
        self, function: Callable[..., Any], items: Iterable[Any], *shared: Any
    ) -> Iterator[Any]:
        return (function(item, *shared) for item in items)

    def map_reduce(
        self, observation: Observation, name: str, stage: Stage, merge: Merge, blocks: list[Block]
    ) -> Any:
        return stage(progress_bar(blocks, name))
