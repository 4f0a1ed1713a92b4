"""The choice of kernel, padding, precision and stacks for one observation and one image."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.geometry import Geometry
from rascil_hankel.kernels.bundle import Correction, Kernel
from rascil_hankel.kernels.image_error import NEAREST_ALIAS
from rascil_hankel.kernels.radial import RadialDesign
from rascil_hankel.kernels.separable import SeparableDesign
from rascil_hankel.planning import costs
from rascil_hankel.planning.axes import Axis, choose_axis
from rascil_hankel.planning.extent import Extent
from rascil_hankel.planning.stacks import divide

# Factors on the padding that is usually best: where the FFTs matter, and where samples dominate.
_PADDING_TRIALS, _CROWDED_TRIALS = (1.0, 1.2, 1.1, 1.35), (1.0, 1.7, 1.3, 1.18)
_SEPARABLE_PADDINGS = (1.25, 1.4, 1.6, 1.8, 2.0, 2.5)
_RADIAL_CORNER = 0.8  # the greatest radius of a field's corner: n steepens beyond it
_SINGLE_ROUNDING = 2.5e-7  # of a stack, relative to the centre of the image
_DOUBLE_ROUNDING = 1e-15
_FEW_SAMPLES = 50_000  # too few to repay the design of every width of kernel
_ROUNDING_SHARE = 0.3  # of epsilon


@dataclass(frozen=True)
class Strategy:
    dtype: type
    axes: tuple[Axis, Axis]
    w_step: float  # zero if all samples share one plane
    w_origin: float  # where step 0 begins, in steps
    steps: int
    stacks: Array | None  # [stack, (centre, reach)]; None for a separable kernel
    depth_shift: float  # the part of n - 1 that is applied to the visibilities
    cost_ns: float


@dataclass(frozen=True)
class _Candidate:
    strategy: Strategy
    stacks_ns: float  # the part of the cost that is FFTs and screens
    tables: Callable[[], tuple[Kernel, Correction]]  # made for the winner alone

    @property
    def cost_ns(self) -> float:
        return self.strategy.cost_ns


def choose(
    geometry: Geometry, extent: Extent, epsilon: float, w_term: bool, threads: int
) -> tuple[Strategy, Kernel, Correction]:
    """The radial kernel wherever it can serve, unless w-stacking would be far cheaper."""
    corner = math.hypot(*geometry.half_field)
    best = None
    if w_term and geometry.is_centred and 1e-100 < corner < _RADIAL_CORNER:
        best = _best_radial(geometry, extent, epsilon, threads)
    if not best or best.cost_ns > 10 * costs.DESIGN_NS:
        separable = min(_separable(geometry, extent, epsilon, w_term), key=lambda s: s.cost_ns)
        best = best if best and best.cost_ns < 1.3 * separable.cost_ns else separable
    return best.strategy, *best.tables()


def _best_radial(
    geometry: Geometry, extent: Extent, epsilon: float, threads: int
) -> _Candidate | None:
    usual, best, factors = 1.1 - 0.085 * math.log10(epsilon), None, _PADDING_TRIALS
    for trial in range(len(factors)):
        # Another trial may save a tenth of the cost, and runs on one thread.
        if best and best.cost_ns < 10 * trial**2 * threads * costs.DESIGN_NS:
            break
        found = _radial(geometry, extent, epsilon, usual * factors[trial])
        if found and (not best or found.cost_ns < best.cost_ns):
            best = found
        if best and not trial and best.stacks_ns < 0.1 * best.cost_ns:
            factors = _CROWDED_TRIALS
    return best


def _precision(epsilon: float, amplification: float) -> type | None:
    for dtype, rounding in (np.float32, _SINGLE_ROUNDING), (np.float64, _DOUBLE_ROUNDING):
        if rounding * amplification < _ROUNDING_SHARE * epsilon:
            return dtype
    return None


def _axes(geometry: Geometry, extent: Extent, sides: Array, epsilon: float) -> tuple[Axis, Axis]:
    x, y = (
        choose_axis(geometry.shape[i], geometry.cell_rad[i], sides[i], extent.bands[i], epsilon)
        for i in (0, 1)
    )
    return x, y


def _count_steps(extent: Extent, w_step: float) -> int:
    return int((extent.w_most - extent.w_least) / w_step) + 1


def _radial(
    geometry: Geometry, extent: Extent, epsilon: float, padding: float
) -> _Candidate | None:
    half = geometry.half_field
    axes = _axes(geometry, extent, half + (2 * padding - 1) * half.max(), epsilon)
    sides = np.array([axis.padded_side for axis in axes])
    if min(sides - half) < NEAREST_ALIAS * max(sides):  # one pixel is wider than the other axis
        return None
    design = RadialDesign(geometry, sides, epsilon)
    dtype = _precision(epsilon, design.amplification)
    if dtype is None:
        return None
    steps = _count_steps(extent, design.w_step)
    stack_cost = costs.stack(*axes, extent.uv_most[0], dtype)
    enough = steps * stack_cost / (2 * costs.DESIGN_NS)  # then all stacks cost one design
    every = 2 if extent.samples < _FEW_SAMPLES else 1
    radii, terms = design.extend((extent.w_most - extent.w_least) / 2, enough, every)
    if not len(radii):
        return None
    origin = extent.w_least / design.w_step
    probes = np.clip(extent.probes / design.w_step - origin, 0, steps - 1).astype(np.int64)
    histogram = np.bincount(probes, minlength=steps) * (extent.samples / max(len(probes), 1))
    stacks, cost = divide(histogram, costs.radial_sample(radii, terms, dtype), stack_cost)

    def tables() -> tuple[Kernel, Correction]:
        return design.kernel(dtype, int(stacks[:, 1].max())), design.correction()

    strategy = Strategy(dtype, axes, design.w_step, origin, steps, stacks[::-1], 0.0, cost)
    return _Candidate(strategy, len(stacks) * stack_cost, tables)


def _separable(
    geometry: Geometry, extent: Extent, epsilon: float, w_term: bool
) -> Iterator[_Candidate]:
    low, high = geometry.depth_range() if w_term else (0.0, 0.0)
    flat = np.pi * extent.w_most * (high - low) < epsilon / 20
    for padding in _SEPARABLE_PADDINGS:
        design = SeparableDesign.narrowest(padding, epsilon, 2 if flat else 3)
        if design and (dtype := _precision(epsilon, design.amplification(2 if flat else 3))):
            w_step = 0.0 if flat else 1 / (padding * (high - low))
            yield _stacked(geometry, extent, design, dtype, w_step, (low + high) / 2)


def _stacked(
    geometry: Geometry,
    extent: Extent,
    design: SeparableDesign,
    dtype: type,
    w_step: float,
    depth_shift: float,
) -> _Candidate:
    axes = _axes(geometry, extent, 2 * design.padding * geometry.half_field, design.epsilon)
    steps, taps = (_count_steps(extent, w_step), design.support) if w_step else (1, 1)
    cost = extent.samples * taps * costs.separable_sample(design.support, dtype)
    planes = min(steps + taps - 1, extent.samples * taps)
    stacks_ns = planes * costs.stack(*axes, extent.uv_most[0], dtype)

    def tables() -> tuple[Kernel, Correction]:
        sides = np.array([axis.padded_side for axis in axes])
        return design.kernel(dtype, w_step), design.correction(geometry, sides, w_step)

    origin = extent.w_least / w_step if w_step else 0.0
    strategy = Strategy(dtype, axes, w_step, origin, steps, None, depth_shift, cost + stacks_ns)
    return _Candidate(strategy, stacks_ns, tables)
