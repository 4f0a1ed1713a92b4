"""From the coarse image to the caller's pixels, one axis at a time, and back.

Each pass interpolates 16 real lines at once by FFT, as 8 complex ones, and transposes them:
`coarse[plane, y sheet, x, lane]` to `middle[plane, x sheet, y, lane]` to `image[plane, x, y]`.
"""

from typing import NamedTuple

from rascil_hankel.compiled.jit import inline, inner, loop
from rascil_hankel.compiled.records import record
from rascil_hankel.compiled.simd import LANES, load, load_splat, store, transpose
from rascil_hankel.compiled.threads import draw
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.stages.correction import Gains, correct_row
from rascil_hankel.tuned.stages.fft import Fft, clear, transform


@record
class Resampler(NamedTuple):
    """A band-limited line on one set of pixels, from the same line on another.

    Both sets are centred on pixel n // 2 and span the same period, in `source.size` and
    `target.size` steps. With sizes of zero the pixels are the same, and the line is copied.
    """

    source: Fft
    target: Fft
    source_weights: Array  # [pixel]
    target_weights: Array


@inner
def _resample(plan: Resampler, source: Array, target: Array, first: Array, second: Array) -> None:
    """`source` and `target` are [pixel, lane]; `first` and `second` are scratch."""
    count, wanted = len(plan.source_weights), len(plan.target_weights)
    size, new_size = plan.source.size, plan.target.size
    if not size:
        for at in range(0, count * LANES, LANES):
            store(target, at, load(source, at))
        return
    clear(first, size)
    for pixel in range(count):
        value = load(source, pixel * LANES) * load_splat(plan.source_weights, pixel)
        store(first, _wrapped(pixel - count // 2, size) * LANES, value)
    transform(plan.source, first)
    clear(second, new_size)
    highest = (min(size, new_size) - 1) // 2
    for k in range(-highest, highest + 1):  # -k makes the second transform the inverse
        value = load(first, plan.source.order[_wrapped(k, size)] * LANES)
        store(second, _wrapped(-k, new_size) * LANES, value)
    transform(plan.target, second)
    for pixel in range(wanted):
        value = load(second, plan.target.order[_wrapped(pixel - wanted // 2, new_size)] * LANES)
        store(target, pixel * LANES, value * load_splat(plan.target_weights, pixel))


@inline
def _wrapped(index: int, size: int) -> int:
    return index + size if index < 0 else index


@record
class Scratch(NamedTuple):
    """One thread's lines. `pixels` is zero beyond the image, up to a whole sheet."""

    first: Array
    second: Array
    pixels: Array  # [pixel, lane]
    rows: Array  # [lane, pixel]


@loop
def coarse_to_middle(
    tickets: Array, plan: Resampler, coarse: Array, middle: Array, scratch: Scratch
) -> None:
    for ticket in draw(tickets, len(coarse) * coarse.shape[1]):
        plane, y = divmod(ticket, coarse.shape[1])
        _resample(plan, coarse[plane, y], scratch.pixels, scratch.first, scratch.second)
        for x in range(middle.shape[1]):
            transpose(scratch.pixels, x * LANES**2, LANES, middle[plane, x], y * LANES**2, LANES)


@loop
def middle_to_coarse(
    tickets: Array, plan: Resampler, coarse: Array, middle: Array, scratch: Scratch
) -> None:
    for ticket in draw(tickets, len(coarse) * coarse.shape[1]):
        plane, y = divmod(ticket, coarse.shape[1])
        for x in range(middle.shape[1]):
            transpose(middle[plane, x], y * LANES**2, LANES, scratch.pixels, x * LANES**2, LANES)
        _resample(plan, scratch.pixels, coarse[plane, y], scratch.first, scratch.second)


@loop
def middle_to_image(
    tickets: Array, plan: Resampler, middle: Array, image: Array, gains: Gains, scratch: Scratch
) -> None:
    rows, (_, nx, ny) = scratch.rows, image.shape
    for ticket in draw(tickets, len(middle) * middle.shape[1]):
        plane, sheet = divmod(ticket, middle.shape[1])
        _resample(plan, middle[plane, sheet], scratch.pixels, scratch.first, scratch.second)
        for y in range(0, ny, LANES):
            transpose(scratch.pixels, y * LANES, LANES, rows, y, rows.shape[1])
        for x in range(sheet * LANES, min((sheet + 1) * LANES, nx)):
            correct_row(gains, x, rows[x % LANES], image[plane, x], ny)


@loop
def image_to_middle(
    tickets: Array, plan: Resampler, middle: Array, image: Array, gains: Gains, scratch: Scratch
) -> float:
    """Returns the summed size of the pixels on the sky, to show any NaN."""
    rows, (_, nx, ny) = scratch.rows, image.shape
    size = 0.0
    for ticket in draw(tickets, len(middle) * middle.shape[1]):
        plane, sheet = divmod(ticket, middle.shape[1])
        if (sheet + 1) * LANES > nx:
            clear(rows, rows.shape[1])
        for x in range(sheet * LANES, min((sheet + 1) * LANES, nx)):
            size += correct_row(gains, x, image[plane, x], rows[x % LANES], ny)
        for y in range(0, ny, LANES):
            transpose(rows, y, rows.shape[1], scratch.pixels, y * LANES, LANES)
        clear(middle[plane, sheet, -LANES:], LANES)  # the last sheet in y may have spare rows
        _resample(plan, scratch.pixels, middle[plane, sheet], scratch.first, scratch.second)
    return size
