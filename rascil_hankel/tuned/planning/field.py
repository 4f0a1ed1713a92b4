"""An image as the kernels see it: about its own centre, on its own tangent plane.

Off the phase centre, most of n - 1 is a plane, level + tilt . (x, y). The tilt is moved into u and
v, by u + w tilt, and the level into the visibilities' phase. Both are exact. What is left, the
depth, is as shallow as in a centred image.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Doubles, Doubles2
from rascil_hankel.compiled.jit import loop
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import Geometry, n_minus_one

_SMOOTH_RADIUS = 0.98  # of the farthest corner: n is too steep beyond it
_WIDE_RADIUS = 0.12  # of a corner about the centre: a square of ten degrees


Pair = tuple[float, float]


class Quadratic(NamedTuple):
    """square d^2 + 2 (hx + hy) d + cx + cy + (tx + ty)^2 = 0, which puts a point on the sky."""

    along_x: tuple[Any, Any, Any]  # c, t and h
    along_y: tuple[Any, Any, Any]
    square: float

    def root(self) -> Any:
        """The one nearer to zero, without cancellation."""
        c, t, h = (x + y for x, y in zip(self.along_x, self.along_y, strict=True))
        c = c + t * t
        with np.errstate(invalid="ignore"):
            return -c / (h + np.sqrt(h * h - self.square * c))


@dataclass(frozen=True)
class Field:
    geometry: Geometry
    w_term: bool

    @cached_property
    def is_smooth(self) -> bool:
        """Whether it has a w-term, and keeps clear of the horizon."""
        return self.w_term and math.hypot(*self.geometry.farthest()) < _SMOOTH_RADIUS

    @cached_property
    def is_wide(self) -> bool:
        return math.hypot(*self.geometry.half_field) > _WIDE_RADIUS

    @cached_property
    def level(self) -> float:
        l, m = self.geometry.centre
        return float(n_minus_one(l * l + m * m)) if self.is_smooth else 0.0

    @cached_property
    def tilt(self) -> Array:
        return np.divide(self.geometry.centre, -1 - self.level) * self.is_smooth

    @property
    def is_round(self) -> bool:
        """Whether the depth depends on the radius alone."""
        return self.geometry.is_centred

    def quadratic(self, x: Any, y: Any, slope: Pair = (0.0, 0.0)) -> "Quadratic":
        """For the depth d at which the sky meets the line (x, y) - slope d."""
        (l, m), (a, b), (tilt_x, tilt_y) = self.geometry.centre, slope, self.tilt
        if not self.is_smooth:
            return Quadratic(((l + x) ** 2, 0 * x, 0 * x + 1), ((m + y) ** 2, 0 * y, 0 * y), 1.0)
        rise = 1 - a * tilt_x - b * tilt_y
        at_centre = rise * (1 + self.level) - a * l - b * m
        along_x = x * x, tilt_x * x, at_centre + (rise * tilt_x - a) * x
        along_y = y * y, tilt_y * y, (rise * tilt_y - b) * y
        return Quadratic(along_x, along_y, a * a + b * b + rise * rise)

    def depth(self, x: Any, y: Any) -> Any:
        """At offsets from the centre of a smooth field; NaN off the sky."""
        return self.quadratic(x, y).root()

    @cached_property
    def depth_range(self) -> tuple[float, float]:
        if not self.is_smooth:
            return self.geometry.depth_range() if self.w_term else (0.0, 0.0)
        x, y = self.geometry.half_field
        return float(min(self.depth(i, j) for i in (-x, x) for j in (-y, y))), 0.0

    @cached_property
    def reach(self) -> Array:
        """The most by which x, y and the depth differ from the centre's, or from any mean depth."""
        return np.array([*self.geometry.half_field, self.depth_range[1] - self.depth_range[0]])

    def slopes(self, growth: float) -> Array:
        """The depth's steepest along each axis, in the field enlarged by `growth`."""
        if not self.w_term:
            return np.zeros(2)
        centre, half = np.array(self.geometry.centre), growth * self.geometry.half_field
        l, m = np.array([centre - half, centre + half, np.clip(0, centre - half, centre + half)]).T
        n = np.sqrt(np.maximum(1 - l[:, None] ** 2 - m**2, 1e-30))
        along = l[:, None] / n + self.tilt[0], m / n + self.tilt[1]
        return np.array([np.abs(slope).max() for slope in along])

    @cached_property
    def to_field(self) -> Array | None:
        """The matrix from the caller's uvw to the field's, unless they are the same."""
        if self.geometry.is_centred or not self.is_smooth:
            return None
        return np.array([[1, 0, self.tilt[0]], [0, 1, self.tilt[1]], [0, 0, 1]])

    def sheared(self, uvw_m: Array, team: Team) -> Array:
        if (matrix := self.to_field) is None:
            return uvw_m
        sheared = np.empty_like(uvw_m)
        team.map(lambda rows: _shear(uvw_m[rows], matrix, sheared[rows]), team.slices(len(uvw_m)))
        return sheared

    def centre_direction(self, depth_shift: float) -> Array:
        """The (l, m, n - 1) at which the field's own phases are zero."""
        return np.array([*self.geometry.centre, self.level + depth_shift])

    def paths_m(self, uvw_m: Array, depth_shift: float, team: Team) -> Array:
        """What each of the caller's rows is turned by, to reach the centre. Empty if none is."""
        direction = self.centre_direction(depth_shift)
        paths_m = np.empty(len(uvw_m) * any(direction.tolist()))
        parts = team.slices(len(paths_m))
        team.map(lambda rows: _project(uvw_m[rows], direction, paths_m[rows]), parts)
        return paths_m


#: One for each geometry, so that what it has worked out is kept.
field_of = lru_cache(maxsize=16)(Field)


@loop
def _shear(uvw_m: Doubles2, matrix: Doubles2, sheared: Doubles2) -> None:
    for row in range(len(uvw_m)):
        u, v, w = uvw_m[row, 0], uvw_m[row, 1], uvw_m[row, 2]
        for axis in range(3):
            coordinate = u * matrix[axis, 0] + v * matrix[axis, 1] + w * matrix[axis, 2]
            sheared[row, axis] = coordinate if math.isfinite(u + v + w) else uvw_m[row, axis]


@loop
def _project(uvw_m: Doubles2, direction: Doubles, paths_m: Doubles) -> None:
    for row in range(len(uvw_m)):
        u, v, w = uvw_m[row, 0], uvw_m[row, 1], uvw_m[row, 2]
        path_m = u * direction[0] + v * direction[1] + w * direction[2]
        paths_m[row] = path_m if abs(path_m) < 1e150 else 0.0  # only a masked row is so long
