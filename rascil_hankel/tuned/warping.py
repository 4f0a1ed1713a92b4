"""From a snapshot's grid to the caller's pixels: along X at each Y, then along Y at each x.

With the plane's slope (a, b) and the depth d = n - 1, the two passes make

    image[x, y] = grid(x + a d(x, y), y + b d(x, y))

where `grid` is the band-limited function through the grid's points. This file designs the grid and
each pass; `stages/warp.py` runs them.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from rascil_hankel.compiled.arguments import scratch
from rascil_hankel.compiled.buffers import aligned_copy
from rascil_hankel.compiled.simd import LANES, PAIRS
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.tuned.interpolation import Interpolation, TwoPasses
from rascil_hankel.tuned.kernels.interface import Kernel
from rascil_hankel.tuned.kernels.separable.design import SeparableDesign
from rascil_hankel.tuned.planning.axes import Axis, window_beta
from rascil_hankel.tuned.planning.job import Job
from rascil_hankel.tuned.planning.snapshot import SnapshotField
from rascil_hankel.tuned.stages.depth import Depth
from rascil_hankel.tuned.stages.fft import fast_size, make_fft
from rascil_hankel.tuned.stages.resample import Resampler
from rascil_hankel.tuned.stages.warp import Warper

_SHARE = 0.3  # of epsilon
_TAPS_SHARE = 0.3  # of that, for the polynomials of the taps
_OVERSAMPLINGS = (1.3, 1.4, 1.5, 1.7, 2.0, 2.5, 3.0)
_MOST_AMPLIFICATION = 12.0  # of rounding errors, which the kernel's precision does not allow for
_OUTLINE = np.linspace(-1, 1, 17)
_STEEPEST = 4.0  # of the depth, anywhere on the grid


class Warping:
    """The grid has a margin, in which the image is rolled off so that it stays band-limited."""

    def __init__(self, job: Job, field: SnapshotField) -> None:
        self._field, self._epsilon, extent = field, job.epsilon, job.extent
        (a, b), half = field.slope, field.geometry.half_field
        x = field.sky.geometry.half_field[0] * _OUTLINE[:, None]
        # After the first pass, a line along Y has moved in X, and so has u in its bandlimit too.
        y_axis = _axis(half[1], extent.uv_most[1], job.epsilon)
        y = field.origin[1] + (half[1] + y_axis.margin_rad) * _OUTLINE
        depth = field.sky.quadratic(x, y, (0.0, b)).root()
        slope = np.abs(np.gradient(depth, y, axis=1, edge_order=2)).max()
        x_half = np.abs(x + a * depth - field.origin[0]).max() + 0.004 * half[0]
        margin = _axis(x_half, extent.uv_most[0], job.epsilon).margin_rad
        outline = Geometry((2, 2), (x_half + margin, half[1] + y_axis.margin_rad))
        slopes = np.full(2, math.inf)
        if math.isfinite(x_half):
            slopes = replace(field, geometry=outline).slopes(1.0)
        #: False if the margins reach the fold at the plane's own horizon.
        self.is_possible = bool(max(slope, *slopes) < _STEEPEST)
        if not self.is_possible:
            return
        bandlimits = extent.uv_most + extent.w_most * slopes
        bandlimits[1] = max(
            bandlimits[1], extent.uv_most[1] + (abs(a) * extent.uv_most[0] + extent.w_most) * slope
        )
        self._axes = (
            _axis(x_half, bandlimits[0], job.epsilon, margin),
            _axis(half[1], bandlimits[1], job.epsilon, y_axis.margin_rad),
        )
        grid = Geometry(*zip(*((axis.count, axis.pitch_rad) for axis in self._axes), strict=True))
        #: The kernel's. It has no bandlimit to spare, so its axes are the grid's own.
        self.job = replace(
            job,
            field=replace(field, geometry=grid),
            extent=replace(extent, bandlimits=np.full((2, 2), 1e300)),
        )

    def interpolation(self, kernel: Kernel) -> Interpolation:
        """The kernel's taper is divided out first, where it is still a product of two rows."""
        field, correction, dtype = self._field, kernel.correction(), kernel.dtype
        x, y = (field.sky.geometry.offsets(axis) for axis in (0, 1))
        rows = field.origin[1] + self._axes[1].steps() * self._axes[1].pitch_rad
        first = field.sky.quadratic(x, _in_sheets(rows), (0.0, field.slope[1]))
        second = field.sky.quadratic(_in_sheets(x), y)
        depths = (
            Depth(np.array(first.along_x), np.array(first.along_y), first.square),
            Depth(np.array(second.along_y), np.array(second.along_x), second.square),
        )
        return TwoPasses(
            field.sky.geometry.shape,
            self._warper(0, x, depths[0], correction.along_x, dtype),
            self._warper(1, y, depths[1], correction.along_y, dtype),
        )

    def _warper(
        self, number: int, offsets: Array, depth: Depth, gains: Array, dtype: type
    ) -> Warper:
        axis, design = self._axes[number], _design(_SHARE * self._epsilon)
        size = fast_size(axis.count)
        fine_size = fast_size(design.padding * size)
        pitch_rad = axis.pitch_rad * size / fine_size
        count = min(2 * math.ceil(axis.field_rad / pitch_rad) + design.support + 3, fine_size)
        even = Resampler(
            make_fft(size, dtype),
            make_fft(fine_size, dtype),
            source_weights=(axis.window() * gains / size).astype(dtype),
            target_weights=np.ones(count, dtype),
            spectrum_weights=(1 / design.taper(np.arange(size // 2 + 1) / fine_size)).astype(dtype),
        )
        first_tap = count // 2 - (design.support // 2 - 1)
        return Warper(
            even,
            places=(offsets - self._field.origin[number]) / pitch_rad + first_tap,
            slope=self._field.slope[number] / pitch_rad,
            depth=depth,
            taps=_taps(design, dtype),
            inward=False,
            fine=scratch(count + design.support, LANES),
        )


def _axis(half_rad: float, bandlimit: float, epsilon: float, margin_rad: float = 0.0) -> Axis:
    """The window widens the bandlimit by beta / (pi margin), and the margin lengthens the image."""
    beta = window_beta(epsilon)
    best = math.sqrt(beta * half_rad / (np.pi * bandlimit)) if half_rad > 0 else math.nan
    margin_rad = margin_rad or min(best, 0.25 * half_rad)
    pitch_rad = 0.5 / (bandlimit + beta / (np.pi * margin_rad))
    steps = (half_rad + margin_rad) / pitch_rad
    count = 2 * int(steps) + 1 if math.isfinite(steps) else 0
    return Axis(0, pitch_rad, count, field_rad=half_rad, margin_rad=margin_rad, beta=beta)


def _in_sheets(values: Array) -> Array:
    return np.resize(values, -(-len(values) // LANES) * LANES)


@lru_cache(maxsize=16)
def _design(epsilon: float) -> SeparableDesign:
    """Eight taps if a modest oversampling allows it, and else sixteen."""
    for support, oversamplings in (PAIRS, _OVERSAMPLINGS[:-2]), (LANES, _OVERSAMPLINGS):
        for oversampling in oversamplings:
            least = SeparableDesign.narrowest(oversampling, epsilon, 2)
            design = SeparableDesign(support, oversampling, epsilon)
            if least and least.support <= support and design.amplification(1) < _MOST_AMPLIFICATION:
                return design
    return design


@lru_cache(maxsize=16)
def _taps(design: SeparableDesign, dtype: type) -> Array:
    """[four taps, power of the place in a cell, tap]"""
    table = design.taps(_TAPS_SHARE)[:, : design.support]
    return aligned_copy(table.reshape(len(table), -1, 4).swapaxes(0, 1).astype(dtype))
