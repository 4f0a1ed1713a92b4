"""Which pixels, or which points, a polygon holds. Of two that share an edge, only one holds it."""

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.directions import PhaseCentre
from rascil_hankel.formats.regions import Region


def projected(region: Region, centre: PhaseCentre) -> Array:
    """The vertices as [vertex, (l, m)]. A region that reaches beyond the horizon has none."""
    l, m, n = centre.cosines_of(*region.vertices.T)
    return np.column_stack([l, m]) if (n >= 0).all() else np.zeros((0, 2))


def clipped(vertices: Array, shape: tuple[int, int]) -> Array:
    """A polygon's part within an image. As in WSClean, new vertices lie on whole pixels too."""
    for axis, side in enumerate(shape):
        vertices = _inside(vertices, vertices[:, axis])
        vertices = _inside(vertices, side - vertices[:, axis])
    return np.floor(vertices + 1e-9)


def _inside(vertices: Array, distances: Array) -> Array:
    """A polygon's part on that side of a line where its vertices' distances are positive."""
    kept = []
    for here, following in enumerate(np.roll(np.arange(len(vertices)), -1)):
        a, b = distances[here], distances[following]
        if a >= 0:
            kept.append(vertices[here])
        if a * b < 0:  # the formula is symmetric, so two facets cut a shared edge at one point
            kept.append((vertices[here] * b - vertices[following] * a) / (b - a))
    return np.reshape(kept, (-1, 2))


def _crossings(vertices: Array, y: Array) -> tuple[Array, Array]:
    """Where the edges cross the lines at `y`: the number of the line, and the x."""
    following = np.roll(vertices, -1, 0)
    rises = (vertices[:, 1] < following[:, 1])[:, None]
    low = np.where(rises, vertices, following)
    high = np.where(rises, following, vertices)
    lines, edges = np.nonzero((low[:, 1] <= y[:, None]) & (y[:, None] < high[:, 1]))
    run, rise = (high - low)[edges].T
    return lines, low[edges, 0] + (y[lines] - low[edges, 1]) * run / rise


def holds(vertices: Array, points: Array) -> Array:
    lines, x = _crossings(vertices, points[:, 1])
    return np.bincount(lines[x <= points[lines, 0]], minlength=len(points)) % 2 == 1


def pixels_within(vertices: Array, rows: slice, columns: slice) -> Array:
    """The mask [y, x] of a box. As in WSClean, an edge crosses each row on a whole pixel."""
    lines, x = _crossings(vertices, np.arange(rows.start, rows.stop))
    width = columns.stop - columns.start
    toggles = np.zeros((rows.stop - rows.start, width + 1), bool)
    places = np.floor(x - columns.start + 1e-9).clip(0, width).astype(int)
    np.logical_xor.at(toggles, (lines, places), True)
    return np.logical_xor.accumulate(toggles[:, :-1], 1)


def centroid(vertices: Array) -> Array:
    following = np.roll(vertices, -1, 0)
    areas = vertices[:, 0] * following[:, 1] - vertices[:, 1] * following[:, 0]
    return areas @ (vertices + following) / (3 * areas.sum())
