"""Resampling a band-limited line at uneven places, for a snapshot, and its transpose.

An FFT oversamples the line and divides its spectrum by a short kernel's. Each pixel is then that
kernel's sum over the line around the pixel's place:

    place = places[pixel] + slope depth(pixel, line)
    target[pixel] = sum_j taps_j(place - floor(place)) fine[floor(place) + j]

Lines are real, and go 16 at a time as [place, lane]. Neighbouring lines put a pixel in the same
cell or in a few, so the sum is made for each of those cells in all lanes, and each lane takes its
own. `tests/tuned/test_twins.py` has the same sum in NumPy.
"""

from typing import NamedTuple

from rascil_hankel.compiled.arguments import Doubles, Reals2, Reals3, scratch
from rascil_hankel.compiled.jit import inline, method_of
from rascil_hankel.compiled.simd import (
    LANES,
    Vector,
    absolute,
    bits_less,
    floor,
    like,
    load,
    load_splat,
    look_up,
    lowest_bit,
    opaque,
    store,
    where_less,
)
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.stages.depth import Depth, depth_of_sheet
from rascil_hankel.tuned.stages.lines import clear
from rascil_hankel.tuned.stages.resample import Lines, Resampler, by_fft, resample

Four = tuple[Vector, Vector, Vector, Vector]
_AHEAD = 4  # a pixel is located so many pixels before its sum, which then never waits
_ALL_LANES = (1 << LANES) - 1


class Warper(NamedTuple):
    """Pixel p of a line lies at `places[p] + slope * depth` on the oversampled one."""

    even: Resampler  # to that line
    places: Doubles
    slope: float
    depth: Depth
    taps: Reals3  # [four taps, power of the place in a cell, tap]
    inward: bool  # whether it is the transpose
    fine: Reals2  # scratch: [place, lane]
    cells: Reals2 = scratch(_AHEAD, LANES)  # [pixel % _AHEAD, lane]
    fractions: Reals2 = scratch(_AHEAD, LANES)

    def transposed(self) -> "Warper":
        return self._replace(even=self.even.transposed(), inward=not self.inward)


@inline
def _locate(plan: Warper, sheet: int, pixel: int) -> None:
    last = len(plan.fine) - 4 * len(plan.taps)  # for spare lanes, which may lie anywhere
    depth = depth_of_sheet(plan.depth, pixel, sheet * LANES)
    place = depth * plan.slope + look_up(plan.places, pixel)
    place = where_less(place, 0, 0, where_less(place, last, place, last))
    cell, slot = floor(place), pixel % _AHEAD * LANES
    store(plan.cells, slot, like(plan.cells, cell))
    store(plan.fractions, slot, like(plan.fractions, place - cell - 0.5))


@inline
def _coefficients(table: Array, at: int) -> Four:
    first, second = load_splat(table, at), load_splat(table, at + 1)
    return first, second, load_splat(table, at + 2), load_splat(table, at + 3)


@inline
def _four_taps(table: Array, group: int, x: Vector) -> Four:
    at, end = 4 * group * table.shape[1], 4 * (group + 1) * table.shape[1]
    a, b, c, d = _coefficients(table, at)
    at += 4
    while at < end:
        terms = _coefficients(table, at)
        a, b, c, d = a * x + terms[0], b * x + terms[1], c * x + terms[2], d * x + terms[3]
        at = opaque(at + 4)
    return a, b, c, d


@inline
def _sum_four(taps: Four, fine: Array, at: int) -> Vector:
    total = taps[0] * load(fine, at) + taps[1] * load(fine, at + LANES)
    return total + taps[2] * load(fine, at + 2 * LANES) + taps[3] * load(fine, at + 3 * LANES)


@inline
def _add_four(taps: Four, fine: Array, at: int, value: Vector) -> None:
    store(fine, at, load(fine, at) + taps[0] * value)
    store(fine, at + LANES, load(fine, at + LANES) + taps[1] * value)
    store(fine, at + 2 * LANES, load(fine, at + 2 * LANES) + taps[2] * value)
    store(fine, at + 3 * LANES, load(fine, at + 3 * LANES) + taps[3] * value)


@inline
def _eight_taps(plan: Warper, pixels: Array, pixel: int, group: int) -> None:
    """Their part of one pixel's sum, or of its transpose."""
    fine, slot = plan.fine, pixel % _AHEAD * LANES
    cells, x = load(plan.cells, slot), load(plan.fractions, slot)
    low, high = _four_taps(plan.taps, group, x), _four_taps(plan.taps, group + 1, x)
    value = load(pixels, pixel * LANES) if plan.inward or group else like(fine, 0)
    waiting = _ALL_LANES
    while waiting:
        cell = look_up(plan.cells, slot + lowest_bit(waiting))
        distances, at = absolute(cells - cell), (int(cell) + 4 * group) * LANES
        waiting &= ~bits_less(distances, 0.5)
        if plan.inward:
            share = where_less(distances, 0.5, value, 0)
            _add_four(low, fine, at, share)
            _add_four(high, fine, at + 4 * LANES, share)
        else:
            total = _sum_four(low, fine, at) + _sum_four(high, fine, at + 4 * LANES)
            value = where_less(distances, 0.5, value + total, value)
    if not plan.inward:
        store(pixels, pixel * LANES, value)


@inline
def _every_pixel(plan: Warper, sheet: int, pixels: Array) -> None:
    """From `plan.fine` to `pixels[pixel, lane]`, or inward."""
    for pixel in range(-_AHEAD, len(plan.places)):
        for group in range(0, len(plan.taps) if pixel >= 0 else 0, 2):
            _eight_taps(plan, pixels, pixel, group)
        if pixel + _AHEAD < len(plan.places):
            _locate(plan, sheet, pixel + _AHEAD)


@method_of(Warper, resample)
def _warp(plan: Warper, sheet: int, source: Array, target: Array, lines: Lines) -> None:
    if plan.inward:
        clear(plan.fine, len(plan.fine))
    else:
        by_fft(plan.even, source, plan.fine, lines.first, lines.second)
    _every_pixel(plan, sheet, source if plan.inward else target)
    if plan.inward:
        by_fft(plan.even, plan.fine, target, lines.first, lines.second)
