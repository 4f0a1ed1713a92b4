"""The factor that undoes a tabulated kernel's anti-aliasing function in the image."""

import math
from collections.abc import Callable

import numpy as np

from rascil_hankel.compiled.arguments import Doubles, Doubles2
from rascil_hankel.compiled.jit import loop
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import Geometry

_TABLE_STEPS = 1 << 14  # in r^2: linear interpolation is then good to 1e-7


class CorrectionImage:
    """Called with a slice of rows. A radial one is zero outside the inscribed circle."""

    def __init__(
        self,
        geometry: Geometry,
        anti_aliasing: Callable[[Array], Array],
        radial: bool,
        w_term: bool,
        divide_by_n: bool,
    ) -> None:
        half_sides = np.multiply(geometry.shape, geometry.cell_rad) / 2
        self._l, self._m = geometry.offsets(0), geometry.offsets(1)
        self._along_x, self._along_y = (
            np.ones(len(offsets)) if radial else 1 / anti_aliasing(offsets / half)
            for offsets, half in zip((self._l, self._m), half_sides, strict=True)
        )
        radius = half_sides.min() if radial else 2 * math.hypot(*half_sides)
        squares = np.linspace(0, 1, _TABLE_STEPS + 1)
        self._table = 1 / anti_aliasing(np.sqrt(squares)) if radial else np.ones(2)
        self._steps = (len(self._table) - 1) / radius**2
        self._edge = min(radius**2, 1.0 if w_term else math.inf) * (1 - 1e-14)
        self._divide_by_n = w_term and divide_by_n

    def __call__(self, rows: slice = slice(None)) -> Array:
        l, along_x = self._l[rows].copy(), self._along_x[rows].copy()
        gains = np.empty((len(l), len(self._m)))
        _evaluate(
            l,
            along_x,
            self._m,
            self._along_y,
            self._table,
            self._steps,
            self._edge,
            self._divide_by_n,
            gains,
        )
        return gains


@loop
def _evaluate(
    l: Doubles,
    along_x: Doubles,
    m: Doubles,
    along_y: Doubles,
    table: Doubles,
    steps: float,
    edge: float,
    divide_by_n: bool,
    gains: Doubles2,
) -> None:
    for x in range(len(l)):
        for y in range(len(m)):
            square, gain = l[x] ** 2 + m[y] ** 2, 0.0
            if square < edge:
                step = int(square * steps)
                gain = table[step] + (square * steps - step) * (table[step + 1] - table[step])
                if divide_by_n:
                    gain /= math.sqrt(1 - square)
            gains[x, y] = gain * along_x[x] * along_y[y]
