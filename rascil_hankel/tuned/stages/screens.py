"""The second half of a stack's FFT, along u, and its phase screen.

The stacks are summed in `coarse[plane, sheet, x, lane]`: a real image, 16 rows in y to a sheet.
"""

import math
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.buffers import aligned_empty
from rascil_hankel.compiled.jit import inline, loop
from rascil_hankel.compiled.records import record
from rascil_hankel.compiled.simd import (
    LANES,
    PAIRS,
    Vector,
    add_pair_sums,
    like,
    load,
    load_doubled,
    pair_signs,
    rint,
    store,
)
from rascil_hankel.compiled.threads import Team, draw
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.stages.fft import Fft, clear, transform


@record
class Screen(NamedTuple):
    """n - 1 over the coarse image. In a centred image, columns x and -x share an entry."""

    depth: Array  # [ribbon, entry, lane], less a constant; double precision
    columns: Array  # [entry, 2]: the columns of an entry, or -1
    pixels: Array  # [column]: its place in the FFT
    sine: tuple[float, ...]  # sin(2 pi t) / t as a polynomial in t^2, highest power first


def make_screen(
    l: Array, m: Array, pixels: Array, depth_shift: float, dtype: type, team: Team
) -> Screen:
    squares, entry = np.unique(l * l, return_inverse=True)
    if np.bincount(entry).max() > 2:  # far off centre, rounding merges neighbours
        squares, entry = l * l, np.arange(len(l))
    columns = np.full((len(squares), 2), -1)
    columns[entry, 0] = np.arange(len(l))
    twins = np.flatnonzero(columns[entry, 0] != np.arange(len(l)))
    columns[entry[twins], 1] = twins
    depth = aligned_empty((len(m) // PAIRS, len(squares), PAIRS), np.float64)
    team.share(lambda tickets: _fill_depth(tickets, squares, m * m, depth_shift, depth))
    return Screen(depth, columns, pixels, _sine_series(dtype))


def _sine_series(dtype: type) -> tuple[float, ...]:
    squares = (np.polynomial.chebyshev.chebpts1(7 if dtype == np.float32 else 11) + 1) / 8
    series = np.linalg.solve(np.vander(squares), 2 * np.pi * np.sinc(2 * np.sqrt(squares)))
    return tuple(series.astype(dtype))


@loop
def _fill_depth(tickets: Array, l2: Array, m2: Array, shift: float, depth: Array) -> None:
    for ribbon in draw(tickets, len(depth)):
        for entry in range(len(l2)):
            for lane in range(PAIRS):
                on_sky = min(l2[entry] + m2[ribbon * PAIRS + lane], 1.0)
                depth[ribbon, entry, lane] = -on_sky / (1 + math.sqrt(1 - on_sky)) - shift


@inline
def _phasors(screen: Screen, ribbon: int, entry: int, w: float, line: Array) -> Vector:
    """exp(2 pi i w depth) at 8 pixels. The phase is reduced in double precision."""
    depth = screen.depth
    quarter = (1 - pair_signs(depth)) * 0.125  # turns the sine into a cosine in the real lanes
    turns = load_doubled(depth, (ribbon * depth.shape[1] + entry) * PAIRS) * w + quarter
    t = like(line, turns - rint(turns))
    square, value = t * t, like(line, screen.sine[0])
    for coefficient in screen.sine[1:]:
        value = value * square + coefficient
    return value * t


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
                phasors = _phasors(screen, ribbon, entry, w, line)
                for twin in range(2):
                    x = screen.columns[entry, twin]
                    if x >= 0:
                        values = load_doubled(coarse, first + x * LANES) * phasors
                        store(line, screen.pixels[x] * LANES, values)
            transform(fft, line)
            at = (plane * half.shape[1] + ribbon) * len(cells) * LANES
            for cell in cells:
                store(half, at, load(line, fft.order[cell] * LANES))
                at += LANES
