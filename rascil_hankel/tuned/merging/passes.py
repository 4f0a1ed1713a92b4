"""The levels of times, or of channels, as tasks for the compiled loops."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from rascil_hankel.compiled.arguments import scratch
from rascil_hankel.compiled.jit import Loop
from rascil_hankel.compiled.schedule import Schedule, Step
from rascil_hankel.compiled.simd import PAIRS, padded_columns
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.merging import loops
from rascil_hankel.tuned.merging.channels import ChannelLevel
from rascil_hankel.tuned.merging.loops import CHAINS, ChannelTask, Factors, Scratch, TimeTask
from rascil_hankel.tuned.merging.times import TimeLevel
from rascil_hankel.tuned.stages.staging import Data

_ITEM_SAMPLES = 1 << 16
_TIME_LANES = 40  # so that a bundle stays in the first cache

#: Each with the members and the lanes of its line.
Tasks = Iterator[tuple[Any, int, int]]


class _Passes(ABC):
    """Each pass returns the summed size of the weighted values that it has merged."""

    nodes: int
    _stages: ClassVar[dict[str, Loop]]

    def __init__(self, levels: list[Any], per_metre: Array, mask: Array, team: Team) -> None:
        self.levels, self._per_metre, self._shape = levels, per_metre, mask.shape
        if levels:
            # The caller may change the mask later. An axis that is broadcast need not be copied.
            given = mask[tuple(slice(None if stride else 1) for stride in mask.strides)]
            self._mask = np.empty(given.shape, bool)
            team.map(lambda rows: np.copyto(self._mask[rows], given[rows]), team.slices(len(given)))

    def merge(self, data: Data, team: Team) -> float:
        return self._run("merge", data, team)

    def expand(self, data: Data, team: Team) -> float:
        return self._run("expand", data, team)

    def reweigh(self, data: Data, team: Team) -> float:
        return self._run("reweigh", data, team)

    def _run(self, name: str, data: Data, team: Team) -> float:
        if not self.levels:
            return 0.0
        mask, steps = np.broadcast_to(self._mask, self._shape), []
        for task, members, lanes in self._tasks(data.nodes.real.dtype.type, data.vis.shape[2]):
            work = Scratch(line=scratch(members + CHAINS, lanes, 2), turns=scratch(lanes))
            bound = self._stages[name].bind(team.size, task, data, mask, work)
            steps.append(Step("merging", bound, -(-len(task.rows) // task.in_item), waits=False))
        return Schedule(steps).run(team)

    @abstractmethod
    def _tasks(self, dtype: type, planes: int) -> Tasks: ...


class TimePasses(_Passes):
    _stages = loops.TIME_STAGES

    def __init__(self, levels: list[TimeLevel], per_metre: Array, mask: Array, team: Team) -> None:
        super().__init__(levels, per_metre, mask, team)
        self.nodes = len(per_metre) * sum(len(rows) * len(matrix) for rows, matrix in levels)

    def _tasks(self, dtype: type, planes: int) -> Tasks:
        width, done = len(self._per_metre), 0
        channels = width if width * planes <= _TIME_LANES else max(32 // planes, 1)
        tracks = max(_TIME_LANES // (width * planes), 1)
        for rows, matrix in self.levels:
            task = TimeTask(
                rows,
                first_node=done,
                tracks=tracks,
                channels=channels,
                per_metre=self._per_metre,
                factors=Factors.of(matrix, dtype),
                in_item=tracks * (_ITEM_SAMPLES // (tracks * rows.shape[1] * width) + 1),
            )
            yield task, rows.shape[1], padded_columns(tracks * channels * planes)
            done += len(rows) * len(matrix)


class ChannelPasses(_Passes):
    _stages = loops.CHANNEL_STAGES

    def __init__(
        self, levels: list[ChannelLevel], per_metre: Array, mask: Array, team: Team
    ) -> None:
        super().__init__(levels, per_metre, mask, team)
        self.nodes = sum(len(level.rows) * len(level.nodes) for level in levels)

    def _tasks(self, dtype: type, planes: int) -> Tasks:
        done = 0
        for level in self.levels:
            row_nodes, first_node = len(level.nodes), done
            for members, matrix in level.bundles:
                task = ChannelTask(
                    level.rows,
                    channels=members,
                    span=(int(members.min()), int(members.max()) + 1),
                    first_node=first_node,
                    row_nodes=row_nodes,
                    per_metre=self._per_metre,
                    factors=Factors.of(matrix, dtype),
                    in_item=PAIRS * (_ITEM_SAMPLES // (PAIRS * len(members)) + 1),
                )
                yield task, len(members), PAIRS
                first_node += len(matrix)
            done += len(level.rows) * row_nodes
