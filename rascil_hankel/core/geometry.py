"""Where an image's pixels lie on the sky."""

import math
import operator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array

SPEED_OF_LIGHT_M_S = 299_792_458.0
#: Beyond these, the squares of lengths on the sky leave the range of double precision.
CELL_RANGE_RAD = (1e-120, 1e120)


def n_minus_one(radius_squared: Any) -> Any:
    """n - 1 at l^2 + m^2, without cancellation; -1 off the sky."""
    on_sky = np.minimum(radius_squared, 1.0)
    return -on_sky / (1 + np.sqrt(1 - on_sky))


@dataclass(frozen=True)
class Geometry:
    """Pixel [x, y] lies at (l, m) = centre + ((x, y) - shape // 2) * cell."""

    shape: tuple[int, int]
    cell_rad: tuple[float, float]
    centre: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def checked(cls, shape: Any, cell_rad: Any, centre: Any = 0.0) -> "Geometry":
        """From a user's values, each of them one number or a pair."""
        try:
            nx, ny = map(operator.index, _pair("shape", shape))
        except TypeError:
            raise ValueError(f"the image size must be whole numbers, not {shape!r}") from None
        if min(nx, ny) < 1:
            raise ValueError(f"the image size must be at least 1 x 1, not {nx} x {ny}")
        dx, dy = map(float, _pair("cell_rad", cell_rad))
        if not (0 < dx < math.inf and 0 < dy < math.inf):
            raise ValueError(f"the pixel size must be positive and finite, not {cell_rad!r}")
        if not CELL_RANGE_RAD[0] <= min(dx, dy) <= max(dx, dy) <= CELL_RANGE_RAD[1]:
            raise ValueError(f"{cell_rad!r} is no size for a pixel, which is given in radians")
        l0, m0 = map(float, _pair("centre", centre))
        if not math.isfinite(l0 + m0):
            raise ValueError(f"the image centre must be finite, not {centre!r}")
        return cls((nx, ny), (dx, dy), (l0, m0))

    @cached_property
    def half_field(self) -> Array:
        """The distance from the centre pixel to the farthest, along each axis."""
        return np.array(self.shape) // 2 * np.array(self.cell_rad)

    @property
    def is_centred(self) -> bool:
        return self.centre == (0.0, 0.0)

    def offsets(self, axis: int) -> Array:
        """Each pixel's distance from the centre pixel."""
        return (np.arange(self.shape[axis]) - self.shape[axis] // 2) * self.cell_rad[axis]

    def farthest(self, growth: float = 1.0) -> Array:
        """The largest |l| and |m| of the field, enlarged by `growth` about its centre."""
        return np.abs(self.centre) + growth * self.half_field

    def depth_range(self) -> tuple[float, float]:
        """The least and the greatest n - 1 in the field."""
        return self._depth_range

    @cached_property
    def _depth_range(self) -> tuple[float, float]:
        nearest = np.maximum(np.abs(self.centre) - self.half_field, 0)
        low, high = (float(n_minus_one(point @ point)) for point in (self.farthest(), nearest))
        return low, high


def _pair(name: str, value: Any) -> tuple[Any, Any]:
    if type(value) is tuple and len(value) == 2 and all(map(np.isscalar, value)):
        return value
    if np.shape(value) not in ((), (2,)):
        raise ValueError(f"{name} must be one number or two, not {value!r}")
    first, second = value if np.ndim(value) else (value, value)
    return first, second
