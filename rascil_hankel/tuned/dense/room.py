"""A design's memory, with its transforms bound to it. The last few are kept for later calls."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from rascil_hankel.compiled.buffers import aligned_empty
from rascil_hankel.compiled.schedule import Schedule
from rascil_hankel.compiled.threads import Team
from rascil_hankel.tuned.dense.design import DenseDesign
from rascil_hankel.tuned.dense.stamps import make_batch

_MOST_IDLE = 2
_ALONE = Team()


class Room:
    """For one call at a time."""

    def __init__(self, design: DenseDesign) -> None:
        self._design, stack_transforms = design, design.stack_transforms
        reals = max(stack_transforms.workspace_reals(1), design.interpolation.workspace_reals(1))
        self._workspace = aligned_empty(reals, np.float64)
        self._coarse = aligned_empty(stack_transforms.coarse_shape(1), np.float64)
        self.image = np.empty((1, *design.kernel.job.geometry.shape))
        cells = stack_transforms.tiles(1, self._workspace).reshape(design.grids.cells.shape)
        self.grids = design.grids._replace(cells=cells)
        self.batch = make_batch(self.grids)

    def grids_to_image(self) -> None:
        for schedule in self._outward:
            schedule.run(_ALONE)

    def image_to_grids(self) -> float:
        """Returns the summed size of the corrected pixels."""
        return sum(schedule.run(_ALONE) for schedule in self._inward)

    @cached_property
    def _outward(self) -> list[Schedule]:
        design, coarse, workspace = self._design, self._coarse, self._workspace
        stacks = design.stack_transforms.tiles_to_coarse(coarse, workspace, _ALONE)
        pixels = design.interpolation.to_image(coarse, self.image, design.gains, workspace, _ALONE)
        return [Schedule(stacks, design.stack_transforms.ends_stack), Schedule(pixels)]

    @cached_property
    def _inward(self) -> list[Schedule]:
        design, coarse, workspace = self._design, self._coarse, self._workspace
        pixels = design.interpolation.from_image(
            coarse, self.image, design.gains, workspace, _ALONE
        )
        stacks = design.stack_transforms.coarse_to_tiles(coarse, workspace, _ALONE)
        return [Schedule(pixels), Schedule(stacks, design.stack_transforms.ends_stack)]


_idle: dict[DenseDesign, Room] = {}


@contextmanager
def room_for(design: DenseDesign) -> Iterator[Room]:
    """A room leaves the idle ones while it is in use, so threads never share one."""
    room = _idle.pop(design, None) or Room(design)
    yield room
    _idle[design] = room
    for oldest in list(_idle)[:-_MOST_IDLE]:
        _idle.pop(oldest, None)
