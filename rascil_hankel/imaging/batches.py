"""Samples gathered into batches that fit a budget of memory, and read while the last is gridded."""

import math
from collections import Counter, defaultdict
from collections.abc import Generator, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import TypeVar

import numpy as np

from rascil_hankel.core.machine import allowed_bytes
from rascil_hankel.imaging.selection import Samples

Item = TypeVar("Item")
#: For each window, its samples as they were read.
Batch = dict[Hashable, list[Samples]]

_USUAL_BYTES, _PIXEL_BYTES = 2 << 30, 24
_COPIES = 4  # one is read, one is gridded, and a plan and its nodes take up to two
ROW_BYTES = 100  # of coordinates and labels, with a plan's own


def batch_bytes(budget_mb: int | None, shape: tuple[int, int]) -> int:
    """By default, enough that gridding outweighs the FFTs, which every batch repeats."""
    usual = min(max(_USUAL_BYTES, _PIXEL_BYTES * math.prod(shape)), allowed_bytes() // 3)
    return (budget_mb << 20 if budget_mb else usual) // _COPIES


def batches(
    parts: Iterable[tuple[int, Hashable, Samples]], most_bytes: int
) -> Iterator[tuple[int, Batch]]:
    """From each part's plane, window and samples. When memory is full, the fullest plane goes."""
    waiting: dict[int, Batch] = defaultdict(lambda: defaultdict(list))
    sizes: Counter[int] = Counter()
    for plane, window, samples in parts:
        waiting[plane][window].append(samples)
        sizes[plane] += (
            samples.values.nbytes + samples.weights.nbytes + ROW_BYTES * len(samples.uvw_m)
        )
        while sizes.total() >= most_bytes:
            fullest = sizes.most_common(1)[0][0]
            del sizes[fullest]
            yield fullest, waiting.pop(fullest)
    for plane in sizes:
        yield plane, waiting.pop(plane)


def joined(parts: list[Samples]) -> Samples:
    """Empties the list."""
    columns = dict(zip(Samples._fields, zip(*parts, strict=True), strict=True))
    freq_hz = columns.pop("freq_hz")[0]
    parts.clear()
    return Samples(
        freq_hz=freq_hz, **{name: np.concatenate(columns.pop(name)) for name in list(columns)}
    )


def one_ahead(items: Iterator[Item], stop: Event) -> Generator[Item, None, None]:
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
        finally:
            stop.set()
