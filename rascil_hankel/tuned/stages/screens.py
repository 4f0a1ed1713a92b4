"""The second half of a stack's FFT, along u, and its phase screen.

The stacks are summed in `coarse[plane, sheet, x, lane]`: a real image, 16 rows in y to a sheet.
An item of work is one sheet of a plane.
"""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Ints, Ints2, Reals, Reals4
from rascil_hankel.compiled.jit import inline, stage
from rascil_hankel.compiled.simd import (
    LANES,
    PAIRS,
    Vector,
    add_pair_sums,
    in_cache_line,
    like,
    load,
    load_doubled,
    look_up,
    pair_signs,
    store,
)
from rascil_hankel.core.arrays import Array
from rascil_hankel.kernels.phase import phasors
from rascil_hankel.tuned.stages.depth import Depth, depth_of_ribbon
from rascil_hankel.tuned.stages.fft import Fft, transform
from rascil_hankel.tuned.stages.lines import clear
from rascil_hankel.tuned.stages.work import Stacks


class Screen(NamedTuple):
    """The depth over the coarse image. Where it is even in x, columns x and -x share an entry."""

    depth: Depth
    depth_shift: float  # the part of it that is applied to the visibilities
    columns: Ints2  # [entry, twin]: the columns of an entry, or -1
    places: Ints  # [column], in the FFT


def make_screen(depth: Depth, depth_shift: float, places: Array) -> Screen:
    count, middle = len(places), len(places) // 2
    is_even = np.array_equal(
        depth.single[:, middle:], depth.single[:, middle::-1][:, : count - middle]
    )
    columns = np.full((middle + 1 if is_even else count, 2), -1)
    columns[:, 0] = np.arange(len(columns))
    twins = np.arange(len(columns), count)
    columns[2 * middle - twins, 1] = twins
    return Screen(depth, depth_shift, columns, places)


class AlongU(NamedTuple):
    stacks: Stacks
    cells: Ints  # [8 strip]: where each lies in the FFT
    fft: Fft
    screen: Screen
    half: Reals
    coarse: Reals4
    line: Reals


@inline
def _turns(screen: Screen, w: float, ribbon: int, entry: int) -> Vector:
    """The screen's phase. The loops ask one entry ahead, so they never wait for its square root.

    It is found anew for each stack, which is as quick as to fetch it from memory.
    """
    if w == 0:
        return in_cache_line(like(screen.depth.lanes, 0))  # eight doubles
    depth = depth_of_ribbon(screen.depth, min(entry, len(screen.columns) - 1), ribbon * PAIRS)
    return (depth - screen.depth_shift) * w


@inline
def _phasors(turns: Vector, w: float, line: Array) -> Vector:
    return (1 - pair_signs(line)) * 0.5 if w == 0 else phasors(turns, line)


@inline
def _places(job: AlongU, number: int, item: int, side: int) -> tuple[int, range, int]:
    """A ribbon's start in the half-transformed grid, its cells, and its start in the image."""
    stack = job.stacks[number]
    cells = range(stack.first_strip * PAIRS, (stack.first_strip + stack.strips) * PAIRS)
    in_half = (2 * item + side) * stack.strips * PAIRS * LANES
    return in_half, cells, item * job.coarse.shape[2] * LANES + side * PAIRS


@stage
def half_to_coarse(item: int, number: int, job: AlongU) -> None:
    fft, screen, line, coarse, w = job.fft, job.screen, job.line, job.coarse, job.stacks[number].w
    for x in range(coarse.shape[2] * (number == 0)):
        store(coarse, (item * coarse.shape[2] + x) * LANES, like(coarse, 0))
    for side in range(2):
        at, cells, first = _places(job, number, item, side)
        clear(line, fft.size)
        for cell in cells:
            to = look_up(job.cells, cell) * LANES
            store(line, to, load(line, to) + load(job.half, at))
            at += LANES
        transform(fft, line)
        ribbon = 2 * (item % coarse.shape[1]) + side
        following = _turns(screen, w, ribbon, 0)
        for entry in range(len(screen.columns)):
            turns, following = following, _turns(screen, w, ribbon, entry + 1)
            conjugates = _phasors(turns, w, line) * (0 - pair_signs(line))
            for twin in range(2):
                x = look_up(screen.columns, 2 * entry + twin)
                if x >= 0:
                    values = load(line, look_up(fft.order, look_up(screen.places, x)) * LANES)
                    add_pair_sums(coarse, first + x * LANES, values * conjugates)


@stage
def coarse_to_half(item: int, number: int, job: AlongU) -> None:
    """The transpose of `half_to_coarse`, which is the conjugate of its adjoint."""
    fft, screen, line, coarse, w = job.fft, job.screen, job.line, job.coarse, job.stacks[number].w
    for side in range(2):
        at, cells, first = _places(job, number, item, side)
        clear(line, fft.size)
        ribbon = 2 * (item % coarse.shape[1]) + side
        following = _turns(screen, w, ribbon, 0)
        for entry in range(len(screen.columns)):
            turns, following = following, _turns(screen, w, ribbon, entry + 1)
            factors = _phasors(turns, w, line)
            for twin in range(2):
                x = look_up(screen.columns, 2 * entry + twin)
                if x >= 0:
                    values = load_doubled(coarse, first + x * LANES) * factors
                    store(line, look_up(screen.places, x) * LANES, values)
        transform(fft, line)
        for cell in cells:
            store(job.half, at, load(line, look_up(fft.order, look_up(job.cells, cell)) * LANES))
            at += LANES
