"""Samples gathered into batches that fit a budget of memory, and read while the last is gridded."""

import math
from collections import Counter, defaultdict
from collections.abc import Generator, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice, takewhile
from operator import length_hint
from threading import Event
from typing import NamedTuple, TypeVar

from rascil_hankel.compiled.threads import mapped
from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.observation import Block
from rascil_hankel.imaging.reading.job import ROW_BYTES, Job
from rascil_hankel.imaging.reading.parts import Part
from rascil_hankel.imaging.reading.selection import Samples, Selection
from rascil_hankel.imaging.reading.store import Store
from rascil_hankel.imaging.reading.tally import Tally

Item = TypeVar("Item")


class Batch(NamedTuple):
    """The samples of one plane that one operator takes. Every plane has a last, if an empty one."""

    plane: int
    windows: dict[Hashable, list[Samples]]  # as they were read
    is_last: bool  # of its plane
    tally: Tally  # of the samples that were dropped since the batch before
    factors: Array | None = None  # of the weighting, unless it counts this batch alone
    share_read: float = 1.0  # of its part's blocks, so far


def read_batches(job: Job, parts: list[Part]) -> Generator[Batch, None, None]:
    """Each next batch is read on another thread, while the caller works on this one."""
    stop = Event()

    def read() -> Iterator[Batch]:
        for part in parts:
            tally = Tally()
            unread = iter(part.blocks)
            blocks = takewhile(lambda _: not stop.is_set(), unread)
            most_bytes = math.inf if part.fits else job.batch_bytes
            takes_all_rows = part.fits and len(part.planes) <= job.selection.bands
            with closing(read_samples(job.selection, blocks, tally, job.reading_threads)) as found:
                for batch in gathered(found, part.planes, most_bytes, tally, takes_all_rows):
                    grid = job.weighting.grid_of(batch.plane, job.selection.bands)
                    yield batch._replace(
                        factors=(part.factors or {}).get(grid),
                        share_read=1 - length_hint(unread) / max(len(part.blocks), 1),
                    )

    return _one_ahead(read(), stop)


def read_samples(
    selection: Selection, blocks: Iterable[Block], tally: Tally, threads: int = 1
) -> Generator[tuple[int, Samples], None, None]:
    """Each block's samples that have weight, with their plane.

    casacore holds Python's lock, so one thread reads, and the others combine the correlations.
    """
    read = ((block, selection.observation.read(block)) for block in blocks)
    if threads > 1:
        read = _one_ahead(read, Event())
    with (
        closing(read),
        closing(mapped(lambda each: selection.samples(*each), read, threads)) as made,
    ):
        for of_planes, dropped in made:
            tally.add_dropped(dropped)
            yield from of_planes


def gathered(
    read: Iterable[tuple[int, Samples]],
    planes: range,
    most_bytes: float,
    tally: Tally,
    takes_all_rows: bool = False,
) -> Iterator[Batch]:
    """The samples in batches, each of one plane.

    Whenever `most_bytes` are waiting, the fullest plane's leave as a batch. At the end each plane
    gets a last batch, in the planes' order. If a batch `takes_all_rows` of its windows, room for
    those is made at once.
    """
    waiting: dict[int, dict[Hashable, Store]] = defaultdict(dict)
    sizes: Counter[int] = Counter()

    def batch_of(plane: int, is_last: bool) -> Batch:
        windows = {key: store.listed() for key, store in waiting.pop(plane, {}).items()}
        return Batch(plane, windows, is_last, tally.taken())

    total = 0
    for plane, samples in read:
        window = samples.window
        key = window.file, window.number
        waiting[plane].setdefault(key, Store(window.row_count if takes_all_rows else 0)).add(
            samples
        )
        size = samples.values.nbytes + samples.weights.nbytes + ROW_BYTES * len(samples.uvw_m)
        sizes[plane] += size
        total += size
        while total >= most_bytes:
            fullest = sizes.most_common(1)[0][0]
            total -= sizes.pop(fullest)
            yield batch_of(fullest, is_last=False)
    for plane in planes:
        yield batch_of(plane, is_last=True)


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
