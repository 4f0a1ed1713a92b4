"""Resampling a band-limited line at uneven places, for a snapshot, and its transpose.

An FFT oversamples the line and divides its spectrum by a short kernel's. Each pixel is then that
kernel's sum over the line around the pixel's place:

    place = places[pixel] + slope depth(pixel, line)
    target[pixel] = sum_j taps_j(place - floor(place)) fine[floor(place) + j]

Lines are real, and go 16 at a time as [place, lane]. The oversampled ones are turned to [lane,
place], so that a vector holds 8 taps. `tests/tuned/test_twins.py` has the same sum in NumPy.
"""

from typing import NamedTuple

from rascil_hankel.compiled.arguments import Doubles, Reals, Reals2, Reals4, ShortInts, scratch
from rascil_hankel.compiled.jit import inline, method_of
from rascil_hankel.compiled.simd import (
    LANES,
    PAIRS,
    Vector,
    floor,
    like,
    load_eight,
    look_up,
    opaque,
    store,
    store_whole,
    totals,
    where_less,
)
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.stages.depth import Depth, depth_at
from rascil_hankel.tuned.stages.fft import clear
from rascil_hankel.tuned.stages.resample import Lines, Resampler, by_fft, resample, transpose_square


class Warper(NamedTuple):
    """Pixel p of a line lies at `places[p] + slope * depth` on the oversampled one."""

    even: Resampler  # to that line
    places: Doubles
    slope: float
    depth: Depth
    taps: Reals4  # [eight taps, part of a cell, power of the place in it, tap]
    inward: bool  # whether it is the transpose
    fine: Reals2  # scratch: [place, lane]
    rows: Reals2  # scratch: [lane, place]
    starts: ShortInts = scratch(2, LANES)  # each lane's first place, then its part of a cell
    fractions: Reals = scratch(LANES)
    products: Reals = scratch(LANES, PAIRS)

    def transposed(self) -> "Warper":
        return self._replace(even=self.even.transposed(), inward=not self.inward)


@inline
def _locate(plan: Warper, pixel: int, sheet: int) -> None:
    chunks, parts, orders, _ = plan.taps.shape
    last = (plan.rows.shape[1] - PAIRS * chunks) * parts  # for spare lanes, which may lie anywhere
    for lane in range(0, LANES, PAIRS):
        depth = depth_at(plan.depth, pixel, sheet * LANES + lane)
        place = (depth * plan.slope + look_up(plan.places, pixel)) * parts
        place = where_less(place, 0, 0, where_less(place, last, place, last))
        whole = floor(place)
        cell = floor(whole * (1 / parts))
        store_whole(plan.starts, lane, cell)
        store_whole(plan.starts, LANES + lane, (whole - cell * parts) * (orders * PAIRS))
        store(plan.fractions, lane, like(plan.fractions, place - whole - 0.5))


@inline
def _taps(plan: Warper, chunk: int, lane: int) -> Vector:
    _, parts, orders, _ = plan.taps.shape
    at = chunk * parts * orders * PAIRS + look_up(plan.starts, LANES + lane)
    place = look_up(plan.fractions, lane)
    values = load_eight(plan.taps, at) * place + load_eight(plan.taps, at + PAIRS)
    power = 2
    while power < orders:
        values, power = (
            values * place + load_eight(plan.taps, at + power * PAIRS),
            opaque(power + 1),
        )
    return values


@inline
def _gather(plan: Warper, sheet: int, target: Array) -> None:
    rows, pitch = plan.rows, plan.rows.shape[1]
    for place in range(0, len(plan.fine), LANES):
        transpose_square(plan.fine, place * LANES, LANES, rows, place, pitch)
    for pixel in range(len(plan.places)):
        _locate(plan, pixel, sheet)
        lane = 0
        while lane < LANES:
            at = lane * pitch + look_up(plan.starts, lane)
            sums = _taps(plan, 0, lane) * load_eight(rows, at)
            if len(plan.taps) > 1:
                sums = sums + _taps(plan, 1, lane) * load_eight(rows, at + PAIRS)
            store(plan.products, lane * PAIRS, sums)
            lane = opaque(lane + 1)
        for lane in range(0, LANES, PAIRS):
            store(target, pixel * LANES + lane, totals(plan.products, lane * PAIRS))


@inline
def _scatter(plan: Warper, sheet: int, source: Array) -> None:
    rows, pitch = plan.rows, plan.rows.shape[1]
    clear(rows, pitch)
    for pixel in range(len(plan.places)):
        _locate(plan, pixel, sheet)
        lane = 0
        while lane < LANES:
            at, value = (
                lane * pitch + look_up(plan.starts, lane),
                look_up(source, pixel * LANES + lane),
            )
            store(rows, at, load_eight(rows, at) + _taps(plan, 0, lane) * value)
            if len(plan.taps) > 1:
                store(rows, at + PAIRS, load_eight(rows, at + PAIRS) + _taps(plan, 1, lane) * value)
            lane = opaque(lane + 1)
    for place in range(0, len(plan.fine), LANES):
        transpose_square(rows, place, pitch, plan.fine, place * LANES, LANES)


@method_of(Warper, resample)
def _warp(plan: Warper, sheet: int, source: Array, target: Array, lines: Lines) -> None:
    if plan.inward:
        _scatter(plan, sheet, source)
        by_fft(plan.even, plan.fine, target, lines.first, lines.second)
    else:
        by_fft(plan.even, source, plan.fine, lines.first, lines.second)
        _gather(plan, sheet, target)
