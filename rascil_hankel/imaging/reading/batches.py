"""Samples gathered into batches that fit a budget of memory, and read while the last is gridded."""

import math
from collections import Counter, defaultdict
from collections.abc import Generator, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, takewhile
from threading import Event
from typing import NamedTuple, TypeVar

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.observation import Block
from rascil_hankel.imaging.reading.job import ROW_BYTES, Job
from rascil_hankel.imaging.reading.parts import Part
from rascil_hankel.imaging.reading.selection import Samples
from rascil_hankel.imaging.reading.tally import Tally

Item = TypeVar("Item")


class Batch(NamedTuple):
    """The samples of one plane that one operator takes. Every plane has a last, if an empty one."""

    plane: int
    windows: dict[Hashable, list[Samples]]  # as they were read
    is_last: bool  # of its plane
    tally: Tally  # of the samples that were dropped since the batch before
    factors: Array | None = None  # of the weighting, unless it counts this batch alone


def read_batches(job: Job, parts: list[Part]) -> Generator[Batch, None, None]:
    """Each next batch is read on another thread, while the caller works on this one."""
    stop = Event()

    def read() -> Iterator[Batch]:
        for part in parts:
            tally = Tally()
            blocks = takewhile(lambda _: not stop.is_set(), part.blocks)
            most_bytes = math.inf if part.fits else job.batch_bytes
            for batch in gathered(read_samples(job, blocks, tally), part.planes, most_bytes, tally):
                grid = job.weighting.grid_of(batch.plane, job.selection.bands)
                yield batch._replace(factors=(part.factors or {}).get(grid))

    return _one_ahead(read(), stop)


def read_samples(
    job: Job, blocks: Iterable[Block], tally: Tally
) -> Iterator[tuple[int, Hashable, Samples]]:
    """Each block's samples that have weight, with their plane and their window."""
    for block in blocks:
        for plane, samples in job.selection.samples(block, tally):
            if samples.weights.any():
                yield plane, (block.window.file, block.window.number), samples


def gathered(
    read: Iterable[tuple[int, Hashable, Samples]], planes: range, most_bytes: float, tally: Tally
) -> Iterator[Batch]:
    """The samples in batches, each of one plane.

    Whenever `most_bytes` are waiting, the fullest plane's leave as a batch. At the end each plane
    gets a last batch, in the planes' order.
    """
    waiting: dict[int, dict[Hashable, list[Samples]]] = defaultdict(lambda: defaultdict(list))
    sizes: Counter[int] = Counter()
    total = 0
    for plane, window, samples in read:
        waiting[plane][window].append(samples)
        size = samples.values.nbytes + samples.weights.nbytes + ROW_BYTES * len(samples.uvw_m)
        sizes[plane] += size
        total += size
        while total >= most_bytes:
            fullest = sizes.most_common(1)[0][0]
            total -= sizes.pop(fullest)
            yield Batch(fullest, waiting.pop(fullest), False, tally.taken())
    for plane in planes:
        yield Batch(plane, waiting.pop(plane, {}), True, tally.taken())


def in_runs(items: Iterator[Item], length: int) -> Iterator[list[Item]]:
    """The items, so many at a time, without a look ahead."""
    return iter(lambda: list(islice(items, length)), [])


def _one_ahead(items: Iterator[Item], stop: Event) -> Generator[Item, None, None]:
    """Each next item is made on another thread, which `stop` asks to give up."""
    with ThreadPoolExecutor(1, "rascil_hankel_reader") as pool:
        try:
            coming = pool.submit(next, items, None)
        except RuntimeError:  # no more threads, under a limit on processes or memory
            yield from items
            return
        try:
            while (item := coming.result()) is not None:
                coming = pool.submit(next, items, None)
                yield item
                del item
        finally:
            stop.set()
