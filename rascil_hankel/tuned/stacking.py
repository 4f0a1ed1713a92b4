"""Visibilities to the coarse image and back, one stack after another."""

from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import scratch
from rascil_hankel.compiled.jit import Bound, Loop
from rascil_hankel.compiled.schedule import Schedule, Step
from rascil_hankel.compiled.simd import LANES, PAIRS
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.kernels.interface import Kernel
from rascil_hankel.tuned.layout import Layout, SortedSamples
from rascil_hankel.tuned.stages import screens, strips, tiles
from rascil_hankel.tuned.stages.batch import Stamps, make_batch
from rascil_hankel.tuned.stages.depth import Depth
from rascil_hankel.tuned.stages.fft import Fft, make_fft
from rascil_hankel.tuned.stages.staging import Data

_GRIDDING, _ALONG_V, _ALONG_U = "gridding", "FFT along v", "FFT along u and screens"


class Transforms(NamedTuple):
    """What all stacks share."""

    stamps: Stamps
    overlap: bool  # whether a sample lies in several
    along_u: Fft
    along_v: Fft
    y_places: Array  # of the coarse image's rows in the FFT, padded to whole sheets
    screen: screens.Screen

    @classmethod
    def of(cls, kernel: Kernel) -> "Transforms":
        x, y = kernel.axes
        y_steps = np.resize(y.steps(), -(-y.count // LANES) * LANES)  # the spare rows are ignored
        along_x, along_y, square = kernel.job.field.quadratic(
            x.steps() * x.pitch_rad, y_steps * y.pitch_rad
        )
        depth = Depth(np.array(along_x), np.array(along_y), square)
        return cls(
            stamps=kernel.stamps,
            overlap=kernel.stacks_overlap,
            along_u=make_fft(x.size, kernel.dtype),
            along_v=make_fft(y.size, kernel.dtype),
            y_places=y_steps % y.size,
            screen=screens.make_screen(depth, kernel.depth_shift, x.steps() % x.size),
        )


class StackTransforms:
    """From the stacks' tiles to the coarse image, and back. A round is a panel."""

    def __init__(self, layout: Layout, transforms: Transforms) -> None:
        self.layout, self._transforms, stacks = layout, transforms, layout.stacks
        #: [round]
        self.ends_stack = layout.panels.opens_stack[1:]
        self._sheets = len(transforms.y_places) // LANES
        areas = 2 * stacks["side"] * stacks["height"]
        self._largest_tile, self._tile_reals = int(areas.max()), int((areas * stacks["ring"]).max())
        self._half_reals = int(stacks["strips"].max()) * PAIRS * self._sheets * 2 * LANES

    def coarse_shape(self, planes: int) -> tuple[int, ...]:
        return planes, self._sheets, len(self._transforms.screen.places), LANES

    def workspace_reals(self, planes: int) -> int:
        """For the tiles and the half-transformed grid."""
        return planes * (self._tile_reals + self._half_reals)

    def tiles(self, planes: int, workspace: Array) -> Array:
        return workspace[: planes * self._tile_reals]

    def tiles_to_coarse(self, coarse: Array, workspace: Array, team: Team) -> list[Step]:
        return [
            self._along_v(strips.tiles_to_half, len(coarse), workspace, team),
            self._along_u(screens.half_to_coarse, self.ends_stack, coarse, workspace, team),
        ]

    def coarse_to_tiles(self, coarse: Array, workspace: Array, team: Team) -> list[Step]:
        is_first = self.layout.panels.opens_stack[:-1]
        return [
            self._along_u(screens.coarse_to_half, is_first, coarse, workspace, team),
            self._along_v(strips.half_to_tiles, len(coarse), workspace, team),
        ]

    def _step(self, name: str, bound: Bound, edges: Array) -> Step:
        return Step(
            name, bound, edges[1:] - edges[:-1], first=edges[:-1], group=self.layout.panels.stack
        )

    def _along_v(self, direction: Loop, planes: int, workspace: Array, team: Team) -> Step:
        job = strips.AlongV(
            stacks=self.layout.stacks,
            strips=self.layout.strips,
            fft=self._transforms.along_v,
            pixels=self._transforms.y_places,
            planes=planes,
            tiles=self.tiles(planes, workspace),
            half=workspace[planes * self._tile_reals :],
            line=scratch(self._transforms.along_v.size, LANES),
        )
        return self._step(
            _ALONG_V, direction.bind(team.size, job), self.layout.panels.strips * planes
        )

    def _along_u(
        self, direction: Loop, due: Array, coarse: Array, workspace: Array, team: Team
    ) -> Step:
        """In the rounds in which it is `due`."""
        planes = len(coarse)
        job = screens.AlongU(
            stacks=self.layout.stacks,
            cells=self.layout.cells,
            fft=self._transforms.along_u,
            screen=self._transforms.screen,
            half=workspace[planes * self._tile_reals :],
            coarse=coarse,
            line=scratch(self._transforms.along_u.size, LANES),
        )
        sheets = due * planes * self._sheets
        return Step(
            _ALONG_U, direction.bind(team.size, job), sheets, group=self.layout.panels.stack
        )


class Stacking(StackTransforms):
    """From the samples to the coarse image, and back.

    One stack's gridding runs beside its neighbour's FFT along u.
    """

    def __init__(self, sorted_samples: SortedSamples, transforms: Transforms) -> None:
        self._samples, self._pieces, layout = sorted_samples
        super().__init__(layout, transforms)

    def invert(self, data: Data, coarse: Array, workspace: Array, team: Team) -> Schedule:
        """It returns the summed size of the weighted visibilities."""
        planes, panels = len(coarse), self.layout.panels
        grid = tiles.grid_tile.bind(
            team.size, **self._for_tiles(data, workspace), sums=scratch(planes * self._largest_tile)
        )
        gridding = self._step(_GRIDDING, grid, panels.begun)._replace(waits=False)
        steps = [gridding, *self.tiles_to_coarse(coarse, workspace, team)]
        return Schedule(steps, reported=self.ends_stack)

    def predict(self, coarse: Array, data: Data, workspace: Array, team: Team) -> Schedule:
        panels = self.layout.panels
        degrid = tiles.degrid_tile.bind(
            team.size, **self._for_tiles(data, workspace), add=self._transforms.overlap
        )
        along_u, along_v = self.coarse_to_tiles(coarse, workspace, team)
        degridding = self._step(_GRIDDING, degrid, panels.finished)
        steps = [along_u._replace(waits=False), along_v, degridding]
        return Schedule(steps, reported=self.ends_stack)

    def _for_tiles(self, data: Data, workspace: Array) -> dict[str, Any]:
        planes = data.vis.shape[2]
        return {
            "stacks": self.layout.stacks,
            "pieces": self._pieces,
            "samples": self._samples,
            "stamps": self._transforms.stamps,
            "data": data,
            "tiles": self.tiles(planes, workspace),
            "batch": make_batch(planes),
        }
