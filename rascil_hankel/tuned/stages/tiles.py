"""Visibilities to a stack's tiles and back. Each piece of work owns its tile: nothing is locked.

`tiles` is a ring: a piece's tile is `tiles[piece % len(tiles)]`.
"""

from typing import Any

from rascil_hankel.compiled.jit import inner, loop
from rascil_hankel.compiled.simd import LANES, like, load, store
from rascil_hankel.compiled.threads import draw
from rascil_hankel.core.arrays import Array, Range
from rascil_hankel.tuned.stages.batch import Batch, Stamps, collect, spread
from rascil_hankel.tuned.stages.fft import clear
from rascil_hankel.tuned.stages.index import Work
from rascil_hankel.tuned.stages.samples import Samples
from rascil_hankel.tuned.stages.staging import (
    Data,
    first_cursor,
    next_batch,
    read,
    rotate_batch,
    write,
)

_BATCHES_IN_SINGLE = 16  # then a tile is added to its double-precision sum


@loop
def grid_tiles(
    tickets: Array,
    pieces: Range,
    samples: Samples,
    work: Work,
    stamps: Stamps,
    data: Data,
    tiles: Array,
    batch: Batch,
    scratch: Any,
    sums: Array,
) -> float:
    """Fill the tiles of some pieces. Returns the summed size of the values, to show any NaN."""
    size, vectors = 0.0, tiles.shape[1] // LANES
    for ticket in draw(tickets, pieces[1] - pieces[0]):
        piece = pieces[0] + ticket
        tile = tiles[piece % len(tiles)]
        clear(tile, vectors)
        cursor, batches = first_cursor(work, piece), 0
        while cursor[0] < work.first_segment[piece + 1]:
            runs, count, cursor = next_batch(work, piece, cursor, samples, data, batch)
            size += read(batch, runs, data)
            rotate_batch(batch, count, data)
            if batches and batches % _BATCHES_IN_SINGLE == 0:
                _bank(tile, sums, batches > _BATCHES_IN_SINGLE)
            spread(stamps, scratch, batch, count, tile)
            batches += 1
        if batches > _BATCHES_IN_SINGLE:
            for at in range(0, len(tile), LANES):
                store(tile, at, load(tile, at) + like(tile, load(sums, at)))
    return size


@loop
def degrid_tiles(
    tickets: Array,
    pieces: Range,
    samples: Samples,
    work: Work,
    stamps: Stamps,
    data: Data,
    tiles: Array,
    batch: Batch,
    scratch: Any,
    add: bool,
) -> None:
    """Fill `data.vis`, or `add` to it, from tiles that hold the conjugate of the grid."""
    for ticket in draw(tickets, pieces[1] - pieces[0]):
        piece = pieces[0] + ticket
        tile = tiles[piece % len(tiles)]
        cursor = first_cursor(work, piece)
        while cursor[0] < work.first_segment[piece + 1]:
            runs, count, cursor = next_batch(work, piece, cursor, samples, data, batch)
            collect(stamps, scratch, batch, count, tile)
            rotate_batch(batch, count, data)
            write(batch, runs, data, add)


@inner
def _bank(tile: Array, sums: Array, started: bool) -> None:
    for at in range(0, len(tile), LANES):
        banked = load(sums, at) if started else like(sums, 0)
        store(sums, at, banked + like(sums, load(tile, at)))
        store(tile, at, like(tile, 0))
