"""Clearing consecutive reals in memory, and fetching them ahead of their use."""

from rascil_hankel.compiled.jit import inline, inner
from rascil_hankel.compiled.simd import LANES, address_of, is_single, like, prefetch, store
from rascil_hankel.core.arrays import Array

_CACHE_LINE_BYTES = 64


@inner
def clear(line: Array, count: int) -> None:
    """Zero the first `count` vectors."""
    for at in range(count):
        store(line, at * LANES, like(line, 0))


@inline
def prefetch_reals(array: Array, offset: int, count: int) -> None:
    """Start to bring `count` reals into cache. They may lie beyond the array."""
    itemsize = 4 if is_single(array) else 8
    start = address_of(array) + offset * itemsize
    for byte in range(0, count * itemsize, _CACHE_LINE_BYTES):
        prefetch(start + byte)
