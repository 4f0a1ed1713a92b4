"""The cost model, in nanoseconds on one core. Only the ratios steer a choice."""

import math

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.simd import PAIRS
from rascil_hankel.kernels.bundle import padded_columns
from rascil_hankel.kernels.footprints import footprint
from rascil_hankel.planning.axes import Axis

#: One radial design, beside which a smaller gain is not worth seeking.
DESIGN_NS = 15e6
_SAMPLE_NS = 22.0
_TERM_NS = 0.4  # one term of a series on one vector
_RADIAL_VECTOR_NS = 2.6  # its argument, and its stamp on the tile
_STAMP_NS = 1.2  # one vector of a separable kernel
_FFT_NS = 0.15  # one cell through one factor of two
_PIXEL_NS = 1.3  # the screen, and the memory behind it
_STACK_NS = 6e5  # the Python around a stack


def _width(dtype: type) -> float:
    return np.dtype(dtype).itemsize / 4


def radial_sample(radii: Array, terms: Array, dtype: type) -> Array:
    vectors = 4 * np.array([len(footprint(radius)) for radius in radii])
    return _SAMPLE_NS + _width(dtype) * vectors * (terms * _TERM_NS + _RADIAL_VECTOR_NS)


def separable_sample(support: int, dtype: type) -> float:
    """On one plane."""
    vectors = support * padded_columns(support) // PAIRS
    return _SAMPLE_NS + _width(dtype) * (vectors * _STAMP_NS + 3 * support * _TERM_NS)


def stack(x: Axis, y: Axis, u_most: float, dtype: type) -> float:
    """Both halves of the FFT, and the screen."""
    columns = min(x.size, 1.2 * u_most * x.padded_side + 48)
    lines = columns * y.size * math.log2(2 * y.size) + y.count * x.size * math.log2(2 * x.size)
    return _STACK_NS + _width(dtype) * (lines * _FFT_NS + (x.count + columns) * y.count * _PIXEL_NS)
