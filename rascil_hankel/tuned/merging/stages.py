"""A plan's merging: first of times, then of channels."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rascil_hankel.compiled.buffers import aligned_empty
from rascil_hankel.compiled.jit import any_layout
from rascil_hankel.compiled.simd import PAIRS
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.stopwatch import Stopwatch
from rascil_hankel.tuned.merging import loops
from rascil_hankel.tuned.merging.channels import channel_table, merge_channels
from rascil_hankel.tuned.merging.loops import CHAINS, LANE, Task
from rascil_hankel.tuned.merging.skeleton import Level
from rascil_hankel.tuned.merging.times import merge_times, node_rows
from rascil_hankel.tuned.stages.staging import Data

_SLICE_SAMPLES = 1 << 20


class Merging:
    """`uvw_m`, `mask` and `channels` describe what is left to grid."""

    def __init__(
        self,
        uvw_m: Array,
        per_metre: Array,
        mask: Array,
        reach: Array,
        epsilon: float,
        stopwatch: Stopwatch,
    ) -> None:
        self._stopwatch = stopwatch
        levels = merge_times(uvw_m, per_metre, mask, reach, epsilon)
        self._times = _Stage(levels, mask, len(per_metre))
        self.uvw_m, self.mask = node_rows(levels, uvw_m, mask) if levels else (uvw_m, mask)
        levels = merge_channels(self.uvw_m, per_metre, self.mask, reach, epsilon)
        self._channels = _Stage(levels, self.mask, 1)
        self.channels = channel_table(per_metre, len(self.uvw_m), levels)

    @property
    def values(self) -> int:
        """The complex numbers that a call holds for each plane."""
        return self._times.values + self._channels.values

    def invert(
        self, data: Data, team: Team, grid: Callable[[Data], tuple[Array, float]]
    ) -> tuple[Array, float]:
        """`grid`'s image of what is left, and the summed size of the caller's weighted values."""
        given, left = self._chain(data)
        with self._stopwatch("merging"):
            all_size, merged_size = self._times.merge(given, team), self._channels.merge(left, team)
        image, size = grid(left)
        return image, all_size if self._times.values else merged_size + size

    def predict(self, data: Data, team: Team, degrid: Callable[[Data], None]) -> None:
        given, left = self._chain(data)
        degrid(left)
        with self._stopwatch("merging"):
            self._channels.expand(left, team)
            self._times.expand(given, team)

    def _chain(self, data: Data) -> tuple[Data, Data]:
        """Each stage's data, with zeros for its nodes in the type of `data.nodes`."""
        given, left = (
            data._replace(nodes=np.zeros((stage.values, data.vis.shape[3]), data.nodes.dtype))
            for stage in (self._times, self._channels)
        )
        if not self._times.values:
            return given, left
        rows = given.nodes.reshape(*self.mask.shape, -1)
        ones = any_layout(np.broadcast_to(np.ones((), rows.real.dtype), rows.shape))
        vis = rows[None] if data.vis.flags.writeable else any_layout(rows)  # as compiled already
        return given, Data(vis, ones, 1.0, left.nodes)


class _Stage:
    """Levels whose members are each `width` channels wide."""

    def __init__(self, levels: list[Level], mask: Array, width: int) -> None:
        self._levels, self._width, self._shape = levels, width, mask.shape
        self.values = width * sum(len(level.rows) * len(level.nodes) for level in levels)
        # The caller may change the mask later. An axis that is broadcast need not be copied.
        own = tuple(slice(None if stride and levels else 1) for stride in mask.strides)
        self._mask = mask[own].copy()

    def merge(self, data: Data, team: Team) -> float:
        return sum(self._each_bundle(loops.merge, np.asarray, data, team))

    def expand(self, data: Data, team: Team) -> None:
        self._each_bundle(loops.expand, np.transpose, data, team)

    def _each_bundle(
        self, loop: Callable[..., Any], oriented: Callable[[Array], Array], data: Data, team: Team
    ) -> list[Any]:
        dtype, tasks, done = data.nodes.real.dtype, [], 0
        for level in self._levels:
            places = done + len(level.nodes) * np.arange(len(level.rows))
            done += len(level.nodes) * len(level.rows)
            for members, factors in level.bundles:
                matrix = oriented(factors)
                padded = np.zeros((len(matrix) + -len(matrix) % CHAINS, matrix.shape[1]), dtype)
                padded[: len(matrix)] = matrix
                parts = team.slices(len(places), _SLICE_SAMPLES // (len(members) * self._width))
                tasks += [
                    Task(level.rows[p], places[p], self._width, members, padded) for p in parts
                ]
                places = places + len(factors)
        mask = any_layout(np.broadcast_to(self._mask, self._shape))

        def work(task: Task) -> Any:
            line = aligned_empty((len(task.members) + CHAINS, PAIRS, 2), dtype)
            line.fill(0)
            return loop(task, data, mask, line, np.empty(PAIRS, LANE))

        return team.map(work, tasks)
