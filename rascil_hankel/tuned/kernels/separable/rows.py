"""A separable stamp on one grid, for some of its columns: a whole vector of them, or a quad.

    spread_down:   cells[row j] += line taps[j]
    summed_down:   line sum_j cells[row j] taps[j]

`line` holds the taps along u, each twice, and `taps` those along v.
"""

from rascil_hankel.compiled.jit import inline
from rascil_hankel.compiled.simd import PAIRS, QUAD, Vector, load_as, look_up, opaque, store
from rascil_hankel.core.arrays import Array


@inline
def spread_down(
    cells: Array, at: int, pitch: int, line: Vector, taps: Array, tap: int, support: int
) -> None:
    end = tap + support
    while tap < end:
        store(cells, at, load_as(line, cells, at) + line * look_up(taps, tap))
        at, tap = at + pitch, opaque(tap + 1)


@inline
def summed_down(
    cells: Array, at: int, pitch: int, line: Vector, taps: Array, tap: int, support: int
) -> Vector:
    end, down = tap + support, load_as(line, cells, at) * look_up(taps, tap)
    at, tap = at + pitch, tap + 1
    while tap < end:
        down = down + load_as(line, cells, at) * look_up(taps, tap)
        at, tap = at + pitch, opaque(tap + 1)
    return down * line


@inline
def in_whole_vectors(support: int) -> int:
    """The columns of a stamp that go 8 at a time. Up to four more go as a quad."""
    return (support + QUAD - 1) // PAIRS * PAIRS
