"""The first half of a stack's FFT: along v, for only those strips of 8 cells in u that hold data.

`half[plane, ribbon, cell, lane]` is the result: 8 rows of the image to a ribbon, by cells of u.
An item of work is one plane of a strip.
"""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Ints, Reals, scratch
from rascil_hankel.compiled.jit import inline, stage
from rascil_hankel.compiled.simd import LANES, PAIRS, load, look_up, store, transpose_pairs
from rascil_hankel.tuned.stages.fft import Fft, transform
from rascil_hankel.tuned.stages.lines import clear, prefetch_reals
from rascil_hankel.tuned.stages.work import Stacks, Strips, tile_start

_SQUARE = PAIRS * LANES  # reals in 8 x 8 complex numbers
_SQUARES_AHEAD = 4


class AlongV(NamedTuple):
    stacks: Stacks
    strips: Strips
    fft: Fft
    pixels: Ints  # each image row's place in the FFT, padded to whole ribbons
    planes: int
    tiles: Reals
    half: Reals
    line: Reals
    square: Reals = scratch(_SQUARE)


@stage
def tiles_to_half(item: int, number: int, job: AlongV) -> None:
    (strip, plane), stack = divmod(item, job.planes), job.stacks[number]
    fft, line, square, tiles, side = job.fft, job.line, job.square, job.tiles, stack.side
    clear(line, fft.size)
    for piece in range(job.strips.first_piece[strip], job.strips.end_piece[strip]):
        at, row = _strip_in_tile(job, stack, strip, piece, plane), job.strips.top[piece]
        for _ in range(stack.height):
            store(line, row * LANES, load(line, row * LANES) + load(tiles, at))
            at, row = at + 2 * side, row + 1 if row + 1 < fft.size else 0
    transform(fft, line)
    for ribbon in range(len(job.pixels) // PAIRS):
        for lane in range(PAIRS):
            place = look_up(fft.order, look_up(job.pixels, ribbon * PAIRS + lane))
            store(square, lane * LANES, load(line, place * LANES))
        at = _in_half(job, stack, plane, ribbon, strip)
        transpose_pairs(square, 0, LANES, job.half, at, LANES)


@stage
def half_to_tiles(item: int, number: int, job: AlongV) -> None:
    """The transpose of `tiles_to_half`."""
    (strip, plane), stack = divmod(item, job.planes), job.stacks[number]
    fft, line, square, tiles, side = job.fft, job.line, job.square, job.tiles, stack.side
    clear(line, fft.size)
    for ribbon in range(len(job.pixels) // PAIRS):
        at = _in_half(job, stack, plane, ribbon, strip)
        transpose_pairs(job.half, at, LANES, square, 0, LANES)
        for lane in range(PAIRS):
            to = look_up(job.pixels, ribbon * PAIRS + lane) * LANES
            store(line, to, load(line, to) + load(square, lane * LANES))
    transform(fft, line)
    for piece in range(job.strips.first_piece[strip], job.strips.end_piece[strip]):
        at, row = _strip_in_tile(job, stack, strip, piece, plane), job.strips.top[piece]
        for _ in range(stack.height):
            store(tiles, at, load(line, look_up(fft.order, row) * LANES))
            at, row = at + 2 * side, row + 1 if row + 1 < fft.size else 0


@inline
def _strip_in_tile(job: AlongV, stack: np.void, strip: int, piece: int, plane: int) -> int:
    column, side = job.strips.first_column[strip] - job.strips.left[piece], stack["side"]
    return tile_start(stack, job.planes, piece) + 2 * (plane * side * stack["height"] + column)


@inline
def _in_half(job: AlongV, stack: np.void, plane: int, ribbon: int, strip: int) -> int:
    """The offset of an 8 x 8 square. The squares lie far apart, so a later one is fetched now."""
    strips = stack["strips"]
    square = (plane * (len(job.pixels) // PAIRS) + ribbon) * strips + strip - stack["first_strip"]
    prefetch_reals(job.half, (square + _SQUARES_AHEAD * strips) * _SQUARE, _SQUARE)
    return square * _SQUARE
