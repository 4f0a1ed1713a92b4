"""The second half of a stack's FFT, along u, and its phase screen.

The stacks are summed in `coarse[plane, sheet, x, lane]`: a real image, 16 rows in y to a sheet.
"""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.buffers import aligned_empty
from rascil_hankel.compiled.jit import inline, loop
from rascil_hankel.compiled.phase import phasors
from rascil_hankel.compiled.records import record
from rascil_hankel.compiled.simd import (
    LANES,
    PAIRS,
    Vector,
    add_pair_sums,
    load,
    load_doubled,
    loader,
    pair_signs,
    sqrt,
    store,
    where_less,
)
from rascil_hankel.compiled.threads import Team, draw
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.stages.fft import Fft, clear, transform

_load_eight = loader(PAIRS)


@record
class Screen(NamedTuple):
    """The depth over the coarse image. In a centred image, columns x and -x share an entry."""

    depth: Array  # [ribbon, entry, lane], in double precision
    columns: Array  # [entry, twin]: the columns of an entry, or -1
    pixels: Array  # [column]: its place in the FFT


def make_screen(
    l: Array, m: Array, plane: tuple[Array, Array], pixels: Array, team: Team
) -> Screen:
    """The depth is n - 1, less one part of `plane` for each column and the other for each row."""
    middle, own = len(l) // 2, np.arange(len(l))
    columns = np.stack([own, np.full(len(l), -1)], 1)
    if l[middle] == 0:
        columns = columns[: middle + 1]
        twins = own[middle + 1 :]
        columns[2 * middle - twins, 1] = twins
    depth = aligned_empty((len(m) // PAIRS, len(columns), PAIRS), np.float64)
    team.share(lambda tickets: _fill_depth(tickets, l * l, m * m, *plane, depth))
    return Screen(depth, columns, pixels)


@loop
def _fill_depth(
    tickets: Array, l2: Array, m2: Array, plane_x: Array, plane_y: Array, depth: Array
) -> None:
    for ribbon in draw(tickets, len(depth)):
        squares, plane = _load_eight(m2, ribbon * PAIRS), _load_eight(plane_y, ribbon * PAIRS)
        for entry in range(depth.shape[1]):
            on_sky = where_less(squares + l2[entry], 1, squares + l2[entry], 1)
            values = on_sky / (-1 - sqrt(1 - on_sky)) - plane - plane_x[entry]
            store(depth, (ribbon * depth.shape[1] + entry) * PAIRS, values)


@inline
def _phasors(screen: Screen, ribbon: int, entry: int, w: float, line: Array) -> Vector:
    return phasors(screen.depth, (ribbon * screen.depth.shape[1] + entry) * PAIRS, w, line)


@inline
def _in_coarse(coarse: Array, plane: int, ribbon: int) -> int:
    return (plane * coarse.shape[1] + (ribbon >> 1)) * coarse.shape[2] * LANES + (
        ribbon & 1
    ) * PAIRS


@loop
def half_to_coarse(
    tickets: Array,
    half: Array,
    cells: Array,
    fft: Fft,
    screen: Screen,
    w: float,
    coarse: Array,
    line: Array,
) -> None:
    for ticket in draw(tickets, len(coarse) * coarse.shape[1]):
        plane, sheet = divmod(ticket, coarse.shape[1])
        for ribbon in range(2 * sheet, 2 * sheet + 2):
            clear(line, fft.size)
            at = (plane * half.shape[1] + ribbon) * len(cells) * LANES
            for cell in cells:
                store(line, cell * LANES, load(line, cell * LANES) + load(half, at))
                at += LANES
            transform(fft, line)
            first = _in_coarse(coarse, plane, ribbon)
            for entry in range(len(screen.columns)):
                conjugates = _phasors(screen, ribbon, entry, w, line) * (0 - pair_signs(line))
                for twin in range(2):
                    x = screen.columns[entry, twin]
                    if x >= 0:
                        values = load(line, fft.order[screen.pixels[x]] * LANES)
                        add_pair_sums(coarse, first + x * LANES, values * conjugates)


@loop
def coarse_to_half(
    tickets: Array,
    half: Array,
    cells: Array,
    fft: Fft,
    screen: Screen,
    w: float,
    coarse: Array,
    line: Array,
) -> None:
    """The transpose of `half_to_coarse`, which is the conjugate of its adjoint."""
    for ticket in draw(tickets, len(coarse) * coarse.shape[1]):
        plane, sheet = divmod(ticket, coarse.shape[1])
        for ribbon in range(2 * sheet, 2 * sheet + 2):
            clear(line, fft.size)
            first = _in_coarse(coarse, plane, ribbon)
            for entry in range(len(screen.columns)):
                factors = _phasors(screen, ribbon, entry, w, line)
                for twin in range(2):
                    x = screen.columns[entry, twin]
                    if x >= 0:
                        values = load_doubled(coarse, first + x * LANES) * factors
                        store(line, screen.pixels[x] * LANES, values)
            transform(fft, line)
            at = (plane * half.shape[1] + ribbon) * len(cells) * LANES
            for cell in cells:
                store(half, at, load(line, fft.order[cell] * LANES))
                at += LANES
