"""The paper's kernels, as oversampled tables: its Algorithm 2 (Hankel) and Algorithm 1 (FFT).

Each function is a step of Algorithm 2 and bears its name. A kernel is the Fourier transform of
AA(l, m) exp(-2 pi i w (n - 1)). Being even in u and v, it is held as one quadrant.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import scipy  # which loads its slow module `fft` on first use

from rascil_hankel.compiled.arguments import (
    COMPLEX,
    Dense,
    Doubles,
    Ints,
    WideComplexes,
    WideComplexes2,
)
from rascil_hankel.compiled.jit import loop
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import n_minus_one
from rascil_hankel.kernels.hankel import disc_nodes, hankel_matrix, projection_matrix

_MAX_NODES = 2048


@dataclass(frozen=True)
class Recipe:
    field_rad: Array  # [axis]: the sides of the image
    anti_aliasing: Callable[[Array], Array]
    workspace: int
    oversampling: int
    max_support: int
    truncation: float  # of the peak


def determine_workspace_size(max_support: int, image_size: int, undersampling: bool) -> int:
    """The power of two that holds the largest kernel; without undersampling, the image's size."""
    least = 1 << (2 * max_support + 1).bit_length()
    return least if undersampling else max(least, image_size + image_size % 2)


def compute_aa_kernel(recipe: Recipe, x: Array) -> Array:
    """x is 1 at the edge of the field."""
    return recipe.anti_aliasing(x)


def compute_w_kernel(w: float, radius_squared: Array) -> Array:
    return np.exp(-2j * np.pi * w * n_minus_one(radius_squared))


def multiply_kernels(w_kernel: Array, aa_kernel: Array) -> Array:
    return w_kernel * aa_kernel


def compute_projection(projector: Array, image_kernel: Array) -> Array:
    """Along the diameter, from the half of it that `projector` gives."""
    half = _real_times_complex(projector, image_kernel)
    return np.r_[half[:0:-1], half[:-1]]


def pad_with_zeros(kernel: Array, oversampling: int) -> Array:
    """Along every axis, with the centre moved to index 0 for the FFT."""
    size = len(kernel)
    padded = np.zeros((size * oversampling,) * kernel.ndim, complex)
    padded[np.ix_(*[np.arange(size) - size // 2] * kernel.ndim)] = kernel
    return padded


def compute_1d_fft(padded: Array) -> Array:
    """The half with u >= 0."""
    return scipy.fft.fft(padded, overwrite_x=True)[: len(padded) // 2 + 1]


def truncate(profile: Array, truncation: float, nodes_per_cell: float) -> int:
    """The half-width in cells, beyond which the profile stays under `truncation` of its peak."""
    size = np.abs(profile)
    return max(math.ceil(np.flatnonzero(size >= truncation * size.max())[-1] / nodes_per_cell), 1)


def interpolate_2d_kernel(profile: Array, along_x: Array, along_y: Array, cubic: bool) -> Array:
    """At distances counted in the profile's nodes. The cubic is the Catmull-Rom spline."""
    kernel = np.empty((len(along_x), len(along_y)), np.complex128)
    along_x, along_y = (np.ascontiguousarray(along, float) for along in (along_x, along_y))
    _interpolate(np.ascontiguousarray(profile, complex), along_x, along_y, cubic, kernel)
    return kernel


@loop
def _interpolate(
    profile: WideComplexes, along_x: Doubles, along_y: Doubles, cubic: bool, kernel: WideComplexes2
) -> None:
    for i in range(len(along_x)):
        for j in range(len(along_y)):
            radius = math.sqrt(along_x[i] ** 2 + along_y[j] ** 2)
            node = int(radius)
            t, real, imaginary = radius - node, 0.0, 0.0
            bend = 0.5 * t * (1 - t) * cubic
            weights = -bend * (1 - t), 1 - t + bend * (2 - 3 * t), t + bend * (3 * t - 1), -bend * t
            if node + 2 < len(profile):
                for k in range(4):
                    value = profile[abs(node + k - 1)]
                    real += weights[k] * value.real
                    imaginary += weights[k] * value.imag
            kernel[i, j] = complex(real, imaginary)


@loop
def extract_kernel_cache(
    quadrant: WideComplexes2,
    taps: Ints,
    oversampling: int,
    cache: Annotated[Array, Dense(COMPLEX, 4)],
) -> None:
    """Fill `cache[offset x, offset y, tap x, tap y]`, with zeros in any spare columns.

    Offset i is (i - oversampling // 2) / oversampling of a cell.
    """
    for i in range(len(cache)):
        for row in range(len(taps)):
            line = quadrant[abs(taps[row] * oversampling - i + oversampling // 2)]
            for j in range(len(cache)):
                for column in range(len(taps)):
                    node = abs(taps[column] * oversampling - j + oversampling // 2)
                    cache[i, j, row, column] = line[node]
                for column in range(len(taps), cache.shape[3]):
                    cache[i, j, row, column] = 0


def _real_times_complex(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector.view(float).reshape(-1, 2)).view(complex)[:, 0]


class HankelKernels:
    """Algorithm 2. The kernel is that of the circle inscribed in the field."""

    def __init__(self, recipe: Recipe, largest_w: float, by_matrix: bool, cubic: bool) -> None:
        self._recipe, self._by_matrix, self._cubic = recipe, by_matrix, cubic
        radius = recipe.field_rad.min() / 2
        self._stretch = 2 * radius / recipe.field_rad  # a cell, in those of the circle
        half = recipe.workspace // 2
        rho = np.arange(half * recipe.oversampling + 1) / recipe.oversampling
        # Enough nodes to follow the screen's phase and, for the matrix, the Bessel functions'.
        phase = -2 * np.pi * largest_w * n_minus_one(radius**2)
        count = min(48 + int(phase / 2 + by_matrix * rho[-1]), _MAX_NODES + by_matrix * half)
        radii, _ = disc_nodes(count)
        self._radius_squared = (radii * radius) ** 2
        self._aa_kernel = compute_aa_kernel(recipe, radii)
        if by_matrix:
            self._transform = hankel_matrix(rho / 2, count) / 4
        else:
            self._transform = projection_matrix(np.arange(half + 1) / half, count) / (4 * half)

    def profile(self, w: float) -> Array:
        """At every oversampled node along the radius."""
        image_kernel = multiply_kernels(compute_w_kernel(w, self._radius_squared), self._aa_kernel)
        if self._by_matrix:
            return _real_times_complex(self._transform, image_kernel)
        projection = compute_projection(self._transform, image_kernel)
        return compute_1d_fft(pad_with_zeros(projection, self._recipe.oversampling))

    def quadrant(self, w: float, every: int = 1) -> tuple[Array, int]:
        """The kernel at every n-th node, and the half-width that truncation alone would leave."""
        recipe, profile = self._recipe, self.profile(w)
        wanted = truncate(profile, recipe.truncation, recipe.oversampling * self._stretch.min())
        nodes = np.arange(0, _nodes(recipe, wanted), every)
        along_x, along_y = nodes * self._stretch[:, None]
        scaled = profile * np.prod(self._stretch)
        return interpolate_2d_kernel(scaled, along_x, along_y, self._cubic), wanted


class FftKernels:
    """Algorithm 1: a 2-D FFT of the padded workspace."""

    def __init__(self, recipe: Recipe, threads: int) -> None:
        self._recipe, self._threads = recipe, threads
        x = np.arange(recipe.workspace) / (recipe.workspace / 2) - 1
        self._radius_squared = np.add.outer(*((x * side / 2) ** 2 for side in recipe.field_rad))
        self._aa_kernel = np.outer(*[compute_aa_kernel(recipe, x) / recipe.workspace] * 2)

    def quadrant(self, w: float) -> tuple[Array, int]:
        recipe = self._recipe
        kernel = multiply_kernels(compute_w_kernel(w, self._radius_squared), self._aa_kernel)
        padded = pad_with_zeros(kernel, recipe.oversampling)
        half = len(padded) // 2
        kernel = scipy.fft.fft2(padded, overwrite_x=True, workers=self._threads)
        axes = kernel[0, :half], kernel[:half, 0]
        wanted = max(truncate(line, recipe.truncation, recipe.oversampling) for line in axes)
        nodes = _nodes(recipe, wanted)
        return np.ascontiguousarray(kernel[:nodes, :nodes]), wanted


def _nodes(recipe: Recipe, support: int) -> int:
    return min(support, recipe.max_support) * recipe.oversampling + recipe.oversampling // 2 + 1
