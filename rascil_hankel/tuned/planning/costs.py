"""The cost model, in nanoseconds on one core. Only the ratios steer a choice."""

import numpy as np

from rascil_hankel.tuned.planning.axes import Axis
from rascil_hankel.tuned.planning.field import Field
from rascil_hankel.tuned.stages.fft import point_ns

#: One radial design, beside which a smaller gain is not worth seeking.
DESIGN_NS = 15e6
SAMPLE_NS = 16.0  # the way to a batch
TERM_NS = 0.4  # one term of a series on one vector
_PIXEL_NS = 0.6  # the screen, and the memory behind it
_STACK_NS = 2e4  # the threads' waits within a stack


def width(dtype: type) -> float:
    """The factor on the cost of a vector."""
    return np.dtype(dtype).itemsize / 4


def likely_sample(field: Field, epsilon: float) -> float:
    """Before a kernel is chosen."""
    if field.w_term and not field.is_smooth:
        single_ns = 250.0  # for several stacks
    else:
        single_ns = 100.0 if field.w_term and field.is_wide else 40.0
    return single_ns * (1 if epsilon >= 1e-5 else 3)


def stack(x: Axis, y: Axis, u_most: float, dtype: type) -> float:
    """Both halves of the FFT, and the screen."""
    columns = min(x.size, 1.2 * u_most * x.padded_side + 48)
    lines = columns * y.size * point_ns(y.size) + y.count * x.size * point_ns(x.size)
    return _STACK_NS + width(dtype) * (lines + (x.count + columns) * y.count * _PIXEL_NS)
