"""Work arrays that start on a cache line, and whose fresh pages each have one first writer."""

import math
from typing import Any

import numpy as np

from rascil_hankel.compiled.arguments import address
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

_LINE_BYTES, _PAGE_BYTES, _HUGE_PAGE_BYTES = 64, 1 << 12, 1 << 21
_FEW_THREADS = 2  # which seldom meet on a fresh page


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


def claim_pages(array: Array, team: Team) -> Array:
    """Write a zero to each page of a contiguous array that holds only zeros, or nothing yet.

    When several threads fault on one huge page, the kernel clears a page for each and keeps only
    one. Here each huge page has a single first writer.
    """
    if team.size <= _FEW_THREADS or array.nbytes < 2 * _HUGE_PAGE_BYTES:
        return array
    raw = array.reshape(-1).view(np.uint8)
    lead = address(raw) % _HUGE_PAGE_BYTES

    def claim(huge_pages: slice) -> None:
        first = max(huge_pages.start * _HUGE_PAGE_BYTES - lead, 0)
        end = huge_pages.stop * _HUGE_PAGE_BYTES - lead
        raw[first:end:_PAGE_BYTES] = 0

    team.map(claim, team.slices(math.ceil((lead + len(raw)) / _HUGE_PAGE_BYTES)))
    return array
