"""Samples gathered into batches that fit a budget of memory, and read while the last is gridded."""

import math
from collections import Counter, defaultdict
from collections.abc import Generator, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import NamedTuple, TypeVar

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.machine import allowed_bytes
from rascil_hankel.imaging.selection import WindowSamples

Item = TypeVar("Item")

_USUAL_BYTES, _PIXEL_BYTES = 2 << 30, 24
COPIES = 4  # one is read, one is gridded, and a plan and its nodes take up to two
ROW_BYTES = 100  # of coordinates and labels, with a plan's own


class Batch(NamedTuple):
    plane: int
    windows: dict[Hashable, list[WindowSamples]]  # as they were read
    is_last: bool  # of its plane
    factors: Array | None = None  # of the weighting, unless the batch is all of its plane


def batch_bytes(budget_mb: int | None, shape: tuple[int, int]) -> int:
    """By default, enough that gridding outweighs the FFTs, which every batch repeats."""
    usual = min(max(_USUAL_BYTES, _PIXEL_BYTES * math.prod(shape)), allowed_bytes() // 3)
    return (budget_mb << 20 if budget_mb else usual) // COPIES


def batches(
    parts: Iterable[tuple[int, Hashable, WindowSamples]], most_bytes: float
) -> Iterator[Batch]:
    """From each part's plane, window and samples. When memory is full, the fullest plane goes."""
    waiting: dict[int, dict[Hashable, list[WindowSamples]]] = defaultdict(lambda: defaultdict(list))
    sizes: Counter[int] = Counter()
    total = 0
    for plane, window, samples in parts:
        waiting[plane][window].append(samples)
        size = samples.values.nbytes + samples.weights.nbytes + ROW_BYTES * len(samples.uvw_m)
        sizes[plane], total = sizes[plane] + size, total + size
        while total >= most_bytes:
            fullest, size = sizes.most_common(1)[0]
            sizes[fullest], total = 0, total - size
            yield Batch(fullest, waiting.pop(fullest), False)
    for plane in sorted(sizes):
        yield Batch(plane, waiting.pop(plane, {}), True)


def joined(parts: list[WindowSamples]) -> WindowSamples:
    """Empties the list."""
    columns = dict(zip(WindowSamples._fields, zip(*parts, strict=True), strict=True))
    freq_hz = columns.pop("freq_hz")[0]
    parts.clear()
    return WindowSamples(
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
                del item
        finally:
            stop.set()
