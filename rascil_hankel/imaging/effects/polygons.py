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
    """Its part within an image. As in WSClean, the new vertices lie on whole pixels too."""
    for axis, side in enumerate(shape):
        for sign, edge in (1, 0), (-1, side):
            kept = []
            for here, following in zip(vertices, np.roll(vertices, -1, 0), strict=True):
                depths = sign * (here[axis] - edge), sign * (following[axis] - edge)
                if depths[0] >= 0:
                    kept.append(here)
                if depths[0] * depths[1] < 0:  # alike in both directions, for a shared edge
                    kept.append(
                        (here * depths[1] - following * depths[0]) / (depths[1] - depths[0])
                    )
            vertices = np.reshape(kept, (-1, 2))
    return np.floor(vertices + 1e-9)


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
