"""A batch of samples on its way to or from a tile, and the two things that a kernel does with it.

A tile is [plane, v, u] complex, held as reals. Each kernel has a record type for its stamps, and
gives `spread` and `collect` for that type by `jit.method_of`.
"""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from rascil_hankel.compiled.arguments import Dense, Doubles, Reals, Reals3, scratch
from rascil_hankel.compiled.simd import LANES, PAIRS
from rascil_hankel.core.arrays import Array

BATCH = 32
#: `first` is a channel, or a node. `sign` is -1 if the samples are conjugated, else 1.
_RUN = np.dtype([("row", "i8"), ("first", "i8"), ("length", "i8"), ("sign", "f8")])


class StampBatch(NamedTuple):
    """One thread's BATCH samples."""

    runs: Annotated[Array, Dense(_RUN)]
    u: Doubles  # in cells from the tile's edge
    v: Doubles
    w: Doubles  # in steps
    turns: Doubles  # of phase, by which the value is rotated
    values: Reals3  # [plane, sample, (re, im)]
    sums: Reals  # [plane, 2 vectors], for the kernel's own use


def make_batch(planes: int) -> StampBatch:
    line = scratch(BATCH + PAIRS)  # vectors may overshoot
    values, sums = scratch(planes, BATCH, 2), scratch(planes, 2 * LANES)
    return StampBatch(scratch(BATCH), u=line, v=line, w=line, turns=line, values=values, sums=sums)


class StackFrame(NamedTuple):
    """What a kernel needs to know of the stack that it stamps."""

    number: int
    origin: int  # in steps of w
    reach: int  # steps on either side
    halo: int  # the cells before a tile proper
    side: int  # a tile's cells, halo included


class Stamps(Protocol):
    """A kernel as compiled code sees it: its tables, and a thread's scratch."""


def spread(stamps: Stamps, frame: StackFrame, batch: StampBatch, count: int, tile: Array) -> None:
    """Add to the tile each of `count` samples' kernel, times its value."""
    raise TypeError("for compiled code only")


def collect(stamps: Stamps, frame: StackFrame, batch: StampBatch, count: int, tile: Array) -> None:
    """The transpose: each value becomes the sum of the sample's kernel times the tile."""
    raise TypeError("for compiled code only")
