"""Work arrays that start on a cache line, and that spare the system the clearing of fresh pages."""

import math
import weakref
from contextlib import suppress
from typing import Any

import numpy as np

from rascil_hankel.compiled.arguments import address
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

_LINE_BYTES, _PAGE_BYTES, _HUGE_PAGE_BYTES = 64, 1 << 12, 1 << 21
_FEW_THREADS = 2  # which seldom meet on a fresh page
_LEAST_REUSED_BYTES = 1 << 18  # the C library itself uses smaller blocks again
_MOST_IDLE_BYTES = 1 << 28
_MOST_WASTE = 1.3  # the size of a block, over that of the array which takes it
_GROWTH = 1.06  # the next image of a series may need a little more. Untouched pages are free.
#: Blocks whose arrays are gone, by their addresses. Each use of it is one atomic operation.
_idle: dict[int, Array] = {}
_idle_limit_bytes = _MOST_IDLE_BYTES


def aligned_empty(shape: int | tuple[int, ...], dtype: Any) -> Array:
    size = np.dtype(dtype).itemsize * (shape if isinstance(shape, int) else math.prod(shape))
    raw = np.empty(size + _LINE_BYTES, np.uint8)
    start = -address(raw) % _LINE_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)


def work_array(shape: int | tuple[int, ...], dtype: Any, team: Team) -> Array:
    """As `aligned_empty`. When it and its views are gone, its memory serves a later one."""
    size = np.dtype(dtype).itemsize * (shape if isinstance(shape, int) else math.prod(shape))
    if size < _LEAST_REUSED_BYTES:
        return aligned_empty(shape, dtype)
    block = _idle_block(size)
    if block is None:
        _idle.clear()  # so that it does not add to the peak
        block = aligned_empty(int(_GROWTH * size), np.uint8)
        claim_pages(block[:size], team)
    # NumPy makes this the base of all its views, since its own base is no array.
    owner = np.frombuffer(block.data, dtype, size // np.dtype(dtype).itemsize)
    weakref.finalize(owner, _keep, block).atexit = False
    return owner.reshape(shape)


def limit_idle_memory(most_bytes: int) -> None:
    """For a user who bounds what is kept between calls."""
    global _idle_limit_bytes
    _idle_limit_bytes = min(most_bytes, _MOST_IDLE_BYTES)
    if idle_bytes() > _idle_limit_bytes:
        _idle.clear()


def idle_bytes() -> int:
    return sum(map(len, _idle.copy().values()))


def _idle_block(size: int) -> Array | None:
    for block in sorted(_idle.copy().values(), key=len):
        if size <= len(block) <= _MOST_WASTE * size:
            with suppress(KeyError):  # another thread has taken it
                return _idle.pop(address(block))
    return None


def _keep(block: Array) -> None:
    if len(block) + idle_bytes() <= _idle_limit_bytes:
        _idle[address(block)] = block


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
