"""An image as the kernels see it: about its own centre, on its own tangent plane.

Off the phase centre, most of n - 1 is a plane, level + tilt . (x, y). The tilt is moved into u and
v, by u + w tilt, and the level into the visibilities' phase. Both are exact. What is left, the
depth, is as shallow as in a centred image.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rascil_hankel.compiled.arguments import Doubles, Doubles2
from rascil_hankel.compiled.jit import loop
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import Geometry, n_minus_one

_SMOOTH_RADIUS = 0.98  # of the farthest corner: n is too steep beyond it
_WIDE_RADIUS = 0.12  # of a corner about the centre: a square of ten degrees


@dataclass(frozen=True)
class Field:
    geometry: Geometry
    w_term: bool

    @cached_property
    def is_smooth(self) -> bool:
        """Whether it has a w-term, and keeps clear of the horizon."""
        return self.w_term and math.hypot(*self.geometry.farthest()) < _SMOOTH_RADIUS

    @property
    def is_wide(self) -> bool:
        return math.hypot(*self.geometry.half_field) > _WIDE_RADIUS

    @cached_property
    def level(self) -> float:
        l, m = self.geometry.centre
        return float(n_minus_one(l * l + m * m)) if self.is_smooth else 0.0

    @cached_property
    def tilt(self) -> Array:
        return np.divide(self.geometry.centre, -1 - self.level) * self.is_smooth

    def depth(self, x: Any, y: Any) -> Any:
        """At offsets from the centre of a smooth field, without cancellation."""
        (l, m), n_centre = self.geometry.centre, 1 + self.level
        outward, square = l * x + m * y, x * x + y * y
        n_sum = np.sqrt(n_centre**2 - 2 * outward - square) + n_centre
        return -(square + outward * (2 * outward + square) / (n_centre * n_sum)) / n_sum

    @cached_property
    def depth_range(self) -> tuple[float, float]:
        if not self.is_smooth:
            return self.geometry.depth_range() if self.w_term else (0.0, 0.0)
        x, y = self.geometry.half_field
        return float(min(self.depth(i, j) for i in (-x, x) for j in (-y, y))), 0.0

    @property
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

    def sheared(self, uvw_m: Array, team: Team) -> Array:
        if not self.tilt.any():
            return uvw_m
        sheared = np.empty_like(uvw_m)
        parts = team.slices(len(uvw_m))
        team.map(lambda rows: _shear(uvw_m[rows], self.tilt, sheared[rows]), parts)
        return sheared

    def paths_m(self, uvw_m: Array, depth_shift: float, team: Team) -> Array:
        """What each of the caller's rows is turned by, to reach the centre. Empty if none is."""
        direction = np.array([*self.geometry.centre, self.level + depth_shift])
        paths_m = np.empty(len(uvw_m) * direction.any())
        parts = team.slices(len(paths_m))
        team.map(lambda rows: _project(uvw_m[rows], direction, paths_m[rows]), parts)
        return paths_m


@loop
def _shear(uvw_m: Doubles2, tilt: Doubles, sheared: Doubles2) -> None:
    for row in range(len(uvw_m)):
        w = sheared[row, 2] = uvw_m[row, 2]
        for axis in range(2):
            sheared[row, axis] = uvw_m[row, axis] + (w * tilt[axis] if math.isfinite(w) else 0.0)


@loop
def _project(uvw_m: Doubles2, direction: Doubles, paths_m: Doubles) -> None:
    for row in range(len(uvw_m)):
        u, v, w = uvw_m[row, 0], uvw_m[row, 1], uvw_m[row, 2]
        path_m = u * direction[0] + v * direction[1] + w * direction[2]
        paths_m[row] = path_m if abs(path_m) < 1e150 else 0.0  # only a masked row is so long
