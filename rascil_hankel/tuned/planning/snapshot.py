"""W-snapshots: a field in which only the baselines' height above a plane is left as w.

Where w = a u + b v + w', the phase u x + v y + w d is u X + v Y + w' d, at
(X, Y) = (x, y) + (a, b) d. So the samples are imaged on a grid in X and Y, with a tiny range of w,
and resampled once.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.core import costs
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.tuned.planning import estimates
from rascil_hankel.tuned.planning.extent import MAX_GROWTH
from rascil_hankel.tuned.planning.field import Field, Pair, Quadratic

_PROBES = np.arange(128) * 0.6180339887498949 % 1
_OUTLINE = np.linspace(-1, 1, 9)
_STEEPEST = 2.0  # of the plane: 63 degrees from the zenith
_SLOPE_TURNS = 0.02  # that the rounding of a slope may add, so that calls can share a design
_LEAST_PIXELS = 32
_LEAST_TURNS = 0.3  # of the w-term's phase: one stack bridges fewer at little cost
_LEAST_FLATTENING = 4  # the range of w, over that which the plane leaves
_USUAL_STACKS = 10
_PIXELS_PER_FRINGE, _MARGIN_PIXELS = 2.4, 40  # of a coarse image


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
    def to_field(self) -> Array:
        flatten = np.array([[1, 0, 0], [0, 1, 0], [-self.slope[0], -self.slope[1], 1]])
        return flatten if self.sky.to_field is None else flatten @ self.sky.to_field

    def centre_direction(self, depth_shift: float) -> Array:
        return (
            self.sky.centre_direction(0.0) + np.array([*self.origin, depth_shift]) @ self.to_field
        )


class _Fit(NamedTuple):
    """The plane w = a u + b v that fits some rows. Lengths are in wavelengths."""

    slope: Pair
    uv_most: Array
    w_most: float
    height_most: float  # above the plane


def flattened(sky: Field, uvw_m: Array, per_metre: Array, samples: int, epsilon: float) -> Field:
    """The field of a snapshot, where that is likely to be the cheaper; else `sky`."""
    if not samples or not sky.is_smooth or min(sky.geometry.shape) < _LEAST_PIXELS:
        return sky
    model = _CostModel(sky, samples, epsilon)
    if model.at_stake_ns() <= costs.SNAPSHOT_DESIGN_NS:
        return sky
    fit = _fit_plane(_probes(sky, uvw_m, per_metre), depth=-sky.depth_range[0])
    if fit is None or model.snapshot_ns(fit) >= model.plain_ns(fit):
        return sky
    return _snapshot_of(sky, fit.slope) or sky


def _probes(sky: Field, uvw_m: Array, per_metre: Array) -> Array:
    """Some rows at the highest frequency, in the field's coordinates."""
    rows_m = uvw_m[(_PROBES * len(uvw_m)).astype(np.int64)]
    is_sane = np.abs(rows_m).max(1) < 1e100  # masked rows may hold anything
    probes: Array = rows_m[is_sane] * per_metre.max()
    return probes if sky.to_field is None else probes @ sky.to_field.T


def _fit_plane(probes: Array, depth: float) -> _Fit | None:
    """By least squares. None if w hardly matters, or if no plane takes most of it away."""
    most = np.abs(probes).max(0, initial=0)
    uv_most, w_most = most[:2], float(most[2])
    (uu, uv, uw), (_, vv, vw), _ = (probes.T @ probes).tolist()
    determinant = uu * vv - uv * uv
    spans_a_plane = determinant > 1e-6 * uu * vv
    if w_most * depth < _LEAST_TURNS or not spans_a_plane:
        return None
    step = 2.0 ** math.floor(math.log2(_SLOPE_TURNS / (depth * uv_most.max())))
    a = round((uw * vv - vw * uv) / determinant / step) * step
    b = round((vw * uu - uw * uv) / determinant / step) * step
    height_most = float(np.abs(probes @ [-a, -b, 1]).max())
    if height_most > w_most / _LEAST_FLATTENING or math.hypot(a, b) > _STEEPEST:
        return None
    return _Fit((a, b), uv_most, w_most, height_most)


class _CostModel:
    """What a job spends on w, with a snapshot and without. No kernel has been designed yet."""

    def __init__(self, sky: Field, samples: int, epsilon: float) -> None:
        self._sky, self._epsilon = sky, epsilon
        self._depth = -sky.depth_range[0]
        self._precision_factor = 1 if epsilon >= estimates.SINGLE_EPSILON else 2
        self._stack_pixel_ns = self._precision_factor * costs.SNAPSHOT_STACK_PIXEL_NS
        samples_ns = samples * estimates.likely_sample_ns(sky, epsilon)
        self._bridging_ns = costs.BRIDGING_SHARE * samples_ns if sky.is_wide else 0.0

    def at_stake_ns(self) -> float:
        """About the most that a snapshot could save."""
        pixels = math.prod(self._sky.geometry.shape)
        return self._bridging_ns + _USUAL_STACKS * self._stack_pixel_ns * pixels

    def plain_ns(self, fit: _Fit) -> float:
        turns = fit.w_most * self._depth
        stacks = 1 + turns / costs.TURNS_IN_STACK
        stack_ns = self._stack_pixel_ns * math.prod(self._coarse_shape(fit))
        return stacks * stack_ns + self._bridging_ns * min(turns, 1)

    def snapshot_ns(self, fit: _Fit) -> float:
        factor, coarse_shape = self._precision_factor, self._coarse_shape(fit)
        turns = costs.WIDE_SNAPSHOT_TURNS if self._sky.is_wide else costs.NARROW_SNAPSHOT_TURNS
        more_stacks = fit.height_most * self._depth * factor**3 / turns
        growth = math.prod(self._growth(size) for size in coarse_shape)
        stacks_ns = (1 + more_stacks) * self._stack_pixel_ns * math.prod(coarse_shape) * growth
        bridging_ns = self._bridging_ns * min(more_stacks, factor - 1)
        width, height = self._sky.geometry.shape
        warped_pixels = width * (height + coarse_shape[1] * math.sqrt(growth))
        warp_ns = factor * costs.WARP_PIXEL_NS * warped_pixels
        return stacks_ns + bridging_ns + warp_ns + costs.SNAPSHOT_DESIGN_NS

    def _coarse_shape(self, fit: _Fit) -> list[float]:
        geometry = self._sky.geometry
        bandlimits = fit.uv_most + fit.w_most * self._sky.slopes(1.0)
        fringes = bandlimits * 2 * geometry.half_field
        sizes = np.minimum(geometry.shape, _PIXELS_PER_FRINGE * fringes + _MARGIN_PIXELS)
        return [float(size) for size in sizes]

    def _growth(self, size: float) -> float:
        """The factor by which a snapshot's margin lengthens an axis."""
        return 1.05 + math.sqrt(-3 * math.log(self._epsilon) / size)


@lru_cache(maxsize=16)
def _snapshot_of(sky: Field, slope: Pair) -> SnapshotField | None:
    """The box in X and Y that holds the sky's pixels. None if it nears the plane's horizon."""
    shape = sky.geometry.shape
    x, y = sky.geometry.half_field[:, None] * _OUTLINE
    depth = sky.depth(x[:, None], y)
    moved_x, moved_y = x[:, None] + slope[0] * depth, y + slope[1] * depth
    origin = _middle(moved_x), _middle(moved_y)
    cell_rad = _cell_rad(moved_x, shape[0]), _cell_rad(moved_y, shape[1])
    field = SnapshotField(Geometry(shape, cell_rad), True, sky, slope, origin)
    return field if field.slopes(MAX_GROWTH).max() < _STEEPEST else None


def _middle(places: Array) -> float:
    return float(places.max() + places.min()) / 2


def _cell_rad(places: Array, size: int) -> float:
    return float(np.ptp(places)) / (size // 2 * 2)
