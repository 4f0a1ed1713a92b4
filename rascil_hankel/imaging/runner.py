"""Where work is done: the protocol, and the runner for this process. Dask's is `Cluster`."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

from rascil_hankel.formats.observation import Block, Observation
from rascil_hankel.imaging import dirty
from rascil_hankel.imaging.dirty import FinishedSums, Merge, Stage
from rascil_hankel.imaging.job import ImagingJob, Part
from rascil_hankel.imaging.progress import progress_bar
from rascil_hankel.imaging.selection import Tally
from rascil_hankel.imaging.shares import HeldData, Share


class Runner(Protocol):
    workers: int  # zero where the work is done in this process

    def map(
        self, function: Callable[..., Any], items: Iterable[Any], *shared: Any
    ) -> Iterator[Any]:
        """`function(item, *shared)` for each item, in order, with few results waiting."""

    def flat_map(
        self, function: Callable[[Any], Iterable[Any]], items: Iterable[Any]
    ) -> Iterator[Any]:
        """All that `function` yields for each item, in order."""

    def map_reduce(
        self, observation: Observation, name: str, stage: Stage, merge: Merge, blocks: list[Block]
    ) -> Any:
        """The result of a stage on all the blocks. It may be run on some at a time, and merged."""

    def image_parts(
        self, job: ImagingJob, parts: list[Part], tally: Tally, advance: Callable[[], Any]
    ) -> FinishedSums:
        """Each plane's sum. `tally` counts the dropped samples, and `advance` the blocks."""

    def hold(self, job: ImagingJob, part: Part) -> HeldData:
        """The part's plans and weights, kept for major cycles."""


class Local:
    workers = 0

    def map(
        self, function: Callable[..., Any], items: Iterable[Any], *shared: Any
    ) -> Iterator[Any]:
        return (function(item, *shared) for item in items)

    def flat_map(
        self, function: Callable[[Any], Iterable[Any]], items: Iterable[Any]
    ) -> Iterator[Any]:
        for item in items:
            yield from function(item)

    def map_reduce(
        self, observation: Observation, name: str, stage: Stage, merge: Merge, blocks: list[Block]
    ) -> Any:
        return stage(progress_bar(blocks, name))

    def image_parts(
        self, job: ImagingJob, parts: list[Part], tally: Tally, advance: Callable[[], Any]
    ) -> FinishedSums:
        return dirty.image_parts(job, parts, tally, advance)

    def hold(self, job: ImagingJob, part: Part) -> HeldData:
        return Share(job, part if part.fits else dirty.weighted(job, part, self.map_reduce))
