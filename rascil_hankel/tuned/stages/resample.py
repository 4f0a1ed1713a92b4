"""From the coarse image to the caller's pixels, one axis at a time, and back.

Each pass interpolates 16 real lines at once by FFT, as 8 complex ones, and transposes them:
`coarse[plane, y sheet, x, lane]` to `middle[plane, x sheet, y, lane]` to `image[plane, x, y]`.
"""

from typing import NamedTuple, Protocol

from rascil_hankel.compiled.arguments import Reals, Reals2, Reals4
from rascil_hankel.compiled.jit import inline, inner, method_of, stage
from rascil_hankel.compiled.simd import LANES, like, load, load_splat, look_up, store, transpose
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.stages.correction import Gains, Pixels, pixels_to_row, row_to_pixels
from rascil_hankel.tuned.stages.fft import Fft, transform
from rascil_hankel.tuned.stages.lines import clear, prefetch_reals

_SQUARE = LANES * LANES
_SQUARES_AHEAD = 2


class Resampler(NamedTuple):
    """A band-limited line on one set of pixels, from the same line on another.

    Both sets are centred on pixel n // 2 and span the same period, in `source.size` and
    `target.size` steps. With sizes of zero the pixels are the same, and the line is copied.
    """

    source: Fft
    target: Fft
    source_weights: Reals  # [pixel]
    target_weights: Reals
    spectrum_weights: Reals  # [abs(frequency)]

    def transposed(self) -> "Resampler":
        weights = self.target_weights, self.source_weights, self.spectrum_weights
        return Resampler(self.target, self.source, *weights)


class Lines(NamedTuple):
    """One thread's. `pixels` is zero beyond the image, up to a whole sheet."""

    first: Reals
    second: Reals
    pixels: Reals2  # [pixel, lane]
    rows: Reals2  # [lane, pixel]


class Resampling(Protocol):
    """A way from the lines of one set of pixels to those of another."""


def resample(plan: Resampling, sheet: int, source: Array, target: Array, lines: Lines) -> None:
    """`source` and `target` are [pixel, lane]."""
    raise TypeError("for compiled code only")


@method_of(Resampler, resample)
def _resample_evenly(
    plan: Resampler, sheet: int, source: Array, target: Array, lines: Lines
) -> None:
    by_fft(plan, source, target, lines.first, lines.second)


@inner
def by_fft(plan: Resampler, source: Array, target: Array, first: Array, second: Array) -> None:
    """`first` and `second` are scratch."""
    count, wanted = len(plan.source_weights), len(plan.target_weights)
    size, new_size = plan.source.size, plan.target.size
    if not size:
        for at in range(0, count * LANES, LANES):
            store(target, at, load(source, at))
        return
    _clear_gap(first, count, size)
    for pixel in range(count):
        value = load(source, pixel * LANES) * load_splat(plan.source_weights, pixel)
        store(first, _wrapped(pixel - count // 2, size) * LANES, value)
    transform(plan.source, first)
    highest = (min(size, new_size) - 1) // 2
    _clear_gap(second, 2 * highest + 1, new_size)
    for k in range(-highest, highest + 1):  # -k makes the second transform the inverse
        value = load(first, look_up(plan.source.order, _wrapped(k, size)) * LANES)
        store(
            second,
            _wrapped(-k, new_size) * LANES,
            value * load_splat(plan.spectrum_weights, abs(k)),
        )
    transform(plan.target, second)
    for pixel in range(wanted):
        value = load(
            second, look_up(plan.target.order, _wrapped(pixel - wanted // 2, new_size)) * LANES
        )
        store(target, pixel * LANES, value * load_splat(plan.target_weights, pixel))


@inline
def _clear_gap(line: Array, count: int, size: int) -> None:
    """Zero what `count` vectors about the origin leave free, in a period of `size`."""
    for at in range(count - count // 2, size - count // 2):
        store(line, at * LANES, like(line, 0))


@inline
def _wrapped(index: int, size: int) -> int:
    return index + size if index < 0 else index


@inner
def transpose_square(
    source: Array, start: int, step: int, target: Array, to: int, stride: int
) -> None:
    """Long to compile, so once for each stage."""
    transpose(source, start, step, target, to, stride)


@stage
def along_x(
    item: int, _: int, plan: Resampling, coarse: Reals4, middle: Reals4, lines: Lines, inward: bool
) -> None:
    """One sheet in y of a plane, from the coarse image, or `inward` to it."""
    (plane, y), pixels = divmod(item, coarse.shape[1]), lines.pixels
    if not inward:
        resample(plan, y, coarse[plane, y], pixels, lines)
    sheet_reals = middle.shape[2] * LANES
    for x in range(middle.shape[1]):
        # The squares lie far apart, so a later one is fetched now.
        prefetch_reals(middle[plane, x], _SQUARES_AHEAD * sheet_reals + y * _SQUARE, _SQUARE)
        if inward:
            transpose_square(middle[plane, x], y * _SQUARE, LANES, pixels, x * _SQUARE, LANES)
        else:
            transpose_square(pixels, x * _SQUARE, LANES, middle[plane, x], y * _SQUARE, LANES)
    if inward:
        resample(plan, y, pixels, coarse[plane, y], lines)


@stage
def middle_to_image(
    item: int, _: int, plan: Resampling, middle: Reals4, image: Pixels, gains: Gains, lines: Lines
) -> None:
    """One sheet in x of a plane."""
    (plane, sheet), rows = divmod(item, middle.shape[1]), lines.rows
    resample(plan, sheet, middle[plane, sheet], lines.pixels, lines)
    for y in range(0, image.shape[2], LANES):
        transpose_square(lines.pixels, y * LANES, LANES, rows, y, rows.shape[1])
    for x in range(sheet * LANES, min((sheet + 1) * LANES, image.shape[1])):
        row_to_pixels(gains, rows[x % LANES], image, plane, x)


@stage
def image_to_middle(
    item: int, _: int, plan: Resampling, middle: Reals4, image: Pixels, gains: Gains, lines: Lines
) -> float:
    """Returns the summed size of the pixels on the sky, to show any NaN."""
    (plane, sheet), rows, size = divmod(item, middle.shape[1]), lines.rows, 0.0
    if (sheet + 1) * LANES > image.shape[1]:
        clear(rows, rows.shape[1])
    for x in range(sheet * LANES, min((sheet + 1) * LANES, image.shape[1])):
        size += pixels_to_row(gains, image, plane, x, rows[x % LANES])
    for y in range(0, image.shape[2], LANES):
        transpose_square(rows, y, rows.shape[1], lines.pixels, y * LANES, LANES)
    target = middle[plane, sheet]
    for y in range(len(target) - LANES, len(target)):  # the last sheet in y may have spare rows
        store(target, y * LANES, like(target, 0))
    resample(plan, sheet, lines.pixels, target, lines)
    return size
