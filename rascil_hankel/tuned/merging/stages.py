"""A plan's merging: first of times, then of channels."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rascil_hankel.compiled.buffers import aligned_zeros
from rascil_hankel.compiled.jit import any_layout, loop
from rascil_hankel.compiled.simd import PAIRS, padded_columns
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.stopwatch import Stopwatch
from rascil_hankel.tuned.merging import loops
from rascil_hankel.tuned.merging.channels import ChannelLevel, channel_table, merge_channels
from rascil_hankel.tuned.merging.loops import CHAINS, ChannelTask, Scratch, TimeTask
from rascil_hankel.tuned.merging.skeleton import Terms
from rascil_hankel.tuned.merging.times import TimeLevel, merge_times
from rascil_hankel.tuned.merging.tracks import Labels
from rascil_hankel.tuned.stages.staging import Data

_SLICE_SAMPLES = 1 << 20
_TIME_LANES = 40  # so that a bundle stays in the first cache

Oriented = Callable[[Array], Array]


class Merging:
    """`uvw_m`, `mask` and `channels` describe what is left to grid."""

    def __init__(
        self,
        uvw_m: Array,
        per_metre: Array,
        mask: Array,
        labels: Labels,
        terms: Terms,
        stopwatch: Stopwatch,
    ) -> None:
        self._stopwatch, counts = stopwatch, _samples_in_rows(mask, terms.team)
        time_levels, self.uvw_m = merge_times(uvw_m, per_metre, counts, labels, terms)
        self._times = _Times(time_levels, per_metre, mask)
        self.mask = mask
        if time_levels:
            self.mask = np.broadcast_to(True, (len(self.uvw_m), len(per_metre)))
            counts = _samples_in_rows(self.mask, terms.team)
        levels = merge_channels(self.uvw_m, per_metre, counts, terms)
        self._channels = _Channels(levels, per_metre, self.mask)
        self.channels = channel_table(per_metre, len(self.uvw_m), levels)

    @property
    def values(self) -> int:
        """The complex numbers that a call holds for each plane."""
        return self._times.values + self._channels.values

    @property
    def takes_all(self) -> bool:
        """Whether every sample passes through it."""
        return bool(self._times.values)

    def merge(self, data: Data, team: Team) -> tuple[Data, float]:
        """What is left to grid, and the summed size of the weighted values that it replaces."""
        given, left = self._chain(data)
        with self._stopwatch("merging"):
            all_size, merged_size = self._times.merge(given, team), self._channels.merge(left, team)
        return left, all_size if self.takes_all else merged_size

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
        return given, Data(vis, ones, 1.0, np.zeros(0), left.nodes)


def _samples_in_rows(mask: Array, team: Team) -> Array:
    if not mask.strides[1] or not mask.size:
        each = mask[:1] if not mask.strides[0] else mask
        return np.broadcast_to(each[:, :1].sum(1, np.int32) * mask.shape[1], len(mask))
    counts = np.empty(len(mask), np.int32)
    parts = team.slices(len(mask), len(mask))
    team.map(
        lambda rows: _count(np.ascontiguousarray(mask[rows]).view(np.uint8), counts[rows]), parts
    )
    return counts


@loop
def _count(mask: Array, counts: Array) -> None:
    for row in range(len(mask)):
        count = 0
        for channel in range(mask.shape[1]):
            count += mask[row, channel] != 0
        counts[row] = count


class _Stage(ABC):
    values: int  # its nodes

    def __init__(self, levels: list[Any], per_metre: Array, mask: Array) -> None:
        self._levels, self._per_metre, self._shape = levels, per_metre, mask.shape
        # The caller may change the mask later. An axis that is broadcast need not be copied.
        own = tuple(slice(None if stride and levels else 1) for stride in mask.strides)
        self._mask = mask[own].copy()

    def merge(self, data: Data, team: Team) -> float:
        return sum(self._run(self._loops()[0], np.asarray, data, team))

    def expand(self, data: Data, team: Team) -> None:
        self._run(self._loops()[1], np.transpose, data, team)

    def _run(
        self, work: Callable[..., Any], oriented: Oriented, data: Data, team: Team
    ) -> list[Any]:
        if not self._levels:
            return []
        dtype, mask = data.nodes.real.dtype, any_layout(np.broadcast_to(self._mask, self._shape))

        def padded(factors: Array) -> Array:
            matrix = oriented(factors)
            whole = np.zeros((len(matrix) + -len(matrix) % CHAINS, matrix.shape[1]), dtype)
            whole[: len(matrix)] = matrix
            return whole

        def run(job: tuple[Any, int, int]) -> Any:
            task, members, lanes = job
            line = aligned_zeros((members + CHAINS, lanes, 2), dtype)
            return work(task, data, mask, Scratch(line, np.zeros(lanes)))

        return team.map(run, self._tasks(padded, data.vis.shape[3], team))

    @abstractmethod
    def _loops(self) -> tuple[Callable[..., float], Callable[..., None]]:
        """To merge, and to expand."""

    @abstractmethod
    def _tasks(self, padded: Oriented, planes: int, team: Team) -> Iterator[tuple[Any, int, int]]:
        """Each with the members and the lanes of its line."""


class _Times(_Stage):
    def __init__(self, levels: list[TimeLevel], per_metre: Array, mask: Array) -> None:
        super().__init__(levels, per_metre, mask)
        self.values = len(per_metre) * sum(len(rows) * len(matrix) for rows, matrix in levels)

    def _loops(self) -> tuple[Callable[..., float], Callable[..., None]]:
        return loops.merge_times, loops.expand_times

    def _tasks(self, padded: Oriented, planes: int, team: Team) -> Iterator[tuple[Any, int, int]]:
        width, done = len(self._per_metre), 0
        channels = width if width * planes <= _TIME_LANES else max(32 // planes, 1)
        tracks = max(_TIME_LANES // (width * planes), 1)
        lanes = padded_columns(tracks * channels * planes)
        for rows, factors in self._levels:
            matrix, members = padded(factors), rows.shape[1]
            for part in team.slices(len(rows), _SLICE_SAMPLES // (members * width)):
                first = done + part.start * len(factors)
                yield (
                    TimeTask(rows[part], first, tracks, channels, self._per_metre, matrix),
                    members,
                    lanes,
                )
            done += len(rows) * len(factors)


class _Channels(_Stage):
    def __init__(self, levels: list[ChannelLevel], per_metre: Array, mask: Array) -> None:
        super().__init__(levels, per_metre, mask)
        self.values = sum(len(level.rows) * len(level.nodes) for level in levels)

    def _loops(self) -> tuple[Callable[..., float], Callable[..., None]]:
        return loops.merge_channels, loops.expand_channels

    def _tasks(self, padded: Oriented, planes: int, team: Team) -> Iterator[tuple[Any, int, int]]:
        done = 0
        for level in self._levels:
            rows, row_nodes, before = level.rows, len(level.nodes), done
            for members, factors in level.bundles:
                shared = row_nodes, self._per_metre, padded(factors)
                for part in team.slices(len(rows), _SLICE_SAMPLES // len(members)):
                    first = before + part.start * row_nodes
                    yield ChannelTask(rows[part], members, first, *shared), len(members), PAIRS
                before += len(factors)
            done += len(rows) * row_nodes
