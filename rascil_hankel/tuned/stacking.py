"""Visibilities to the coarse image and back, one stack after another."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rascil_hankel.compiled.buffers import aligned_empty, start_of
from rascil_hankel.compiled.simd import LANES, PAIRS
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array, Range
from rascil_hankel.core.stopwatch import Progress, Stopwatch
from rascil_hankel.tuned.kernels.interface import Kernel
from rascil_hankel.tuned.layout import FilledStack
from rascil_hankel.tuned.planning.field import Field
from rascil_hankel.tuned.stages import screens, strips, tiles
from rascil_hankel.tuned.stages.batch import Batch, make_batch
from rascil_hankel.tuned.stages.fft import make_fft
from rascil_hankel.tuned.stages.samples import Samples
from rascil_hankel.tuned.stages.staging import Data


class Stacking:
    def __init__(
        self,
        field: Field,
        samples: Samples,
        kernel: Kernel,
        stacks: list[FilledStack],
        stopwatch: Stopwatch,
    ) -> None:
        self._field, self._stopwatch = field, stopwatch
        self._samples, self._kernel, self.stacks = samples, kernel, stacks
        self._dtype = kernel.dtype
        x, y = kernel.axes
        self._fft_u, self._fft_v = make_fft(x.size, self._dtype), make_fft(y.size, self._dtype)
        self._sheets = -(-y.count // LANES)
        self._y_steps = np.resize(y.steps(), self._sheets * LANES)  # the spare rows are ignored
        self._y_pixels = self._y_steps % y.size
        self._tile_reals = max(stack.ring * 2 * stack.stamps.side**2 for stack in stacks)
        self._half_reals = (
            max(len(stack.strips.cells) for stack in stacks) * self._sheets * 2 * LANES
        )

    def coarse_shape(self, planes: int) -> tuple[int, ...]:
        return planes, self._sheets, self._kernel.axes[0].count, LANES

    def room_reals(self, planes: int) -> int:
        """For the tiles and the half-transformed grid."""
        return planes * (self._tile_reals + self._half_reals)

    def screen_bytes(self) -> int:
        return 8 * math.prod(self.coarse_shape(1))

    def invert(
        self, data: Data, room: Array, team: Team, progress: Progress
    ) -> tuple[Array, float]:
        """The coarse image, and the summed size of the weighted visibilities."""
        planes, size = data.vis.shape[3], 0.0
        coarse = aligned_empty(self.coarse_shape(planes), self._dtype)
        team.map(lambda rows: coarse[:, rows].fill(0), team.slices(self._sheets, self._sheets))
        for stack, pool, half, screen in self._each_stack(planes, room, team, progress):
            for panel in stack.panels:
                size += self._grid(stack, panel.begun, data, pool, team)
                self._along_v(strips.tiles_to_half, stack, panel.strips, pool, half, team)
            if not math.isfinite(size):
                break
            self._along_u(screens.half_to_coarse, stack, half, screen, coarse, team)
        return coarse, size

    def predict(
        self, coarse: Array, data: Data, room: Array, team: Team, progress: Progress
    ) -> None:
        for stack, pool, half, screen in self._each_stack(len(coarse), room, team, progress):
            self._along_u(screens.coarse_to_half, stack, half, screen, coarse, team)
            for panel in stack.panels:
                self._along_v(strips.half_to_tiles, stack, panel.strips, pool, half, team)
                self._degrid(stack, panel.finished, data, pool, team)

    def _each_stack(
        self, planes: int, room: Array, team: Team, progress: Progress
    ) -> Iterator[tuple[FilledStack, Array, Array, screens.Screen]]:
        """Every stack with its tiles and its half-transformed grid, in memory that they share."""
        with self._stopwatch("FFT along u and screens"):
            screen = self._screen(team)
        pool, half = np.split(room, [planes * self._tile_reals])
        for done, stack in enumerate(self.stacks, 1):
            side = stack.stamps.side
            yield (
                stack,
                start_of(pool, (stack.ring, planes, side, 2 * side)),
                start_of(half, (planes, 2 * self._sheets, len(stack.strips.cells), LANES)),
                screen,
            )
            progress(done / len(self.stacks))

    def _screen(self, team: Team) -> screens.Screen:
        (x, y), field = self._kernel.axes, self._field
        dl, dm = x.steps() * x.pitch_rad, self._y_steps * y.pitch_rad
        plane = field.level + self._kernel.depth_shift + field.tilt[0] * dl, field.tilt[1] * dm
        l, m = field.geometry.centre
        return screens.make_screen(l + dl, m + dm, plane, x.steps() % x.size, team)

    def _grid(
        self, stack: FilledStack, pieces: Range, data: Data, pool: Array, team: Team
    ) -> float:
        flat = pool.reshape(len(pool), -1)
        shared = pieces, self._samples, stack.work, stack.stamps, data, flat

        def work(tickets: Array) -> float:
            sums = aligned_empty(flat.shape[1], np.float64)
            return tiles.grid_tiles(tickets, *shared, *self._own(stack, pool.shape[1]), sums)

        with self._stopwatch("gridding"):
            return sum(team.share(work))

    def _degrid(
        self, stack: FilledStack, pieces: Range, data: Data, pool: Array, team: Team
    ) -> None:
        flat = pool.reshape(len(pool), -1)
        shared = pieces, self._samples, stack.work, stack.stamps, data, flat

        def work(tickets: Array) -> None:
            own = self._own(stack, pool.shape[1])
            tiles.degrid_tiles(tickets, *shared, *own, self._kernel.stacks_overlap)

        with self._stopwatch("gridding"):
            team.share(work)

    def _own(self, stack: FilledStack, planes: int) -> tuple[Batch, Any]:
        """One thread's batch, and the kernel's scratch."""
        return make_batch(planes, self._dtype), stack.stamps.scratch(planes)

    def _along_v(
        self,
        stage: Callable[..., None],
        stack: FilledStack,
        strips_of_panel: Range,
        pool: Array,
        half: Array,
        team: Team,
    ) -> None:
        fft = self._fft_v
        shared = strips_of_panel, stack.work, stack.strips, pool, fft, self._y_pixels, half
        with self._stopwatch("FFT along v"):
            team.share(
                lambda tickets: stage(tickets, *shared, self._line(fft.size), self._line(PAIRS))
            )

    def _along_u(
        self,
        stage: Callable[..., None],
        stack: FilledStack,
        half: Array,
        screen: screens.Screen,
        coarse: Array,
        team: Team,
    ) -> None:
        shared = half, stack.strips.cells, self._fft_u, screen, float(stack.w), coarse
        with self._stopwatch("FFT along u and screens"):
            team.share(lambda tickets: stage(tickets, *shared, self._line(self._fft_u.size)))

    def _line(self, vectors: int) -> Array:
        return aligned_empty(vectors * LANES, self._dtype)
