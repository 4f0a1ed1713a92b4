"""The cells that a round kernel can touch, packed so that few outside its rim are evaluated.

A quad is 4 cells along u, which is half a vector. Four are a quartet, and eight an octet.
"""

import math
from functools import cache

import numpy as np

from rascil_hankel.compiled.simd import PAIRS, QUAD, split_order
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.stages.samples import TILE

OCTET = 8
_QUAD = np.dtype([("column", "i8"), ("row", "i8"), ("spare", "i8")])
#: In cells. Each is about the largest that its number of octets can cover.
RADII = (2.2, 4.0, 4.47, 5.65, 7.0, 9.2, 12.0, 16.0)
#: Each width costs a design, which only the dearest jobs repay.
FINE_RADII = tuple(sorted((*RADII, 6.32, 7.81, 8.54, 10.0)))


def support(radius: float) -> int:
    """The side of the square about the sample that holds the footprint, in cells."""
    return QUAD * math.ceil(2 * radius / QUAD)


@cache
def footprint(radius: float) -> Array:
    """[octet, quad], with the first column and the row counted from the cell before the sample.

    Spare quads fill the last octet. They come in pairs, so they share no vector with a real one.
    """
    quads = []
    for distance in range(math.ceil(radius)):
        width = support(math.sqrt(radius**2 - distance**2))
        columns = range(1 - width // 2, width // 2, QUAD)
        quads += [(column, row, 0) for row in (-distance, 1 + distance) for column in columns]
    quads.sort(key=lambda quad: quad[1])
    return np.array(quads + [(0, 0, 1)] * (-len(quads) % OCTET), _QUAD).reshape(-1, OCTET)


def series_arguments(radius: float, scales: Array, dtype: type) -> Array:
    """[quartet, (constant, factor on u, factor on v), lane]: each quad's own part of t."""
    cells = footprint(radius).reshape(-1, 4).repeat(QUAD, 1)
    cells = cells[:, split_order(np.finfo(dtype).bits)]
    column, row, spare = cells["column"], cells["row"], cells["spare"]
    return np.stack(
        [-scales[0] * column**2 - scales[1] * row**2 - 1e3 * spare, -2 * column, 2 * row], 1
    )


def offsets(quads: Array) -> Array:
    """[halo, quad]: of each in a tile with a halo of 8 cells, of 16, and so on; in reals."""
    sides = TILE + np.arange(PAIRS, support(RADII[-1]) + 1, PAIRS)
    return 2 * (quads["row"] * sides[:, None] + quads["column"])
