"""Visibilities to a stack's tiles and back. Each piece of work owns its tile: nothing is locked."""

from rascil_hankel.compiled.arguments import Doubles, Reals
from rascil_hankel.compiled.jit import inline, inner, stage
from rascil_hankel.compiled.simd import LANES, like, load, store
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.stages.batch import StackFrame, StampBatch, Stamps, collect, spread
from rascil_hankel.tuned.stages.lines import clear
from rascil_hankel.tuned.stages.samples import Samples
from rascil_hankel.tuned.stages.staging import (
    Data,
    drop_zeros,
    first_cursor,
    next_batch,
    read,
    rotate_batch,
    write,
)
from rascil_hankel.tuned.stages.work import Pieces, Stacks, tile_reals, tile_start

_BATCHES_IN_SINGLE = 16  # then a tile is added to its double-precision sum


@inline
def _frame_and_tile(
    stacks: Array, number: int, piece: int, planes: int, tiles: Array
) -> tuple[StackFrame, Array]:
    stack = stacks[number]
    start = tile_start(stack, planes, piece)
    frame = StackFrame(number, stack.origin, stack.reach, stack.halo, stack.side)
    return frame, tiles[start : start + tile_reals(stack, planes)]


@stage
def grid_tile(
    piece: int,
    stack: int,
    stacks: Stacks,
    pieces: Pieces,
    samples: Samples,
    stamps: Stamps,
    data: Data,
    tiles: Reals,
    batch: StampBatch,
    sums: Doubles,
) -> float:
    """Returns the summed size of the values, to show any NaN."""
    frame, tile = _frame_and_tile(stacks, stack, piece, len(batch.values), tiles)
    clear(tile, len(tile) // LANES)
    cursor, batches, size = first_cursor(pieces, piece), 0, 0.0
    while cursor[0] < pieces.first_segment[piece + 1]:
        runs, count, cursor = next_batch(pieces, piece, cursor, samples, data, batch)
        size += read(batch, runs, data)
        rotate_batch(batch, count, data)
        if batches and batches % _BATCHES_IN_SINGLE == 0:
            _bank(tile, sums, batches > _BATCHES_IN_SINGLE)
        spread(stamps, frame, batch, drop_zeros(batch, count), tile)
        batches += 1
    if batches > _BATCHES_IN_SINGLE:
        for at in range(0, len(tile), LANES):
            store(tile, at, load(tile, at) + like(tile, load(sums, at)))
    return size


@stage
def degrid_tile(
    piece: int,
    stack: int,
    stacks: Stacks,
    pieces: Pieces,
    samples: Samples,
    stamps: Stamps,
    data: Data,
    tiles: Reals,
    batch: StampBatch,
    add: bool,
) -> None:
    """Fill `data.vis`, or `add` to it, from a tile that holds the conjugate of the grid."""
    frame, tile = _frame_and_tile(stacks, stack, piece, len(batch.values), tiles)
    cursor = first_cursor(pieces, piece)
    while cursor[0] < pieces.first_segment[piece + 1]:
        runs, count, cursor = next_batch(pieces, piece, cursor, samples, data, batch)
        collect(stamps, frame, batch, count, tile)
        rotate_batch(batch, count, data)
        write(batch, runs, data, add)


@inner
def _bank(tile: Array, sums: Array, started: bool) -> None:
    for at in range(0, len(tile), LANES):
        banked = load(sums, at) if started else like(sums, 0)
        store(sums, at, banked + like(sums, load(tile, at)))
        store(tile, at, like(tile, 0))
