"""The dirty image and the PSF of each plane, as soon as its last sample has been read."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import takewhile
from threading import Event
from typing import Any

from rascil_hankel.compiled.threads import mapped, planes_at_once
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.machine import free_cores
from rascil_hankel.formats.observation import Block
from rascil_hankel.imaging.batches import Batch, batches, one_ahead
from rascil_hankel.imaging.gridding import Gridding, Sum
from rascil_hankel.imaging.job import Job, Part
from rascil_hankel.imaging.runners import MapReduce
from rascil_hankel.imaging.selection import Samples, Tally

Planes = Iterator[tuple[int, Sum]]


def image_parts(
    job: Job,
    parts: list[Part],
    tally: Tally,
    advance: Callable[[], Any] = lambda: None,
    work: Callable[[Gridding], Sum] = Gridding.invert,
    side_by_side: bool = True,
) -> Planes:
    """`tally` counts the samples that are dropped as they are read, and `advance` the blocks."""
    planes, threads = sum(part.planes for part in parts), job.settings.threads or free_cores()
    plane_bytes = min(
        job.sample_bytes(job.selection.windows) // job.selection.planes, job.batch_bytes
    )
    at_once = planes_at_once(
        planes * side_by_side, threads, job.pixels + plane_bytes // 12, job.memory_bytes
    )
    job, stop = replace(job, settings=replace(job.settings, threads=threads // at_once)), Event()

    def until_stopped(
        blocks: list[Block], step: Callable[[], Any] = lambda: None
    ) -> Iterator[Block]:
        for block in takewhile(lambda _: not stop.is_set(), blocks):
            yield block
            step()

    def read() -> Iterator[Batch]:
        for part in parts:
            if part.factors is None and not part.fits:
                part = weighted(job, part, lambda _, stage, __, own: stage(until_stopped(own)))
            samples = _samples(job, until_stopped(part.blocks, advance), tally)
            for batch in batches(samples, math.inf if part.fits else job.batch_bytes):
                yield batch._replace(factors=(part.factors or {}).get(batch.plane))

    def grid(batch: Batch) -> tuple[int, bool, Sum]:
        return batch.plane, batch.is_last, work(Gridding(job, batch))

    with closing(one_ahead(read(), stop)) as coming:
        yield from summed(mapped(grid, coming, at_once))


def summed(sums: Iterable[tuple[int, bool, Sum]]) -> Planes:
    """From each batch's plane, whether it is that plane's last, and its sum."""
    unfinished: dict[int, Sum] = {}
    for plane, is_last, own in sums:
        unfinished[plane] = unfinished[plane] + own if plane in unfinished else own
        if is_last:
            yield plane, unfinished.pop(plane)


def weighted(job: Job, part: Part, run: MapReduce) -> Part:
    """With the factors that its batches need, if no one of them has all of its plane."""
    if job.scheme == "natural":
        return part._replace(factors={})
    densities = run("weighting", partial(_densities, job), added, part.blocks)
    return part._replace(
        factors={plane: job.weight_grid.to_factors(own) for plane, own in densities.items()}
    )


def added(first: dict[Any, Any], second: dict[Any, Any]) -> dict[Any, Any]:
    return first | second | {key: first[key] + second[key] for key in first.keys() & second}


def _densities(job: Job, blocks: Iterable[Block]) -> dict[int, Array]:
    grid, densities = job.weight_grid, {}
    for plane, _, samples in _samples(job, blocks, Tally()):
        if plane not in densities:
            densities[plane] = grid.empty(len(job.selection.polarisations))
        grid.add(densities[plane], samples)
    return densities


def _samples(
    job: Job, blocks: Iterable[Block], tally: Tally
) -> Iterator[tuple[int, Hashable, Samples]]:
    for block in blocks:
        for plane, samples in job.selection.samples(block, tally):
            if samples.weights.any():
                yield plane, (block.window.file, block.window.number), samples
