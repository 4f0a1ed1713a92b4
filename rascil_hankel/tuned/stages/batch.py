"""A batch of samples on its way to or from a tile, and the two things that a kernel does with it.

A tile is [plane, v, u] complex, held as reals. Each kernel has a record type for its stamps, and
gives `spread` and `collect` for that type by `jit.method_of`.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from rascil_hankel.compiled.buffers import aligned_zeros
from rascil_hankel.compiled.records import record
from rascil_hankel.compiled.simd import PAIRS
from rascil_hankel.core.arrays import Array

BATCH = 32
#: `first` is a channel, or a node. `sign` is -1 if the samples are conjugated, else 1.
_RUN = np.dtype([("row", "i8"), ("first", "i8"), ("length", "i8"), ("sign", "f8")])


@record
class Batch(NamedTuple):
    """One thread's BATCH samples."""

    runs: Array
    u: Array  # in cells from the tile's edge
    v: Array
    w: Array  # in steps
    turns: Array  # of phase, by which the value is rotated
    values: Array  # [plane, sample, (re, im)]


def make_batch(planes: int, dtype: type) -> Batch:
    u, v, w, turns = aligned_zeros((4, BATCH + PAIRS), np.float64)  # vectors may overshoot
    return Batch(np.empty(BATCH, _RUN), u, v, w, turns, aligned_zeros((planes, BATCH, 2), dtype))


class Stamps(Protocol):
    """A kernel as compiled code sees it, for one stack."""

    @property
    def halo(self) -> int:
        """The cells before a tile proper."""

    @property
    def side(self) -> int:
        """A tile's cells, halo included."""

    def scratch(self, planes: int) -> Any:
        """What one thread needs beside its batch."""


def spread(stamps: Stamps, scratch: Any, batch: Batch, count: int, tile: Array) -> None:
    """Add to the tile each of `count` samples' kernel, times its value."""
    raise TypeError("for compiled code only")


def collect(stamps: Stamps, scratch: Any, batch: Batch, count: int, tile: Array) -> None:
    """The transpose: each value becomes the sum of the sample's kernel times the tile."""
    raise TypeError("for compiled code only")
