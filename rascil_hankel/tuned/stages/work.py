"""The work of every stack, in flat tables: its pieces, and its strips."""

from typing import Annotated, NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Dense, Ints
from rascil_hankel.compiled.jit import inline
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.stages.index import Runs, Segments

#: `w` is its screen's, in wavelengths. `ring` is the most tiles that it has in use at once, and
#: each has `height` rows. The others are a `StackFrame`'s, and the range of its strips.
_COUNTS = "origin", "reach", "halo", "side", "height", "ring", "first_strip", "strips"
STACK = np.dtype([("w", "f8"), *((name, "i8") for name in _COUNTS)])
Stacks = Annotated[Array, Dense(STACK)]


class Pieces(NamedTuple):
    """Shares of the samples, each with a private tile, in order of stack and of tile along u."""

    runs: Runs
    segments: Segments
    first_segment: Ints  # [piece + 1]


class Strips(NamedTuple):
    """Columns of 8 cells in u that hold data."""

    first_column: Ints  # [strip], counted from the halo of tile 0
    first_piece: Ints  # [strip]: of those whose tiles cross it
    end_piece: Ints
    left: Ints  # [piece]: its tile's first column
    top: Ints  # [piece]: where its tile begins in the FFT along v


@inline
def tile_reals(stack: np.void, planes: int) -> int:
    return 2 * planes * stack["side"] * stack["height"]


@inline
def tile_start(stack: np.void, planes: int, piece: int) -> int:
    """A stack's tiles lie in a ring."""
    return piece % stack["ring"] * tile_reals(stack, planes)
