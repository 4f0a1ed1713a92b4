"""Visibilities to the coarse image and back, one w-stack after another."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.buffers import aligned_empty
from rascil_hankel.compiled.simd import LANES, PAIRS
from rascil_hankel.compiled.threads import Team
from rascil_hankel.geometry import Geometry
from rascil_hankel.gridding import screens, strips, tiles
from rascil_hankel.gridding.batch import make_batch
from rascil_hankel.gridding.fft import make_fft
from rascil_hankel.gridding.samples import Samples
from rascil_hankel.gridding.staging import Data
from rascil_hankel.kernels.bundle import Kernel
from rascil_hankel.planning.strategy import Strategy
from rascil_hankel.stopwatch import Progress, Stopwatch
from rascil_hankel.tuned.layout import Layer

Range = tuple[int, int]


class Stacking:
    def __init__(
        self,
        geometry: Geometry,
        strategy: Strategy,
        samples: Samples,
        kernel: Kernel,
        layers: list[Layer],
        stopwatch: Stopwatch,
    ) -> None:
        self._geometry, self._strategy, self._stopwatch = geometry, strategy, stopwatch
        self._samples, self._kernel, self._layers = samples, kernel, layers
        self._dtype = strategy.dtype
        x, y = strategy.axes
        self._fft_u, self._fft_v = make_fft(x.size, self._dtype), make_fft(y.size, self._dtype)
        self._blocks = -(-y.count // LANES)
        self._y_steps = np.resize(y.steps(), self._blocks * LANES)  # the spare rows are ignored
        self._tile_reals = max(layer.ring * 2 * layer.stack.side**2 for layer in layers)
        self._half_reals = (
            max(len(layer.strips.cells) for layer in layers) * self._blocks * 2 * LANES
        )

    def coarse_shape(self, planes: int) -> tuple[int, ...]:
        return planes, self._blocks, self._strategy.axes[0].count, LANES

    def work_bytes(self, planes: int) -> int:
        """Beside the coarse image."""
        reals = planes * (self._tile_reals + self._half_reals)
        return reals * np.dtype(self._dtype).itemsize + 8 * math.prod(self.coarse_shape(1))

    def invert(self, data: Data, team: Team, progress: Progress) -> tuple[Array, float]:
        """The coarse image, and the summed size of the weighted visibilities."""
        planes, size = data.vis.shape[3], 0.0
        coarse = aligned_empty(self.coarse_shape(planes), self._dtype)
        team.map(lambda rows: coarse[:, rows].fill(0), team.slices(self._blocks, self._blocks))
        for layer, pool, half, screen in self._each_layer(planes, team, progress):
            for band in layer.bands:
                size += self._grid(layer, band.begun, data, pool, team)
                self._along_v(strips.tiles_to_half, layer, band.strips, pool, half, team)
            if not math.isfinite(size):
                break
            self._along_u(screens.half_to_coarse, layer, half, screen, coarse, team)
        return coarse, size

    def predict(self, coarse: Array, data: Data, team: Team, progress: Progress) -> None:
        for layer, pool, half, screen in self._each_layer(len(coarse), team, progress):
            self._along_u(screens.coarse_to_half, layer, half, screen, coarse, team)
            for band in layer.bands:
                self._along_v(strips.half_to_tiles, layer, band.strips, pool, half, team)
                self._degrid(layer, band.finished, data, pool, team)

    def _each_layer(
        self, planes: int, team: Team, progress: Progress
    ) -> Iterator[tuple[Layer, Array, Array, screens.Screen]]:
        """Every layer with its tiles and its half-transformed grid, in memory that they share."""
        x, y = self._strategy.axes
        with self._stopwatch("FFT along u and screens"):
            l = self._geometry.centre[0] + x.steps() * x.pitch_rad
            m = self._geometry.centre[1] + self._y_steps * y.pitch_rad
            shift = self._strategy.depth_shift
            screen = screens.make_screen(l, m, x.steps() % x.size, shift, self._dtype, team)
        pool = aligned_empty(planes * self._tile_reals, self._dtype)
        half = aligned_empty(planes * self._half_reals, self._dtype)
        for done, layer in enumerate(self._layers, 1):
            side = layer.stack.side
            yield (
                layer,
                _start_of(pool, (layer.ring, planes, side, 2 * side)),
                _start_of(half, (planes, 2 * self._blocks, len(layer.strips.cells), LANES)),
                screen,
            )
            progress(done / len(self._layers))

    def _grid(self, layer: Layer, pieces: Range, data: Data, pool: Array, team: Team) -> float:
        flat = pool.reshape(len(pool), -1)
        shared = pieces, self._samples, layer.work, self._kernel, layer.stack, data, flat

        def work(tickets: Array) -> float:
            batch = make_batch(pool.shape[1], self._dtype)
            return tiles.grid_tiles(
                tickets, *shared, batch, aligned_empty(flat.shape[1], np.float64)
            )

        with self._stopwatch("gridding"):
            return sum(team.share(work))

    def _degrid(self, layer: Layer, pieces: Range, data: Data, pool: Array, team: Team) -> None:
        flat = pool.reshape(len(pool), -1)
        shared = pieces, self._samples, layer.work, self._kernel, layer.stack, data, flat

        def work(tickets: Array) -> None:
            tiles.degrid_tiles(tickets, *shared, make_batch(pool.shape[1], self._dtype))

        with self._stopwatch("gridding"):
            team.share(work)

    def _along_v(
        self,
        stage: Callable[..., None],
        layer: Layer,
        band: Range,
        pool: Array,
        half: Array,
        team: Team,
    ) -> None:
        fft = self._fft_v
        shared = band, layer.work, layer.strips, pool, fft, self._y_steps % fft.size, half
        with self._stopwatch("FFT along v"):
            team.share(
                lambda tickets: stage(tickets, *shared, self._line(fft.size), self._line(PAIRS))
            )

    def _along_u(
        self,
        stage: Callable[..., None],
        layer: Layer,
        half: Array,
        screen: screens.Screen,
        coarse: Array,
        team: Team,
    ) -> None:
        shared = half, layer.strips.cells, self._fft_u, screen, float(layer.w), coarse
        with self._stopwatch("FFT along u and screens"):
            team.share(lambda tickets: stage(tickets, *shared, self._line(self._fft_u.size)))

    def _line(self, vectors: int) -> Array:
        return aligned_empty(vectors * LANES, self._dtype)


def _start_of(buffer: Array, shape: tuple[int, ...]) -> Array:
    return buffer[: math.prod(shape)].reshape(shape)
