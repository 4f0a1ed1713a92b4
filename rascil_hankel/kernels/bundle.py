"""What a kernel design hands to the compiled loops."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.records import record
from rascil_hankel.compiled.simd import PAIRS


@record
class Kernel(NamedTuple):
    """A kernel as polynomials, so that it is evaluated at each sample's exact position.

    Radial: piece p covers one `w_step` of dw, with dw = 0 in the middle of the table.
    `table[p]` gives, by Horner's rule in the place within the piece (-1/2 to 1/2), the complex
    coefficients of the series that `series.py` defines.

    Separable: `table[0]` gives every tap, by Horner's rule in the place within a cell.
    `w_step` is the distance between w-planes, or zero if there is only one.
    """

    table: Array  # [piece, power, lane], with at least three powers
    shapes: Array  # [piece, (support in cells, terms, 1 if plain, first block, end block)]
    w_step: float  # wavelengths
    radial: bool
    # The rest serve a radial kernel only.
    knots: Array
    scales: Array  # [piece, (u, v)]: the series' t falls by this times cells squared
    arguments: Array  # [half block, 3, lane]: see `footprints.series_arguments`
    quads: Array  # [block, quad, (first column, row)]


@record
class Correction(NamedTuple):
    """The image is multiplied by `along_x[x] * along_y[y] * series(t)^4`.

    t = (n - 1 - depth_middle) * depth_scale runs from -1 to 1 over the field. The fourth root
    keeps the Chebyshev series short and its relative error even.
    """

    along_x: Array
    along_y: Array
    series: Array
    depth_middle: float
    depth_scale: float


def padded_columns(support: int) -> int:
    """The cells that whole vectors cover along a row of the kernel."""
    return -(-support // PAIRS) * PAIRS


def correction_series(taper: Callable[[Array], Array], tolerance: float) -> Array:
    """The Chebyshev series of taper(t)^(-1/4), cut where the rest is below the tolerance."""
    series = chebyshev.Chebyshev.interpolate(lambda t: taper(t) ** -0.25, 40).coef
    needed = np.flatnonzero(np.abs(series) > max(tolerance / 8, 4e-15 * series[0]))
    return series[: needed[-1] + 1]


def horner_fit(order: int) -> tuple[Array, Array]:
    """Chebyshev nodes on (-1/2, 1/2), and the Vandermonde matrix there, highest power first."""
    nodes = chebyshev.chebpts1(order) / 2
    return nodes, np.vander(nodes)
