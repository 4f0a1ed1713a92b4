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
    PAIRS,
    Vector,
    in_cache_line,
    is_single,
    load_as,
    load_pair,
    look_up,
    pair_signs,
    store,
    swap,
)
from rascil_hankel.core import costs
from rascil_hankel.core.arrays import Array

_CACHED_VECTORS = 256  # a span this short is finished before the next is touched
_MOST_GROWTH = 1.1
_SIN_45, _SIN_60 = math.sin(math.pi / 4), math.sin(math.pi / 3)
_COS_72, _SIN_72 = math.cos(0.4 * math.pi), math.sin(0.4 * math.pi)
_COS_144, _SIN_144 = math.cos(0.8 * math.pi), math.sin(0.8 * math.pi)
_STAGE = np.dtype([("radix", "i8"), ("span", "i8"), ("first_twiddle", "i8")])
Outputs = tuple[Vector, ...]  # of a butterfly, which transforms as many points as its radix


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


@inner
def _butterflies(fft: Fft, number: int, line: Array, start: int, stop: int) -> None:
    """One stage, on some of the line's vectors. A high radix saves passes over them."""
    twiddles, this_stage = fft.twiddles, fft.stages[number]
    radix, span, first = this_stage.radix, this_stage.span, this_stage.first_twiddle
    count = span // radix
    gap = count * LANES
    if span == 8 and radix == 8:  # the last stage needs no twiddles
        for at in range(start * LANES, stop * LANES, 8 * LANES):
            for part in _parts(line):
                _put(line, at + part, _radix_8(line, at + part, LANES))
        return
    if span == 4 and radix == 4:
        for at in range(start * LANES, stop * LANES, 4 * LANES):
            for part in _parts(line):
                _put(line, at + part, _radix_4(line, at + part, LANES))
        return
    for group in range(start, stop, span):
        for j in range(count):
            for part in _parts(line):
                at, twiddle = (group + j) * LANES + part, first + j * (radix - 1)
                if radix == 8:
                    _put_turned(line, at, gap, _radix_8(line, at, gap), twiddles, twiddle)
                elif radix == 5:
                    _put_turned(line, at, gap, _radix_5(line, at, gap), twiddles, twiddle)
                elif radix == 4:
                    _put_turned(line, at, gap, _radix_4(line, at, gap), twiddles, twiddle)
                elif radix == 3:
                    _put_turned(line, at, gap, _radix_3(line, at, gap), twiddles, twiddle)
                else:
                    _put_turned(line, at, gap, _radix_2(line, at, gap), twiddles, twiddle)


@inline
def _parts(line: Array) -> range:
    """A butterfly takes half of each vector of doubles, or else it would not fit in registers."""
    return range(0, LANES, LANES if is_single(line) else PAIRS)


@inline
def _signs(line: Array) -> Vector:
    return in_cache_line(pair_signs(line))


@inline
def _load(line: Array, at: int) -> Vector:
    return load_as(_signs(line), line, at)


@inline
def _put(line: Array, at: int, outputs: Outputs) -> None:
    for k in range(len(outputs)):
        store(line, at + k * LANES, outputs[k])


@inline
def _put_turned(
    line: Array, at: int, gap: int, outputs: Outputs, twiddles: Array, first_twiddle: int
) -> None:
    """Each output but the first is multiplied by its twiddle."""
    store(line, at, outputs[0])
    for k in range(1, len(outputs)):
        value, twiddle = outputs[k], 3 * (first_twiddle + k - 1)
        turned = value * look_up(twiddles, twiddle)
        sines = in_cache_line(load_pair(twiddles, twiddle + 1))
        store(line, at + k * gap, turned + swap(value) * sines)


@inline
def _radix_2(line: Array, at: int, gap: int) -> Outputs:
    a, b = _load(line, at), _load(line, at + gap)
    return a + b, a - b


@inline
def _radix_3(line: Array, at: int, gap: int) -> Outputs:
    a, b, c = _load(line, at), _load(line, at + gap), _load(line, at + 2 * gap)
    even, odd = a - 0.5 * (b + c), swap(b - c) * (_signs(line) * _SIN_60)
    return a + (b + c), even + odd, even - odd


@inline
def _radix_4(line: Array, at: int, gap: int) -> Outputs:
    a, b = _load(line, at), _load(line, at + gap)
    c, d = _load(line, at + 2 * gap), _load(line, at + 3 * gap)
    odd = swap(b - d) * _signs(line)
    return (a + c) + (b + d), (a - c) + odd, (a + c) - (b + d), (a - c) - odd


@inline
def _radix_5(line: Array, at: int, gap: int) -> Outputs:
    a, b, c = _load(line, at), _load(line, at + gap), _load(line, at + 2 * gap)
    d, e = _load(line, at + 3 * gap), _load(line, at + 4 * gap)
    outer, middle = swap(b - e), swap(c - d)
    near, far = _signs(line) * _SIN_72, _signs(line) * _SIN_144
    even_1, odd_1 = a + _COS_72 * (b + e) + _COS_144 * (c + d), near * outer + far * middle
    even_2, odd_2 = a + _COS_144 * (b + e) + _COS_72 * (c + d), far * outer - near * middle
    return a + (b + e) + (c + d), even_1 + odd_1, even_2 + odd_2, even_2 - odd_2, even_1 - odd_1


@inline
def _radix_8(line: Array, at: int, gap: int) -> Outputs:
    """Of the even inputs and of the odd ones, whose output k turns by k eighths."""
    a, b, c, d = _radix_4(line, at, 2 * gap)
    e, f, g, h = _radix_4(line, at + gap, 2 * gap)
    i = _signs(line)
    f, g, h = (swap(f) * i + f) * _SIN_45, swap(g) * i, (swap(h) * i - h) * _SIN_45
    return a + e, b + f, c + g, d + h, a - e, b - f, c - g, d - h
