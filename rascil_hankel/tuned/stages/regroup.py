"""From a coarse image that already has the caller's pixels to that image, and back.

    image[plane, x, 16 sheet + lane] = coarse[plane, sheet, x, lane], corrected

An item of work is 16 values of x in one plane.
"""

from rascil_hankel.compiled.arguments import Reals2, Reals4
from rascil_hankel.compiled.jit import inline, stage
from rascil_hankel.compiled.simd import LANES, load, store
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.stages.correction import Gains, Pixels, pixels_to_row, row_to_pixels
from rascil_hankel.tuned.stages.lines import prefetch_reals

_SHEETS_AHEAD = 2


@inline
def _plane_and_xs(item: int, image: Pixels) -> tuple[int, range]:
    nx = image.shape[1]
    plane, group = divmod(item, -(-nx // LANES))
    return plane, range(group * LANES, min((group + 1) * LANES, nx))


@inline
def _fetch_later_sheet(sheets: Array, sheet: int, xs: range) -> None:
    """The sheets lie too far apart in memory for the processor to fetch the next by itself."""
    first = (sheet + _SHEETS_AHEAD) * sheets.shape[1] + xs.start
    prefetch_reals(sheets, first * LANES, LANES * LANES)


@stage
def coarse_to_image(
    item: int, _: int, coarse: Reals4, image: Pixels, gains: Gains, rows: Reals2
) -> None:
    plane, xs = _plane_and_xs(item, image)
    sheets = coarse[plane]
    for sheet in range(len(sheets)):
        _fetch_later_sheet(sheets, sheet, xs)
        for x in xs:
            store(rows[x % LANES], sheet * LANES, load(sheets[sheet], x * LANES))
    for x in xs:
        row_to_pixels(gains, rows[x % LANES], image, plane, x)


@stage
def image_to_coarse(
    item: int, _: int, coarse: Reals4, image: Pixels, gains: Gains, rows: Reals2
) -> float:
    """Returns the summed size of the pixels on the sky, to show any NaN."""
    plane, xs = _plane_and_xs(item, image)
    sheets, size = coarse[plane], 0.0
    for x in xs:
        size += pixels_to_row(gains, image, plane, x, rows[x % LANES])
    for sheet in range(len(sheets)):
        _fetch_later_sheet(sheets, sheet, xs)
        for x in xs:
            store(sheets[sheet], x * LANES, load(rows[x % LANES], sheet * LANES))
    return size
