"""Kernels that serve a whole unpadded image, with or without a primary beam.

A kernel is the transform of T(x) T(y) B(x, y) exp(-2 pi i w (n - 1)). No radial taper can cover
the corners, but the screen alone is radial, and so is a round beam. They take the Hankel transform
under a window that is flat out to the corners, and the result is convolved with the separable T.
Lengths on the sky are in units of the image's longer side, and those on the grid in its cells.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import n_minus_one
from rascil_hankel.kernels.hankel import disc_nodes, projection_slice
from rascil_hankel.kernels.tables import interpolate_2d_kernel

Radial = Callable[[Array], Array]
_MARGIN = 0.35  # across which the window falls
_TAPER_CELLS = 12  # beyond which the taper's transform is negligible
_PROFILE_NODES = 32  # in a cell
_MOST_NODES = 1024
_FARTHEST = 0.95  # sine of the window's rim: n is too steep beyond it
_ROUND = 3e-4  # of its peak: the most by which a round beam's pixels differ from its profile


@dataclass(frozen=True)
class TapLayout:
    """The taps that are wanted, at every offset within a cell."""

    field_rad: Array  # [axis]
    taper: Radial  # 1 is the edge of the field
    support: int
    oversampling: int

    @property
    def side_rad(self) -> float:
        return float(self.field_rad.max())

    @property
    def sides(self) -> Array:
        return self.field_rad / self.side_rad

    def transform(self, axis: int, x: Array) -> Array:
        """From values at `x`, evenly spaced, to the tapered kernel: [(offset, tap), x]."""
        offsets = (np.arange(self.oversampling) - self.oversampling // 2) / self.oversampling
        cells = (np.arange(self.support) - self.support // 2 - offsets[:, None]).ravel()
        edges, step = 2 * x / self.sides[axis], abs(x[1] - x[0]) / self.sides[axis]
        inside = np.clip(0.5 + (1 - np.abs(edges)) / (2 * step), 0, 1)  # of each value's stretch
        taper = inside * self.taper(edges.clip(-1, 1))
        return np.exp(1j * np.pi * np.outer(cells, edges)) * taper * step

    def by_offset(self, kernel: Array) -> Array:
        """[offset, offset, tap, tap] from [(offset, tap), (offset, tap)]."""
        return kernel.reshape(*(self.oversampling, self.support) * 2).swapaxes(1, 2)


class RoundKernels:
    """By the Hankel transform, for a beam that is a function of radius."""

    def __init__(self, layout: TapLayout, largest_w: float) -> None:
        self._layout, corner = layout, math.hypot(*layout.sides) / 2
        rim = corner + _MARGIN
        # The round kernel is sampled so finely that its copies on the sky miss the field.
        periods = rim + layout.sides / 2
        self._nodes, self._convolutions = [], []
        for axis, (side, period) in enumerate(zip(layout.sides, periods, strict=True)):
            cells = np.arange(int((layout.support / 2 + _TAPER_CELLS) / side * period) + 1) / period
            count = 4 * (layout.support + _TAPER_CELLS)
            x = ((np.arange(count) + 0.5) / count - 0.5) * side
            cosines = np.cos(2 * np.pi * np.outer(x, cells)) * np.where(cells, 2, 1) / period
            self._convolutions.append(
                np.ascontiguousarray(layout.transform(axis, x).real @ cosines)
            )
            self._nodes.append(cells * _PROFILE_NODES)
        farthest = math.hypot(*(nodes[-1] for nodes in self._nodes))
        rho = np.arange(int(farthest) + 4) / _PROFILE_NODES * rim
        count = _hankel_nodes(layout, largest_w)
        self.radii = disc_nodes(count)[0] * rim
        window = special.erfc(6 * ((self.radii - corner) / _MARGIN - 0.5)) / 2
        self._hankel = rim**2 * projection_slice(np.diag(window), rho)

    @staticmethod
    def can_serve(layout: TapLayout, largest_w: float) -> bool:
        rim_rad = (math.hypot(*layout.sides) / 2 + _MARGIN) * layout.side_rad
        slender = layout.sides.min() < 0.2
        return (
            rim_rad < _FARTHEST and not slender and _hankel_nodes(layout, largest_w) <= _MOST_NODES
        )

    def kernels(self, w: float, beam: Array) -> Array:
        """`beam` is given at `radii`."""
        depth = n_minus_one((self.radii * self._layout.side_rad) ** 2)
        screen = np.exp(-2j * np.pi * w * depth) * beam
        profile = (self._hankel @ screen.view(float).reshape(-1, 2)).view(complex)[:, 0]
        quadrant = interpolate_2d_kernel(profile, self._nodes[0], self._nodes[1], True)
        down, across = self._convolutions
        turned = (across @ quadrant.T.copy().view(float)).view(complex).T.copy()
        return self._layout.by_offset((down @ turned.view(float)).view(complex))


def _hankel_nodes(layout: TapLayout, largest_w: float) -> int:
    """Enough to follow the screen's phase, the window and a beam."""
    rim_rad = (math.hypot(*layout.sides) / 2 + _MARGIN) * layout.side_rad
    phase = -2 * np.pi * largest_w * n_minus_one(rim_rad**2)
    return 16 * math.ceil((48 + layout.support + 0.7 * phase) / 16)


class AnyKernels:
    """By a 2-D Fourier transform, for a beam that is given on `pixels` squared across the field."""

    def __init__(self, layout: TapLayout, pixels: int) -> None:
        self._layout, x = layout, np.arange(-(pixels // 2), pixels // 2 + 1) / pixels
        squares = np.add.outer(x * x, x * x) * layout.side_rad**2
        self._depth, self._on_sky = n_minus_one(squares), squares < 1
        self._down, self._across = (layout.transform(axis, x) for axis in (0, 1))

    def kernels(self, w: float, beam: Array) -> Array:
        screen = np.exp(-2j * np.pi * w * self._depth) * self._on_sky
        screen *= np.pad(beam, (0, len(screen) - len(beam)), "edge")  # out to both edges
        return self._layout.by_offset(self._down @ screen @ self._across.T)


def radial_profile(beam: Array, support: int) -> Radial | None:
    """Of a square beam that spans the field, if one function of radius gives every pixel."""
    pixels = len(beam)
    x = np.arange(pixels) - pixels // 2
    squares, ring = np.unique(np.add.outer(x * x, x * x).ravel(), return_inverse=True)
    means = np.bincount(ring, beam.real.ravel()) + 1j * np.bincount(ring, beam.imag.ravel())
    means /= np.bincount(ring)
    tolerance = _ROUND * np.abs(beam).max()
    if np.abs(means[ring] - beam.ravel()).max() > tolerance:
        return None
    # Bessel functions stay bounded beyond the corners, where a polynomial would not.
    cycles = np.arange(0, min(support / 2, pixels / 4), 0.4)

    def basis(radii: Array) -> Array:
        return special.j0(2 * np.pi * np.outer(radii, cycles))

    known = basis(np.sqrt(squares) / pixels)
    series = np.linalg.lstsq(known.astype(complex), means, 1e-5)[0]
    if np.abs((known @ series)[ring] - beam.ravel()).max() > tolerance:
        return None
    return lambda radii: basis(radii) @ series
