"""Eight complex FFTs at once, one in each pair of vector lanes.

A library FFT wants whole arrays. This one works on a line that stays in cache while its caller
gathers sparse tiles into it and takes only the wanted pixels out, so no dense grid is ever made.
It runs in place with exp(+2 pi i jk / n), and leaves output k at `order[k]`.
"""

import math
from functools import lru_cache
from typing import Annotated, NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Dense, Ints, Reals
from rascil_hankel.compiled.jit import inline, inner
from rascil_hankel.compiled.simd import (
    LANES,
    Vector,
    like,
    load,
    load_pair,
    load_splat,
    pair_signs,
    store,
    swap,
)
from rascil_hankel.core import costs
from rascil_hankel.core.arrays import Array

_CACHED_VECTORS = 256  # a span this short is finished before the next is touched
_MOST_GROWTH = 1.1
_SIN_60 = math.sin(math.pi / 3)
_COS_72, _SIN_72 = math.cos(0.4 * math.pi), math.sin(0.4 * math.pi)
_COS_144, _SIN_144 = math.cos(0.8 * math.pi), math.sin(0.8 * math.pi)
_STAGE = np.dtype([("radix", "i8"), ("span", "i8"), ("first_twiddle", "i8")])


class Fft(NamedTuple):
    size: int
    stages: Annotated[Array, Dense(_STAGE)]
    twiddles: Reals  # [twiddle, (cos, -sin, sin)]
    order: Ints


def _radices(size: int) -> list[int]:
    radices = []
    for radix in costs.FFT_STAGE_NS:
        while size % radix == 0:
            radices.append(radix)
            size //= radix
    return radices


def point_ns(size: int) -> float:
    """The cost of one point of one transform, with its way in and out."""
    return costs.FFT_POINT_NS + sum(costs.FFT_STAGE_NS[radix] for radix in _radices(size))


@lru_cache(maxsize=256)
def _fastest(least: int) -> int:
    sizes, fives = [], 1
    while fives < 2 * least:
        odd = fives
        while odd < 2 * least:
            sizes.append(odd << (-(-least // odd) - 1).bit_length())
            odd *= 3
        fives *= 5
    near = [size for size in sizes if size <= _MOST_GROWTH * min(sizes)]
    return min(near, key=lambda size: size * point_ns(size))


def fast_size(least: float) -> int:
    """The cheapest 2^a 3^b 5^c that is no less than `least`."""
    return _fastest(max(math.ceil(least), 1))


@lru_cache(maxsize=32)
def make_fft(size: int, dtype: type) -> Fft:
    radices = _radices(size)
    stages, angles = [], [np.zeros(0)]
    order, digits, span = np.zeros(size, np.int64), np.arange(size), size
    for radix in reversed(radices):
        stages.append((radix, span, sum(map(len, angles))))
        turns = np.outer(np.arange(span // radix), np.arange(1, radix)).ravel() / span
        angles.append(2 * np.pi * turns)
        span //= radix
        order += digits % radix * span
        digits //= radix
    angle = np.concatenate(angles)
    twiddles: Array = np.stack([np.cos(angle), -np.sin(angle), np.sin(angle)], 1).astype(dtype)
    return Fft(size, np.array(stages, _STAGE), twiddles, order)


@inner
def clear(line: Array, count: int) -> None:
    """Zero the first `count` vectors."""
    for at in range(count):
        store(line, at * LANES, like(line, 0))


@inner
def transform(fft: Fft, line: Array) -> None:
    first, block = 0, fft.size
    while block > _CACHED_VECTORS:
        _butterflies(fft, first, line, 0, fft.size)
        block //= fft.stages[first].radix
        first += 1
    start = 0
    while start < fft.size:
        for number in range(first, len(fft.stages)):
            _butterflies(fft, number, line, start, start + block)
        start += block


@inline
def _put(line: Array, at: int, value: Vector, twiddles: Array, twiddle: int) -> None:
    turned = value * load_splat(twiddles, 3 * twiddle)
    store(line, at, turned + swap(value) * load_pair(twiddles, 3 * twiddle + 1))


@inner
def _butterflies(fft: Fft, number: int, line: Array, start: int, stop: int) -> None:
    """One stage, on some of the line's vectors."""
    i, twiddles, this_stage = pair_signs(line), fft.twiddles, fft.stages[number]
    radix, span, first = this_stage.radix, this_stage.span, this_stage.first_twiddle
    count = span // radix
    gap = count * LANES
    if span == 4 and radix == 4:  # the last stage has no twiddles
        for at in range(start * LANES, stop * LANES, 4 * LANES):
            a, b, c, d = _radix_4(line, at, LANES)
            store(line, at, a)
            store(line, at + LANES, b)
            store(line, at + 2 * LANES, c)
            store(line, at + 3 * LANES, d)
        return
    for group in range(start, stop, span):
        for j in range(count):
            at, twiddle = (group + j) * LANES, first + j * (radix - 1)
            if radix == 4:
                a, b, c, d = _radix_4(line, at, gap)
                store(line, at, a)
                _put(line, at + gap, b, twiddles, twiddle)
                _put(line, at + 2 * gap, c, twiddles, twiddle + 1)
                _put(line, at + 3 * gap, d, twiddles, twiddle + 2)
            elif radix == 2:
                a, b = load(line, at), load(line, at + gap)
                store(line, at, a + b)
                _put(line, at + gap, a - b, twiddles, twiddle)
            elif radix == 3:
                a, b, c = load(line, at), load(line, at + gap), load(line, at + 2 * gap)
                even, odd = a - 0.5 * (b + c), swap(b - c) * (i * _SIN_60)
                store(line, at, a + (b + c))
                _put(line, at + gap, even + odd, twiddles, twiddle)
                _put(line, at + 2 * gap, even - odd, twiddles, twiddle + 1)
            else:
                _radix_5(line, at, gap, twiddles, twiddle)


@inline
def _radix_4(line: Array, at: int, gap: int) -> tuple[Vector, Vector, Vector, Vector]:
    a, b = load(line, at), load(line, at + gap)
    c, d = load(line, at + 2 * gap), load(line, at + 3 * gap)
    odd = swap(b - d) * pair_signs(line)
    return (a + c) + (b + d), (a - c) + odd, (a + c) - (b + d), (a - c) - odd


@inline
def _radix_5(line: Array, at: int, gap: int, twiddles: Array, twiddle: int) -> None:
    a, b, c = load(line, at), load(line, at + gap), load(line, at + 2 * gap)
    d, e = load(line, at + 3 * gap), load(line, at + 4 * gap)
    outer, middle = swap(b - e), swap(c - d)
    near, far = pair_signs(line) * _SIN_72, pair_signs(line) * _SIN_144
    even_1, odd_1 = a + _COS_72 * (b + e) + _COS_144 * (c + d), near * outer + far * middle
    even_2, odd_2 = a + _COS_144 * (b + e) + _COS_72 * (c + d), far * outer - near * middle
    store(line, at, a + (b + e) + (c + d))
    _put(line, at + gap, even_1 + odd_1, twiddles, twiddle)
    _put(line, at + 2 * gap, even_2 + odd_2, twiddles, twiddle + 1)
    _put(line, at + 3 * gap, even_2 - odd_2, twiddles, twiddle + 2)
    _put(line, at + 4 * gap, even_1 - odd_1, twiddles, twiddle + 3)
