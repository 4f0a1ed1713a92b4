"""The first half of a stack's FFT: along v, for only those strips of 8 cells in u that hold data.

`half[plane, ribbon, cell, lane]` is the result: 8 rows of the image to a ribbon, by cells of u.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.jit import inline, loop
from rascil_hankel.compiled.records import record
from rascil_hankel.compiled.simd import LANES, PAIRS, load, prefetch, store, transpose_pairs
from rascil_hankel.compiled.threads import draw
from rascil_hankel.core.arrays import Array, Range
from rascil_hankel.tuned.stages.batch import Stamps
from rascil_hankel.tuned.stages.fft import Fft, clear, transform
from rascil_hankel.tuned.stages.index import Work
from rascil_hankel.tuned.stages.samples import TILE

_SQUARE = PAIRS * LANES  # reals in 8 x 8 complex numbers
_SQUARES_AHEAD = 4


@record
class Strips(NamedTuple):
    first_column: Array  # [strip], counted from the halo of tile 0
    first_piece: Array  # [strip]: of those whose tiles cross it
    end_piece: Array
    first_row: Array  # [piece]: where its tile begins in the FFT along v
    cells: Array  # [8 strip]: where each cell lies in the FFT along u


class Panel(NamedTuple):
    """Strips that are transformed together, so that only their own tiles need memory."""

    strips: Range  # first and end
    begun: Range  # the pieces that no earlier panel crosses
    finished: Range  # those that no later panel crosses


def find_panels(strips: Strips, pieces: int) -> list[Panel]:
    """Each of about this many pieces."""
    first, end = strips.first_piece, strips.end_piece
    if first[-1] < pieces:  # small jobs have many stacks, each of one panel
        return [Panel((0, len(first)), (0, int(end[-1])), (0, int(end[-1])))]
    starts = np.flatnonzero(np.diff(first // pieces, prepend=-1))
    stops = np.r_[starts[1:], len(first)]
    edges = np.r_[0, stops], np.r_[0, end[stops - 1]], np.r_[first[starts], end[-1]]
    return [Panel(*ranges) for ranges in zip(*(pairwise(e.tolist()) for e in edges), strict=True)]


def find_strips(work: Work, stamps: Stamps, size_u: int, size_v: int) -> Strips:
    left = work.tile_u * TILE
    columns = np.unique(np.unique(left)[:, None] + np.arange(0, stamps.side, PAIRS))
    first, end = np.searchsorted(left, [columns - stamps.side, columns], side="right")
    first_row = (work.tile_v * TILE - stamps.halo - size_v // 2) % size_v
    cells = (columns[:, None] + np.arange(PAIRS) - stamps.halo - size_u // 2) % size_u
    return Strips(columns, first, end, first_row, cells.ravel())


@loop
def tiles_to_half(
    tickets: Array,
    panel: Range,
    work: Work,
    strips: Strips,
    tiles: Array,
    fft: Fft,
    pixels: Array,
    half: Array,
    line: Array,
    square: Array,
) -> None:
    """`pixels` holds each image row's place in the FFT, padded to whole ribbons."""
    count, side = panel[1] - panel[0], tiles.shape[2]
    for ticket in draw(tickets, count * len(half)):
        plane, strip = ticket // count, panel[0] + ticket % count
        clear(line, fft.size)
        for piece in range(strips.first_piece[strip], strips.end_piece[strip]):
            at, row = _strip_in_tile(work, strips, tiles, strip, piece, plane)
            for _ in range(side):
                store(line, row * LANES, load(line, row * LANES) + load(tiles, at))
                at, row = at + 2 * side, row + 1 if row + 1 < fft.size else 0
        transform(fft, line)
        for ribbon in range(half.shape[1]):
            for lane in range(PAIRS):
                store(
                    square,
                    lane * LANES,
                    load(line, fft.order[pixels[ribbon * PAIRS + lane]] * LANES),
                )
            transpose_pairs(square, 0, LANES, half, _in_half(half, plane, ribbon, strip), LANES)


@loop
def half_to_tiles(
    tickets: Array,
    panel: Range,
    work: Work,
    strips: Strips,
    tiles: Array,
    fft: Fft,
    pixels: Array,
    half: Array,
    line: Array,
    square: Array,
) -> None:
    """The transpose of `tiles_to_half`."""
    count, side = panel[1] - panel[0], tiles.shape[2]
    for ticket in draw(tickets, count * len(half)):
        plane, strip = ticket // count, panel[0] + ticket % count
        clear(line, fft.size)
        for ribbon in range(half.shape[1]):
            transpose_pairs(half, _in_half(half, plane, ribbon, strip), LANES, square, 0, LANES)
            for lane in range(PAIRS):
                to = pixels[ribbon * PAIRS + lane] * LANES
                store(line, to, load(line, to) + load(square, lane * LANES))
        transform(fft, line)
        for piece in range(strips.first_piece[strip], strips.end_piece[strip]):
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
def _in_half(half: Array, plane: int, ribbon: int, strip: int) -> int:
    """The offset of an 8 x 8 square. The squares lie far apart, so a later one is fetched now."""
    at = ((plane * half.shape[1] + ribbon) * half.shape[2] + strip * PAIRS) * LANES
    ahead = np.int64(half.ctypes.data) + at * half.itemsize + _SQUARES_AHEAD * half.strides[1]
    for byte in range(0, _SQUARE * half.itemsize, 64):
        prefetch(ahead + byte)
    return at
