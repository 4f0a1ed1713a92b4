"""The time that a sample and a stack will take, from the constants of `core.costs`."""

import math

import numpy as np

from rascil_hankel.core import costs
from rascil_hankel.tuned.planning.axes import Axis
from rascil_hankel.tuned.planning.field import Field
from rascil_hankel.tuned.stages.fft import point_ns

#: Below this epsilon a plan is likely to work in double precision.
SINGLE_EPSILON = 1e-5
_DOUBLE_SAMPLE_FACTOR = 3  # for wider vectors and wider kernels
_SPARE_COLUMNS = 48  # for the tiles' halos and their rounding to strips


def precision_factor(dtype: type) -> float:
    """The cost of a vector, over that in single precision."""
    return np.dtype(dtype).itemsize / 4


def likely_sample_ns(field: Field, epsilon: float) -> float:
    """The cost of one sample, before a kernel has been chosen."""
    if field.w_term and not field.is_smooth:
        single_ns = costs.HORIZON_SAMPLE_NS
    elif field.w_term and field.is_wide:
        single_ns = costs.WIDE_SAMPLE_NS
    else:
        single_ns = costs.NARROW_SAMPLE_NS
    return single_ns * (1 if epsilon >= SINGLE_EPSILON else _DOUBLE_SAMPLE_FACTOR)


def stack_ns(x: Axis, y: Axis, u_most: float, dtype: type) -> float:
    """The cost of one stack: both halves of its FFT, and its screen."""
    columns = min(x.size, 1.2 * u_most * x.padded_side + _SPARE_COLUMNS)
    along_v_ns = columns * y.size * point_ns(y.size)
    along_u_ns = y.count * x.size * point_ns(x.size)
    screen_ns = (x.count + columns) * y.count * costs.SCREEN_PIXEL_NS
    return costs.STACK_WAIT_NS + precision_factor(dtype) * (along_v_ns + along_u_ns + screen_ns)


def stacks_of_a_sample(turns: float, epsilon: float, most: int) -> int:
    """The terms of a Chebyshev series in w that meet epsilon, or else a kernel's support."""
    error = 2.0
    for terms in range(1, most):
        error *= math.pi * turns / 4 / terms
        if error < epsilon:
            return terms
    return most
