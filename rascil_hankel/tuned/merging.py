"""The rows that a plan merges: their channels to nodes, and back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.buffers import aligned_empty
from rascil_hankel.compiled.jit import any_layout
from rascil_hankel.compiled.simd import PAIRS
from rascil_hankel.compiled.threads import Team
from rascil_hankel.gridding.merge import CHAINS, expand, merge
from rascil_hankel.gridding.samples import Channels
from rascil_hankel.gridding.staging import Data
from rascil_hankel.planning.merging import Level

_SLICE_ROWS = 1 << 14


class Merging:
    def __init__(self, levels: list[Level], channels: Channels, mask: Array, dtype: type) -> None:
        self._levels, self._channels, self._dtype = levels, channels, dtype
        # The caller may change the mask later. An axis that is broadcast need not be copied.
        own = tuple(slice(None if stride else 1) for stride in mask.strides)
        self._mask = mask[own].copy() if levels else np.ones((1, 1), bool)
        self._shape = mask.shape

    def arrays(self) -> list[Array]:
        blocks = (array for level in self._levels for block in level.blocks for array in block)
        return [self._mask, *(level.rows for level in self._levels), *blocks]

    def work_bytes(self, planes: int) -> int:
        return 2 * np.dtype(self._dtype).itemsize * self._channels.nodes * planes

    def zeros(self, planes: int) -> Array:
        return np.zeros((self._channels.nodes, planes), np.result_type(self._dtype, np.complex64))

    def merge(self, data: Data, team: Team) -> float:
        """Returns the summed size of the weighted visibilities."""
        return sum(self._each_block(merge, np.asarray, data, team))

    def expand(self, data: Data, team: Team) -> None:
        self._each_block(expand, np.transpose, data, team)

    def _each_block(
        self, stage: Callable[..., Any], oriented: Callable[[Array], Array], data: Data, team: Team
    ) -> list[Any]:
        mask, tasks = any_layout(np.broadcast_to(self._mask, self._shape)), []
        for level, first in zip(self._levels, self._channels.edges[1:], strict=False):
            parts = team.slices(len(level.rows), _SLICE_ROWS)
            for block in level.blocks:
                matrix = oriented(block.matrix).astype(self._dtype, order="C")
                matrix = np.pad(matrix, ((0, -len(matrix) % CHAINS), (0, 0)))
                tasks += [(level.rows[part], block.channels, matrix, first) for part in parts]
                first += len(block.matrix)

        def work(task: tuple[Array, Array, Array, int]) -> Any:
            rows, channels, matrix, first = task
            line = aligned_empty((len(channels) + CHAINS, PAIRS, 2), self._dtype)
            line.fill(0)
            places = self._channels.places[rows] + first
            return stage(data, mask, rows, channels, np.ascontiguousarray(matrix), places, line)

        return team.map(work, tasks)
