"""The first half of a stack's FFT: along v, for only those strips of 8 cells in u that hold data.

`half[plane, block, cell, lane]` is the result: 8 rows of the image to a block, by cells of u.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.jit import inline, loop
from rascil_hankel.compiled.simd import LANES, PAIRS, load, prefetch, store, transpose_pairs
from rascil_hankel.compiled.threads import draw
from rascil_hankel.gridding.batch import Stack
from rascil_hankel.gridding.fft import Fft, clear, transform
from rascil_hankel.gridding.index import Work
from rascil_hankel.gridding.samples import TILE

_BLOCK = PAIRS * LANES  # reals in 8 x 8 complex numbers
_BLOCKS_AHEAD = 4


class Strips(NamedTuple):
    first_column: Array  # [strip], counted from the halo of tile 0
    pieces: Array  # [strip, (first, end)] of the pieces whose tiles cross it
    first_row: Array  # [piece]: where its tile begins in the FFT along v
    cells: Array  # [8 strip]: where each cell lies in the FFT along u


class Band(NamedTuple):
    """Strips that are transformed together, so that only their own tiles need memory."""

    strips: tuple[int, int]  # first and end
    begun: tuple[int, int]  # the pieces that no earlier band crosses
    finished: tuple[int, int]  # those that no later band crosses


def find_bands(strips: Strips, pieces: int) -> list[Band]:
    """Each of about this many pieces."""
    first, end = strips.pieces.T
    if first[-1] < pieces:  # small jobs have many stacks, each of one band
        return [Band((0, len(first)), (0, int(end[-1])), (0, int(end[-1])))]
    starts = np.flatnonzero(np.diff(first // pieces, prepend=-1))
    stops = np.r_[starts[1:], len(first)]
    edges = np.r_[0, stops], np.r_[0, end[stops - 1]], np.r_[first[starts], end[-1]]
    return [Band(*ranges) for ranges in zip(*(pairwise(e.tolist()) for e in edges), strict=True)]


def find_strips(work: Work, stack: Stack, size_u: int, size_v: int) -> Strips:
    left = work.tile_u * TILE
    columns = np.unique(np.unique(left)[:, None] + np.arange(0, stack.side, PAIRS))
    pieces = np.searchsorted(left, np.stack([columns - stack.side, columns], 1), side="right")
    first_row = (work.tile_v * TILE - stack.halo - size_v // 2) % size_v
    cells = (columns[:, None] + np.arange(PAIRS) - stack.halo - size_u // 2) % size_u
    return Strips(columns, pieces, first_row, cells.ravel())


@loop
def tiles_to_half(
    tickets: Array,
    band: tuple[int, int],
    work: Work,
    strips: Strips,
    tiles: Array,
    fft: Fft,
    pixels: Array,
    half: Array,
    line: Array,
    block: Array,
) -> None:
    """`pixels` holds each image row's place in the FFT, padded to whole blocks."""
    count, side = band[1] - band[0], tiles.shape[2]
    for ticket in draw(tickets, count * len(half)):
        plane, strip = ticket // count, band[0] + ticket % count
        clear(line, fft.size)
        for piece in range(strips.pieces[strip, 0], strips.pieces[strip, 1]):
            at, row = _strip_in_tile(work, strips, tiles, strip, piece, plane)
            for _ in range(side):
                store(line, row * LANES, load(line, row * LANES) + load(tiles, at))
                at, row = at + 2 * side, row + 1 if row + 1 < fft.size else 0
        transform(fft, line)
        for rows in range(half.shape[1]):
            for lane in range(PAIRS):
                store(
                    block, lane * LANES, load(line, fft.order[pixels[rows * PAIRS + lane]] * LANES)
                )
            transpose_pairs(block, 0, LANES, half, _in_half(half, plane, rows, strip), LANES)


@loop
def half_to_tiles(
    tickets: Array,
    band: tuple[int, int],
    work: Work,
    strips: Strips,
    tiles: Array,
    fft: Fft,
    pixels: Array,
    half: Array,
    line: Array,
    block: Array,
) -> None:
    """The transpose of `tiles_to_half`."""
    count, side = band[1] - band[0], tiles.shape[2]
    for ticket in draw(tickets, count * len(half)):
        plane, strip = ticket // count, band[0] + ticket % count
        clear(line, fft.size)
        for rows in range(half.shape[1]):
            transpose_pairs(half, _in_half(half, plane, rows, strip), LANES, block, 0, LANES)
            for lane in range(PAIRS):
                to = pixels[rows * PAIRS + lane] * LANES
                store(line, to, load(line, to) + load(block, lane * LANES))
        transform(fft, line)
        for piece in range(strips.pieces[strip, 0], strips.pieces[strip, 1]):
            at, row = _strip_in_tile(work, strips, tiles, strip, piece, plane)
            for _ in range(side):
                store(tiles, at, load(line, fft.order[row] * LANES))
                at, row = at + 2 * side, row + 1 if row + 1 < fft.size else 0


@inline
def _strip_in_tile(
    work: Work, strips: Strips, tiles: Array, strip: int, piece: int, plane: int
) -> tuple[int, int]:
    ring, planes, side, pitch = tiles.shape
    column = strips.first_column[strip] - work.tile_u[piece] * TILE
    return (piece % ring * planes + plane) * side * pitch + 2 * column, strips.first_row[piece]


@inline
def _in_half(half: Array, plane: int, rows: int, strip: int) -> int:
    """The offset of an 8 x 8 block. The blocks lie far apart, so a later one is fetched now."""
    at = ((plane * half.shape[1] + rows) * half.shape[2] + strip * PAIRS) * LANES
    ahead = np.int64(half.ctypes.data) + at * half.itemsize + _BLOCKS_AHEAD * half.strides[1]
    for byte in range(0, _BLOCK * half.itemsize, 64):
        prefetch(ahead + byte)
    return at
