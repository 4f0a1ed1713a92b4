"""W-snapshots: a field in which only the baselines' height above a plane is left as w.

Where w = a u + b v + w', the phase u x + v y + w d is u X + v Y + w' d, at
(X, Y) = (x, y) + (a, b) d. So the samples are imaged on a grid in X and Y, with a tiny range of w,
and resampled once.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.tuned.planning import costs
from rascil_hankel.tuned.planning.extent import MAX_GROWTH
from rascil_hankel.tuned.planning.field import Field, Pair, Quadratic

_PROBES = np.arange(128) * 0.6180339887498949 % 1
_OUTLINE = np.linspace(-1, 1, 9)
_STEEPEST = 2.0  # of the plane: 63 degrees from the zenith
_SLOPE_TURNS = 0.02  # that the rounding of a slope may add, so that calls can share a design
_LEAST_PIXELS = 32
# Nanoseconds in single precision, from plans of 256 to 4096 pixels: for a coarse pixel of a stack,
# for a pixel that the resampling makes, and for its design.
_STACK_NS, _WARP_NS, _DESIGN_NS = 5.5, 5.0, 1e6
#: Without a snapshot; and with one, which has no radial kernel, in a narrow and in a wide field.
_TURNS_IN_STACK, _NARROW_TURNS, _WIDE_TURNS = 2.5, 0.5, 0.12
_WIDE_SHARE = 0.55  # of a sample's cost in a wide field, which is for bridging w


@dataclass(frozen=True)
class SnapshotField(Field):
    """Its geometry is a box about `origin` in X and Y, which holds the whole of `sky`."""

    sky: Field
    slope: Pair
    origin: Pair

    is_smooth = True
    is_round = False

    def quadratic(self, x: Any, y: Any, slope: Pair = (0.0, 0.0)) -> Quadratic:
        return self.sky.quadratic(x + self.origin[0], y + self.origin[1], self.slope)

    def slopes(self, growth: float) -> Array:
        """Infinite if the box reaches the fold at which the plane's own horizon lies."""
        x, y = growth * self.geometry.half_field[:, None] * _OUTLINE
        depth = self.depth(x[:, None], y)
        steepest = [
            np.abs(np.gradient(depth, along, axis=axis, edge_order=2)).max()
            for axis, along in enumerate((x, y))
        ]
        return np.nan_to_num(steepest, nan=np.inf)

    @cached_property
    def to_own(self) -> Array:
        flatten = np.array([[1, 0, 0], [0, 1, 0], [-self.slope[0], -self.slope[1], 1]])
        return flatten if self.sky.to_own is None else flatten @ self.sky.to_own

    def centre_direction(self, depth_shift: float) -> Array:
        return self.sky.centre_direction(0.0) + np.array([*self.origin, depth_shift]) @ self.to_own


@lru_cache(maxsize=16)
def _snapshot_of(sky: Field, slope: Pair) -> SnapshotField | None:
    x, y = sky.geometry.half_field[:, None] * _OUTLINE
    depth = sky.depth(x[:, None], y)
    along = x[:, None] + slope[0] * depth, y + slope[1] * depth
    middle = (float(own.max() + own.min()) / 2 for own in along)
    cell_rad = (
        float(np.ptp(own)) / (size // 2 * 2)
        for own, size in zip(along, sky.geometry.shape, strict=True)
    )
    box = Geometry(sky.geometry.shape, (next(cell_rad), next(cell_rad)))
    field = SnapshotField(box, True, sky, slope, (next(middle), next(middle)))
    return field if field.slopes(MAX_GROWTH).max() < _STEEPEST else None


def flattened(sky: Field, uvw_m: Array, per_metre: Array, samples: int, epsilon: float) -> Field:
    """The field of a snapshot, where that is likely to be the cheaper; else `sky`."""
    shape, depth = sky.geometry.shape, -sky.depth_range[0]
    sample_ns = _WIDE_SHARE * sky.is_wide * costs.likely_sample(sky, epsilon) * samples
    width = 1 if epsilon >= 1e-5 else 2
    at_stake_ns = sample_ns + 10 * width * _STACK_NS * math.prod(shape)
    if not (samples and sky.is_smooth and min(shape) >= _LEAST_PIXELS and at_stake_ns > _DESIGN_NS):
        return sky
    probes = uvw_m[(_PROBES * len(uvw_m)).astype(np.int64)]
    probes = (
        probes[np.abs(probes).max(1) < 1e100] * per_metre.max()
    )  # masked rows may hold anything
    probes = probes if sky.to_own is None else probes @ sky.to_own.T
    *uv_most, w_most = np.abs(probes).max(0, initial=0).tolist()
    (uu, uv, uw), (_, vv, vw), _ = (probes.T @ probes).tolist()
    if w_most * depth < 0.3 or not (determinant := uu * vv - uv * uv) > 1e-6 * uu * vv:
        return sky
    step = 2.0 ** math.floor(math.log2(_SLOPE_TURNS / (depth * max(uv_most))))
    a, b = (
        round(moment / determinant / step) * step
        for moment in (uw * vv - vw * uv, vw * uu - uw * uv)
    )
    turns = w_most * depth, float(np.abs(probes @ [-a, -b, 1]).max()) * depth
    if turns[1] > turns[0] / 4 or math.hypot(a, b) > _STEEPEST:
        return sky
    bands = np.add(uv_most, w_most * sky.slopes(1.0))
    nx, ny = np.minimum(shape, 2.4 * bands * 2 * sky.geometry.half_field + 40).tolist()
    growth = (1.05 + math.sqrt(-math.log(epsilon) * 3 / nx)) * (
        1.05 + math.sqrt(-math.log(epsilon) * 3 / ny)
    )
    stack_ns = width * _STACK_NS * nx * ny
    steps = turns[1] * width**3 / (_WIDE_TURNS if sky.is_wide else _NARROW_TURNS)
    plain = stack_ns * (1 + turns[0] / _TURNS_IN_STACK) + sample_ns * min(turns[0], 1)
    snapshot = stack_ns * growth * (1 + steps) + sample_ns * min(steps, width - 1)
    snapshot += width * _WARP_NS * shape[0] * (shape[1] + ny * math.sqrt(growth)) + _DESIGN_NS
    return (snapshot < plain and _snapshot_of(sky, (a, b))) or sky
