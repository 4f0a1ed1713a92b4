"""The levels of times, or of channels, as tasks for the compiled loops."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np

from rascil_hankel.compiled.buffers import aligned_zeros
from rascil_hankel.compiled.jit import any_layout
from rascil_hankel.compiled.simd import PAIRS, padded_columns
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.merging import loops
from rascil_hankel.tuned.merging.channels import ChannelLevel
from rascil_hankel.tuned.merging.loops import CHAINS, ChannelTask, Factors, Scratch, TimeTask
from rascil_hankel.tuned.merging.times import TimeLevel
from rascil_hankel.tuned.stages.staging import Data

_SLICE_SAMPLES = 1 << 20
_TIME_LANES = 40  # so that a bundle stays in the first cache

#: Each with the members and the lanes of its line.
Tasks = Iterator[tuple[Any, int, int]]


class _Passes(ABC):
    """Each pass returns the summed size of the weighted values that it has merged."""

    nodes: int
    _loops: ClassVar[dict[str, Callable[..., float]]]

    def __init__(self, levels: list[Any], per_metre: Array, mask: Array) -> None:
        self.levels, self._per_metre, self._shape = levels, per_metre, mask.shape
        # The caller may change the mask later. An axis that is broadcast need not be copied.
        own = tuple(slice(None if stride and levels else 1) for stride in mask.strides)
        self._mask = mask[own].copy()

    def merge(self, data: Data, team: Team) -> float:
        return self._run("merge", data, team)

    def expand(self, data: Data, team: Team) -> float:
        return self._run("expand", data, team)

    def reweigh(self, data: Data, team: Team) -> float:
        return self._run("reweigh", data, team)

    def _run(self, name: str, data: Data, team: Team) -> float:
        if not self.levels:
            return 0.0
        dtype, mask = (
            data.nodes.real.dtype.type,
            any_layout(np.broadcast_to(self._mask, self._shape)),
        )

        def run(job: tuple[Any, int, int]) -> float:
            task, members, lanes = job
            line = aligned_zeros((members + CHAINS, lanes, 2), dtype)
            return self._loops[name](task, data, mask, Scratch(line, np.zeros(lanes)))

        return sum(team.map(run, self._tasks(dtype, data.vis.shape[3], team)))

    @abstractmethod
    def _tasks(self, dtype: type, planes: int, team: Team) -> Tasks: ...


class TimePasses(_Passes):
    _loops: ClassVar = {
        "merge": loops.merge_times,
        "expand": loops.expand_times,
        "reweigh": loops.reweigh_times,
    }

    def __init__(self, levels: list[TimeLevel], per_metre: Array, mask: Array) -> None:
        super().__init__(levels, per_metre, mask)
        self.nodes = len(per_metre) * sum(len(rows) * len(matrix) for rows, matrix in levels)

    def _tasks(self, dtype: type, planes: int, team: Team) -> Tasks:
        width, done = len(self._per_metre), 0
        channels = width if width * planes <= _TIME_LANES else max(32 // planes, 1)
        tracks = max(_TIME_LANES // (width * planes), 1)
        lanes = padded_columns(tracks * channels * planes)
        for rows, matrix in self.levels:
            shared = tracks, channels, self._per_metre, Factors.of(matrix, dtype)
            for part in team.slices(len(rows), _SLICE_SAMPLES // (rows.shape[1] * width)):
                yield (
                    TimeTask(rows[part], done + part.start * len(matrix), *shared),
                    rows.shape[1],
                    lanes,
                )
            done += len(rows) * len(matrix)


class ChannelPasses(_Passes):
    _loops: ClassVar = {
        "merge": loops.merge_channels,
        "expand": loops.expand_channels,
        "reweigh": loops.reweigh_channels,
    }

    def __init__(self, levels: list[ChannelLevel], per_metre: Array, mask: Array) -> None:
        super().__init__(levels, per_metre, mask)
        self.nodes = sum(len(level.rows) * len(level.nodes) for level in levels)

    def _tasks(self, dtype: type, planes: int, team: Team) -> Tasks:
        done = 0
        for level in self.levels:
            rows, row_nodes, before = level.rows, len(level.nodes), done
            for members, matrix in level.bundles:
                span = int(members.min()), int(members.max()) + 1
                shared = row_nodes, self._per_metre, Factors.of(matrix, dtype)
                for part in team.slices(len(rows), _SLICE_SAMPLES // len(members)):
                    first = before + part.start * row_nodes
                    yield (
                        ChannelTask(rows[part], members, span, first, *shared),
                        len(members),
                        PAIRS,
                    )
                before += len(matrix)
            done += len(rows) * row_nodes
