"""The cost model, in nanoseconds on one core. Only the ratios steer a choice."""

import math

import numpy as np

from rascil_hankel.tuned.planning.axes import Axis

#: One radial design, beside which a smaller gain is not worth seeking.
DESIGN_NS = 15e6
SAMPLE_NS = 22.0  # the way to a batch
TERM_NS = 0.4  # one term of a series on one vector
_FFT_NS = 0.15  # one cell through one factor of two
_PIXEL_NS = 1.3  # the screen, and the memory behind it
_STACK_NS = 6e5  # the Python around a stack


def width(dtype: type) -> float:
    """The factor on the cost of a vector."""
    return np.dtype(dtype).itemsize / 4


def stack(x: Axis, y: Axis, u_most: float, dtype: type) -> float:
    """Both halves of the FFT, and the screen."""
    columns = min(x.size, 1.2 * u_most * x.padded_side + 48)
    lines = columns * y.size * math.log2(2 * y.size) + y.count * x.size * math.log2(2 * x.size)
    return _STACK_NS + width(dtype) * (lines * _FFT_NS + (x.count + columns) * y.count * _PIXEL_NS)
