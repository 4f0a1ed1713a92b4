"""Work arrays that start on a cache line, so that no aligned vector straddles two."""

import math
from typing import Any

import numpy as np

from rascil_hankel.compiled.arguments import address
from rascil_hankel.core.arrays import Array

_LINE_BYTES = 64


def aligned_empty(shape: int | tuple[int, ...], dtype: Any) -> Array:
    size = np.dtype(dtype).itemsize * (shape if isinstance(shape, int) else math.prod(shape))
    raw = np.empty(size + _LINE_BYTES, np.uint8)
    start = -address(raw) % _LINE_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned_copy(array: Array) -> Array:
    copy = aligned_empty(array.shape, array.dtype)
    copy[...] = array
    return copy


def start_of(buffer: Array, shape: tuple[int, ...]) -> Array:
    return buffer[: math.prod(shape)].reshape(shape)
