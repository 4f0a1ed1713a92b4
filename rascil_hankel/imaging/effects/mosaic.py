"""An image cut into facets, each with a box that reaches a little beyond it.

A mosaic [polarisation, pixel] holds the boxes one after another. A model's pixel goes to its own
facet alone. The facets' images are blended: each counts by its share of a disc around the pixel.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Dense, Ints, scratch
from rascil_hankel.compiled.jit import loop
from rascil_hankel.compiled.threads import Team, by_rows
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.pixel_grid import PixelGrid
from rascil_hankel.imaging.effects.polygons import pixels_within

NO_FACET = -1
_CACHED_PIXELS = 1 << 17


class _Outline(NamedTuple):
    """The places in a box's rows at which its facet begins and ends, in turn."""

    row_starts: Ints  # [row + 1]: its first place
    columns: Ints


class Box(NamedTuple):
    polygon: int  # its number among those that were given
    rows: slice
    columns: slice
    start: int  # in the mosaic
    outline: _Outline

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    @property
    def end(self) -> int:
        return self.start + self.shape[0] * self.shape[1]

    @property
    def centroid(self) -> tuple[float, float]:
        """The mean x and y of the facet's pixels."""
        firsts, ends = self.outline.columns.reshape(-1, 2).T
        rows = np.arange(self.shape[0]).repeat(np.diff(self.outline.row_starts) // 2)
        x, y = np.average([(firsts + ends - 1) / 2, rows], 1, ends - firsts)
        return self.columns.start + x, self.rows.start + y

    def of(self, mosaic: Array) -> Array:
        """A view of its pixels [polarisation, y, x]."""
        return mosaic[:, self.start : self.end].reshape(len(mosaic), *self.shape)


class Mosaic:
    """A pixel in several polygons goes to the first. A polygon without pixels gets no box."""

    def __init__(self, grid: PixelGrid, polygons: Sequence[Array], feather: int) -> None:
        """`polygons` are [vertex, (x, y)], and `feather` is the disc's radius, both in pixels."""
        self.grid = grid
        self._feather = feather
        self.boxes: list[Box] = []
        is_free = np.ones(grid.shape[::-1], bool)
        for number, vertices in enumerate(polygons):
            if len(vertices) and (box := self._box(number, vertices, is_free)):
                self.boxes.append(box)
        self.is_whole = not is_free.any()

    def _box(self, number: int, vertices: Array, is_free: Array) -> Box | None:
        firsts = (vertices.min(0) - self._feather).clip(0, self.grid.shape).astype(int).tolist()
        ends = (vertices.max(0) + self._feather).clip(0, self.grid.shape).astype(int).tolist()
        columns, rows = map(slice, firsts, ends)
        is_inside = pixels_within(vertices, rows, columns) & is_free[rows, columns]
        if not is_inside.any():
            return None
        is_free[rows, columns] &= ~is_inside
        changes = np.diff(is_inside, axis=1, prepend=False, append=False)
        lines, places = np.divmod(np.flatnonzero(changes), changes.shape[1])
        outline = _Outline(lines.searchsorted(np.arange(len(is_inside) + 1)), places)
        return Box(number, rows, columns, self.size, outline)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "labels"}

    @property
    def size(self) -> int:
        return self.boxes[-1].end if self.boxes else 0

    @property
    def grids(self) -> list[PixelGrid]:
        return [self.grid.part(box.rows, box.columns) for box in self.boxes]

    @cached_property
    def labels(self) -> Array:
        """The number of each pixel's box, or `NO_FACET`."""
        labels = np.full(self.grid.shape[::-1], NO_FACET, np.min_scalar_type(-len(self.boxes) - 1))
        for number, box in enumerate(self.boxes):
            is_inside = _counts(box, range(box.rows.start, box.rows.stop), 0) > 0
            np.copyto(labels[box.rows, box.columns], number, where=is_inside)
        return labels

    def cut(self, image: Array, factors: Array, team: Team) -> Array:
        """The mosaic of a model [polarisation, y, x], with each facet times its factor."""
        mosaic = np.zeros((len(image), self.size), image.dtype)
        labels = self.labels

        def cut_out(number: int) -> None:
            box = self.boxes[number]
            pixels = image[:, box.rows, box.columns]
            is_taken = (pixels != 0) & (labels[box.rows, box.columns] == number)
            np.multiply(pixels, float(factors[number]), out=box.of(mosaic), where=is_taken)

        team.map(cut_out, range(len(self.boxes)))
        return mosaic

    def stitched(self, mosaic: Array, matrices: Array, team: Team) -> Array:
        """The image [polarisation, y, x], with each box times its matrix. It is zero elsewhere."""
        width, height = self.grid.shape
        image = np.zeros((len(mosaic), height, width), mosaic.dtype)
        factors = matrices.astype(mosaic.dtype)

        def stitch(rows: slice) -> None:
            totals = np.zeros((rows.stop - rows.start, width), np.float32)
            for box, matrix in zip(self.boxes, factors, strict=True):
                shared = range(max(rows.start, box.rows.start), min(rows.stop, box.rows.stop))
                if not shared:
                    continue
                counts = _counts(box, shared, self._feather)
                totals[_within(shared, rows), box.columns] += counts
                pixels = box.of(mosaic)[:, _within(shared, box.rows)] * counts
                for pol, plane in np.argwhere(matrix):
                    terms = matrix[pol, plane] * pixels[plane]
                    image[pol, shared.start : shared.stop, box.columns] += terms
            image[:, rows] /= np.maximum(totals, 1)

        team.map(stitch, team.slices(height, _CACHED_PIXELS // width))
        return image

    def scale(self, image: Array, factors: Array, team: Team) -> None:
        """Multiply each facet of an image [y, x] by its factor, without blending."""
        table = np.append(factors, 1).astype(image.dtype)

        def scale_rows(rows: Array, labels: Array) -> None:
            rows *= table.take(labels)

        by_rows(team, scale_rows, image, self.labels)


def _within(rows: range, outer: slice) -> slice:
    return slice(rows.start - outer.start, rows.stop - outer.start)


def _counts(box: Box, rows: range, radius: int) -> Array:
    """The facet's pixels within a radius of each pixel, in some of the image's rows of its box."""
    half_widths = np.sqrt(radius**2 - np.arange(-radius, radius + 1) ** 2).astype(np.int64)
    counts = np.empty((len(rows), box.shape[1]), np.float32)
    bends = scratch(box.shape[1] + 2 * radius + 2)
    _count(box.outline, half_widths, rows.start - box.rows.start, bends, counts)
    return counts


@loop
def _count(
    outline: _Outline,
    half_widths: Ints,
    first_row: int,
    bends: Ints,
    counts: Annotated[Array, Dense(np.float32, 2)],
) -> None:
    """Along a row the count is linear, but for two bends at each edge that the disc meets."""
    radius = len(half_widths) // 2
    for line in range(len(counts)):
        row = first_row + line
        for at in range(len(bends)):
            bends[at] = 0
        for near in range(max(row - radius, 0), min(row + radius + 1, len(outline.row_starts) - 1)):
            half = half_widths[near - row + radius]
            for edge in range(outline.row_starts[near], outline.row_starts[near + 1]):
                sign = 1 - 2 * (edge & 1)
                bends[radius + outline.columns[edge] - half] += sign
                bends[radius + outline.columns[edge] + half + 1] -= sign
        slope = count = 0
        for at in range(radius + counts.shape[1]):
            slope += bends[at]
            count += slope
            if at >= radius:
                counts[line, at - radius] = count
