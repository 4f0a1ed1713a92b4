"""Visibilities to a stack's tiles and back. Each piece of work owns its tile: nothing is locked.

`tiles` is a ring: a piece's tile is `tiles[piece % len(tiles)]`.
"""

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.jit import inner, loop
from rascil_hankel.compiled.simd import LANES, like, load, store
from rascil_hankel.compiled.threads import draw
from rascil_hankel.gridding import radial_stamps, separable_stamps
from rascil_hankel.gridding.batch import Batch, Stack
from rascil_hankel.gridding.fft import clear
from rascil_hankel.gridding.index import Work
from rascil_hankel.gridding.samples import Samples
from rascil_hankel.gridding.staging import Data, first_cursor, next_batch, read, write
from rascil_hankel.kernels.bundle import Kernel

_BATCHES_IN_SINGLE = 16  # then a tile is added to its double-precision sum


@loop
def grid_tiles(
    tickets: Array,
    pieces: tuple[int, int],
    samples: Samples,
    work: Work,
    kernel: Kernel,
    stack: Stack,
    data: Data,
    tiles: Array,
    batch: Batch,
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
            if batches and batches % _BATCHES_IN_SINGLE == 0:
                _bank(tile, sums, batches > _BATCHES_IN_SINGLE)
            if kernel.radial:
                radial_stamps.spread(batch, count, kernel, stack, tile)
            else:
                separable_stamps.spread(batch, count, kernel, stack, tile)
            batches += 1
        if batches > _BATCHES_IN_SINGLE:
            for at in range(0, len(tile), LANES):
                store(tile, at, load(tile, at) + like(tile, load(sums, at)))
    return size


@loop
def degrid_tiles(
    tickets: Array,
    pieces: tuple[int, int],
    samples: Samples,
    work: Work,
    kernel: Kernel,
    stack: Stack,
    data: Data,
    tiles: Array,
    batch: Batch,
) -> None:
    """Fill `data.vis`, or add one w-plane to it, from tiles that hold the conjugate of the grid."""
    for ticket in draw(tickets, pieces[1] - pieces[0]):
        piece = pieces[0] + ticket
        tile = tiles[piece % len(tiles)]
        cursor = first_cursor(work, piece)
        while cursor[0] < work.first_segment[piece + 1]:
            runs, count, cursor = next_batch(work, piece, cursor, samples, data, batch)
            if kernel.radial:
                radial_stamps.collect(batch, count, kernel, stack, tile)
            else:
                separable_stamps.collect(batch, count, kernel, stack, tile)
            write(batch, runs, data, kernel.w_step > 0 and not kernel.radial)


@inner
def _bank(tile: Array, sums: Array, started: bool) -> None:
    for at in range(0, len(tile), LANES):
        banked = load(sums, at) if started else like(sums, 0)
        store(sums, at, banked + like(sums, load(tile, at)))
        store(tile, at, like(tile, 0))
