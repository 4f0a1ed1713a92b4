"""The dirty image and the PSF of each plane, as soon as its last sample has been read."""

import math
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from threading import Event
from typing import Any

from rascil_hankel.compiled.threads import mapped
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.costs import planes_at_once
from rascil_hankel.core.machine import free_cores
from rascil_hankel.formats.observation import Block, Observation
from rascil_hankel.imaging.batches import Batch, batches, one_ahead
from rascil_hankel.imaging.gridding import Gridding, Sum
from rascil_hankel.imaging.job import ImagingJob, Part, blocks_of
from rascil_hankel.imaging.selection import Tally, WindowSamples

FinishedSums = Generator[tuple[int, Sum], None, None]
Stage = Callable[[Iterable[Block]], Any]
Merge = Callable[[Any, Any], Any]
#: As `Runner.map_reduce`.
MapReduce = Callable[[Observation, str, Stage, Merge, list[Block]], Any]
_SAMPLE_BYTES = 12  # a value and its weight


@dataclass
class PartSums:
    """What some blocks have given."""

    planes: dict[int, Sum]
    tally: Tally  # of the samples that were dropped as they were read

    def __add__(self, other: "PartSums") -> "PartSums":
        return PartSums(added(self.planes, other.planes), self.tally + other.tally)


def image_parts(
    job: ImagingJob,
    parts: list[Part],
    tally: Tally,
    advance: Callable[[], Any] = lambda: None,
    work: Callable[[Gridding], Sum] = Gridding.invert,
    side_by_side: bool = True,
) -> FinishedSums:
    """`tally` counts the samples that are dropped as they are read, and `advance` the blocks."""
    threads, at_once = job.settings.threads or free_cores(), 1
    if side_by_side:
        plane_bytes = job.sample_bytes(job.selection.windows) // job.selection.planes
        plane_size = job.pixels + min(plane_bytes, job.batch_bytes) // _SAMPLE_BYTES
        at_once = planes_at_once(
            sum(part.planes for part in parts), threads, plane_size, job.memory_bytes
        )
    job = replace(job, settings=replace(job.settings, threads=threads // at_once))

    def grid(batch: Batch) -> tuple[int, bool, Sum]:
        return batch.plane, batch.is_last, work(Gridding(job, batch))

    with closing(read_batches(job, parts, tally, advance)) as coming:
        yield from summed(mapped(grid, coming, at_once))


def read_batches(
    job: ImagingJob, parts: list[Part], tally: Tally, advance: Callable[[], Any] = lambda: None
) -> Generator[Batch, None, None]:
    """Each next batch is read on another thread, while the caller works on this one."""
    stop = Event()

    def until_stopped(
        blocks: list[Block], step: Callable[[], Any] = lambda: None
    ) -> Iterator[Block]:
        for block in takewhile(lambda _: not stop.is_set(), blocks):
            yield block
            step()

    def on_this_thread(
        _: Observation, name: str, stage: Stage, merge: Merge, blocks: list[Block]
    ) -> Any:
        return stage(until_stopped(blocks))

    def read() -> Iterator[Batch]:
        for part in parts:
            factors = (part if part.fits else weighted(job, part, on_this_thread)).factors or {}
            samples = _samples(job, until_stopped(part.blocks, advance), tally)
            for batch in batches(samples, math.inf if part.fits else job.batch_bytes):
                yield batch._replace(factors=factors.get(job.weight_grid_of(batch.plane)))

    return one_ahead(read(), stop)


def summed(sums: Iterable[tuple[int, bool, Sum]]) -> FinishedSums:
    """From each batch's plane, whether it is that plane's last, and its sum."""
    unfinished: dict[int, Sum] = {}
    for plane, is_last, total in sums:
        unfinished[plane] = unfinished[plane] + total if plane in unfinished else total
        del total  # or it would stay while the next is made
        if is_last:
            yield plane, unfinished.pop(plane)


def weighted(job: ImagingJob, part: Part, map_reduce: MapReduce) -> Part:
    """With the factors that its batches need, where no one of them has all of its plane."""
    if part.factors is not None:
        return part
    return part._replace(factors=_factors(job, part.blocks, map_reduce))


def with_shared_weights(job: ImagingJob, parts: list[Part], map_reduce: MapReduce) -> list[Part]:
    """Bands that share a weighting grid need a first pass over all of them."""
    if not job.weighting.joins_bands:
        return parts
    factors = _factors(job, blocks_of(job.selection.windows, job.selection.bands), map_reduce)
    return [part._replace(factors=factors) for part in parts]


def added(first: dict[int, Any], second: dict[int, Any]) -> dict[int, Any]:
    return first | second | {key: first[key] + second[key] for key in first.keys() & second}


def _factors(job: ImagingJob, blocks: list[Block], map_reduce: MapReduce) -> dict[int, Array]:
    if job.weighting.scheme == "natural":
        return {}
    densities = map_reduce(
        job.selection.observation, "weighting", partial(_densities, job), added, blocks
    )
    return {number: job.weight_grid.to_factors(density) for number, density in densities.items()}


def _densities(job: ImagingJob, blocks: Iterable[Block]) -> dict[int, Array]:
    grid, densities = job.weight_grid, {}
    for plane, _, samples in _samples(job, blocks, Tally()):
        if (number := job.weight_grid_of(plane)) not in densities:
            densities[number] = grid.empty(len(job.selection.polarisations))
        grid.add(densities[number], samples)
    return densities


def _samples(
    job: ImagingJob, blocks: Iterable[Block], tally: Tally
) -> Iterator[tuple[int, Hashable, WindowSamples]]:
    for block in blocks:
        for plane, samples in job.selection.samples(block, tally):
            if samples.weights.any():
                yield plane, (block.window.file, block.window.number), samples
