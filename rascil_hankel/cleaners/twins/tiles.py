"""The compiled loop under all the twins: an exact CLEAN that updates only the tiles that matter.

A component of scale c at pixel p, with amplitudes a[q], changes the residual of each scale s by

    residual[s, t, p + d] -= sum over q of  a[q] * patches[pairs[c, s], terms[t, q], half + d]

for -half <= d < half along both axes. The indices t and q count Taylor terms, or Q and U.
A pixel's score is  weight * |metric[s] @ residual[s, :, pixel]|, and the next peak has the highest.

The residual is cut into tiles. A tile is not updated when a component is found. Only a ceiling on
its scores is raised, by the most that the component can add. When that ceiling reaches the best
known score, the tile catches up with the components that it has missed, and is searched again.

The loops work on whole vectors. So the images are padded on the right to whole vectors, and the
patches have a vector of zeros on either side.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import (
    Dense,
    Doubles,
    Doubles2,
    Doubles3,
    Ints,
    Ints2,
)
from rascil_hankel.compiled.jit import inline, inner, loop
from rascil_hankel.compiled.simd import (
    LANES,
    absolute,
    bits_less,
    largest,
    like,
    load,
    lowest_bit,
    store,
    where_less,
)
from rascil_hankel.core.arrays import Array

TILE_ROWS, TILE_COLUMNS = 8, 128
NO_TERM = -1
_ALL_LANES = (1 << LANES) - 1
_ROUNDING = 1 + 1e-12  # so that a ceiling is never just under a score that ties with the best
Doubles4 = Annotated[Array, Dense(np.float64, 4)]
Ints3 = Annotated[Array, Dense(np.int64, 3)]


class ComponentLog(NamedTuple):
    places: Ints2  # [component, (scale, y, x)]
    amplitudes: Doubles2  # [component, term]


class PsfPatches(NamedTuple):
    patches: Doubles4  # [pair of scales, moment, y, x]: see `padded_patches`
    pairs: Ints2  # [scale, scale]
    terms: Ints2  # [term, term]: the moment that couples the two, or NO_TERM


class TileSearch(NamedTuple):
    """A view is one weighting of the scores. The first view places a peak within its scale."""

    residual: Doubles4  # [scale, term, y, x]
    metric: Doubles3  # [scale, row, term]
    weights: Doubles3  # [plane, y, x]
    weight_planes: Ints2  # [view, scale]: a plane of `weights`, or -1 for weights of one
    tile_weights: Doubles3  # [view, scale, tile]: the largest weight in each tile
    reach: Doubles4  # [component's scale x scale, term, block of y, block of x]: see `block_peaks`
    ceilings: Doubles3  # [view, scale, tile]: exact in a tile that has missed no component
    best_pixels: Ints3  # [view, scale, tile], as y * width + x
    applied: Ints2  # [scale, tile]: the first component that the tile may have missed
    is_current: Ints2  # [scale, tile]
    on_image: Doubles  # [x]: one, or zero in the padding
    squares: Doubles  # the squared scores of a tile, for working


class Rules(NamedTuple):
    solver: Doubles3  # [scale, term, term]: from the residual at a peak to its whole amplitudes
    gain: float
    #: Scales are ranked by the peak of the last view, divided at that peak by this image, if any.
    rank_divisor: Doubles2
    stop_before: Doubles  # [scale]: stop if the first whole amplitude is below this
    stop_after: float  # stop once the residual at the peak has been brought below this


@inline
def _tile_box(image: Doubles3, tile: int) -> tuple[int, int, int, int]:
    _, height, width = image.shape
    across = -(-width // TILE_COLUMNS)
    top, left = tile // across * TILE_ROWS, tile % across * TILE_COLUMNS
    return top, min(top + TILE_ROWS, height), left, min(left + TILE_COLUMNS, width)


@inline
def _half_sides(psfs: PsfPatches) -> tuple[int, int]:
    return psfs.patches.shape[2] // 2, psfs.patches.shape[3] // 2 - LANES


@inline
def _subtract(
    image: Doubles3,
    scale: int,
    tile: int,
    psfs: PsfPatches,
    found: ComponentLog,
    first: int,
    end: int,
) -> None:
    """Take components `first` to `end` from one tile of one scale's image [term, y, x]."""
    top, bottom, left, right = _tile_box(image, tile)
    terms, height, width = image.shape
    _, moments, patch_rows, patch_columns = psfs.patches.shape
    half_y, half_x = _half_sides(psfs)
    for number in range(first, end):
        corner_y, corner_x = found.places[number, 1] - half_y, found.places[number, 2] - half_x
        y0, y1 = max(top, corner_y), min(bottom, corner_y + 2 * half_y)
        x0, x1 = max(left, corner_x // LANES * LANES), min(right, corner_x + 2 * half_x)
        if y0 >= y1 or x0 >= x1:
            continue
        pair = psfs.pairs[found.places[number, 0], scale]
        for t in range(terms):
            for q in range(terms):
                if psfs.terms[t, q] == NO_TERM:
                    continue
                patch, amplitude = pair * moments + psfs.terms[t, q], found.amplitudes[number, q]
                for y in range(y0, y1):
                    row = (t * height + y) * width
                    psf_row = (patch * patch_rows + y - corner_y) * patch_columns + LANES - corner_x
                    for x in range(x0, x1, LANES):
                        change = load(psfs.patches, psf_row + x) * amplitude
                        store(image, row + x, load(image, row + x) - change)


@inline
def _search_tile(search: TileSearch, view: int, scale: int, tile: int) -> None:
    """Note its highest score, and the first pixel that has it."""
    image, metric, squares = search.residual[scale], search.metric[scale], search.squares
    top, bottom, left, right = _tile_box(image, tile)
    terms, height, width = image.shape
    plane, highest, count = search.weight_planes[view, scale], like(image, 0.0), 0
    for y in range(top, bottom):
        for x in range(left, right, LANES):
            square = like(image, 0.0)
            for row in range(len(metric)):
                combined = load(image, y * width + x) * metric[row, 0]
                for t in range(1, terms):
                    combined = combined + load(image, (t * height + y) * width + x) * metric[row, t]
                square = square + combined * combined
            if plane < 0:
                weights = load(search.on_image, x)
            else:
                weights = load(search.weights, (plane * height + y) * width + x)
            square = square * (weights * weights)
            highest = where_less(highest, square, square, highest)
            store(squares, count, square)
            count += LANES
    best = largest(highest)
    search.ceilings[view, scale, tile] = math.sqrt(best)
    for start in range(0, count, LANES):
        are_best = bits_less(load(squares, start), best) ^ _ALL_LANES
        if are_best:
            y, x = divmod(start + lowest_bit(are_best), right - left)
            search.best_pixels[view, scale, tile] = (top + y) * width + left + x
            return


@inner
def _refresh(
    search: TileSearch, scale: int, tile: int, psfs: PsfPatches, found: ComponentLog, count: int
) -> None:
    """Bring a tile up to date, and search it in each view."""
    _subtract(search.residual[scale], scale, tile, psfs, found, search.applied[scale, tile], count)
    search.applied[scale, tile], search.is_current[scale, tile] = count, 1
    for view in range(len(search.ceilings)):
        _search_tile(search, view, scale, tile)


@inner
def _peak(
    search: TileSearch, view: int, scale: int, psfs: PsfPatches, found: ComponentLog, count: int
) -> tuple[float, int]:
    """The highest score and its pixel. Of equal ones it is the first, as with `argmax`."""
    ceilings, pixels = search.ceilings[view, scale], search.best_pixels[view, scale]
    likeliest = ceilings.argmax()
    if not search.is_current[scale, likeliest]:
        _refresh(search, scale, likeliest, psfs, found, count)
    best, pixel = ceilings[likeliest], pixels[likeliest]
    for tile in range(len(ceilings)):
        if ceilings[tile] < best:
            continue
        if not search.is_current[scale, tile]:
            _refresh(search, scale, tile, psfs, found, count)
        if ceilings[tile] > best or (ceilings[tile] == best and pixels[tile] < pixel):
            best, pixel = ceilings[tile], pixels[tile]
    return best, pixel


@inner
def _raise_ceilings(search: TileSearch, psfs: PsfPatches, found: ComponentLog, number: int) -> None:
    """Of the tiles under a new component's patch."""
    scales, terms, height, width = search.residual.shape
    half_y, half_x = _half_sides(psfs)
    corner_y, corner_x = found.places[number, 1] - half_y, found.places[number, 2] - half_x
    first_y, last_y = max(corner_y, 0), min(corner_y + 2 * half_y, height) - 1
    first_x, last_x = max(corner_x, 0), min(corner_x + 2 * half_x, width) - 1
    across = -(-width // TILE_COLUMNS)
    for scale in range(scales):
        reach = search.reach[found.places[number, 0] * scales + scale]
        for tile_y in range(first_y // TILE_ROWS, last_y // TILE_ROWS + 1):
            block_y = (tile_y * TILE_ROWS - corner_y) // TILE_ROWS + 1
            for tile_x in range(first_x // TILE_COLUMNS, last_x // TILE_COLUMNS + 1):
                block_x = (tile_x * TILE_COLUMNS - corner_x + LANES) // TILE_COLUMNS + 1
                tile, rise = tile_y * across + tile_x, 0.0
                for q in range(terms):
                    rise += abs(found.amplitudes[number, q]) * reach[q, block_y, block_x]
                search.is_current[scale, tile] = 0
                for view in range(len(search.ceilings)):
                    ceiling = search.ceilings[view, scale, tile]
                    ceiling += rise * search.tile_weights[view, scale, tile]
                    search.ceilings[view, scale, tile] = ceiling * _ROUNDING


@inner
def _next_peak(
    search: TileSearch, psfs: PsfPatches, rules: Rules, found: ComponentLog, count: int
) -> tuple[int, int]:
    """Its scale and its pixel."""
    last_view, width = len(search.ceilings) - 1, search.residual.shape[3]
    best_rank, best_scale = 0.0, -1
    for scale in range(len(search.residual)):
        rank, pixel = _peak(search, last_view, scale, psfs, found, count)
        if len(rules.rank_divisor) and rank > 0:
            rank /= abs(rules.rank_divisor[pixel // width, pixel % width])
        if rank > best_rank:
            best_rank, best_scale = rank, scale
    if best_scale < 0:  # every score is zero, and the framework takes the corner
        _refresh(search, 0, 0, psfs, found, count)
        return 0, 0
    return best_scale, _peak(search, 0, best_scale, psfs, found, count)[1]


@loop
def find_components(
    search: TileSearch, psfs: PsfPatches, rules: Rules, found: ComponentLog, first: int
) -> int:
    """Fill `found` from `first` on. Returns the count so far; if a rule stops it, -1 - count."""
    terms, width = search.residual.shape[1], search.residual.shape[3]
    centre_y, centre_x = psfs.patches.shape[2] // 2, psfs.patches.shape[3] // 2
    for number in range(first, len(found.places)):
        scale, pixel = _next_peak(search, psfs, rules, found, number)
        y, x = pixel // width, pixel % width
        found.places[number, 0], found.places[number, 1], found.places[number, 2] = scale, y, x
        for q in range(terms):
            whole = 0.0
            for t in range(terms):
                whole += rules.solver[scale, q, t] * search.residual[scale, t, y, x]
            if q == 0 and abs(whole) < rules.stop_before[scale]:
                return -1 - number
            found.amplitudes[number, q] = whole * rules.gain
        _raise_ceilings(search, psfs, found, number)
        centre, left_over = psfs.patches[0, 0, centre_y, centre_x], 0.0
        for t in range(terms):
            value = search.residual[scale, t, y, x] - centre * found.amplitudes[number, t]
            left_over += value * value
        if math.sqrt(left_over) < rules.stop_after:
            return -1 - (number + 1)
    return len(found.places)


@loop
def finish_residual(
    residual: Doubles3,
    applied: Ints,
    dirty: Doubles3,
    psfs: PsfPatches,
    found: ComponentLog,
    merged: ComponentLog,
) -> None:
    """Bring every tile of the first scale up to date.

    A tile that has missed many components starts again from the dirty image, with the shorter
    list in which those of one place are merged.
    """
    for tile in range(len(applied)):
        if len(found.places) - applied[tile] <= len(merged.places):
            _subtract(residual, 0, tile, psfs, found, applied[tile], len(found.places))
            continue
        top, bottom, left, right = _tile_box(residual, tile)
        for t in range(len(residual)):
            for y in range(top, bottom):
                row, dirty_row = residual[t, y, left:right], dirty[t, y, left:right]
                for x in range(len(dirty_row)):
                    row[x] = dirty_row[x]
        _subtract(residual, 0, tile, psfs, merged, 0, len(merged.places))


def padded_images(images: Array) -> Array:
    """A copy in double precision, with whole vectors along x."""
    width = images.shape[-1]
    padded = np.empty((*images.shape[:-1], -(-width // LANES) * LANES))
    padded[..., :width], padded[..., width:] = images, 0
    return padded


def padded_patches(psfs: Array) -> Array:
    """The framework never subtracts the last row or column of a PSF with an odd number of them."""
    rows, columns = (side // 2 * 2 for side in psfs.shape[-2:])
    padded = np.zeros((*psfs.shape[:-2], rows, columns + 2 * LANES))
    padded[..., LANES:-LANES] = psfs[..., :rows, :columns]
    return padded


def tile_peaks(images: Array) -> Array:
    """The largest magnitude in each tile, as [image, row of tiles, column of tiles]."""
    count, height, width = images.shape
    peaks = np.zeros((count, -(-height // TILE_ROWS), -(-width // TILE_COLUMNS)))
    _tile_peaks(images, peaks)
    return peaks


@loop
def _tile_peaks(images: Doubles3, peaks: Doubles3) -> None:
    count, height, width = images.shape
    for image in range(count):
        for tile in range(peaks[image].size):
            top, bottom, left, right = _tile_box(images, tile)
            highest = like(images, 0.0)
            for y in range(top, bottom):
                for x in range(left, right, LANES):  # the last vector overlaps the one before
                    size = absolute(
                        load(images, (image * height + y) * width + min(x, width - LANES))
                    )
                    highest = where_less(highest, size, size, highest)
            peaks[image, top // TILE_ROWS, left // TILE_COLUMNS] = largest(highest)


def block_peaks(patches: Array) -> Array:
    """Of padded patches. Item [i, j] bounds a tile whose corner is in their tile [i - 1, j - 1]."""
    peaks = np.pad(tile_peaks(patches), [(0, 0), (1, 1), (1, 1)])
    along_y = np.maximum(peaks[:, :-1], peaks[:, 1:])
    return np.maximum(along_y[..., :-1], along_y[..., 1:])
