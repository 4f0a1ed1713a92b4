"""The tuned path for one observation and one image geometry."""

import math
from functools import partial
from typing import Any

import numpy as np

from rascil_hankel import checks
from rascil_hankel.arrays import Array
from rascil_hankel.base_plan import SMALLER_IMAGE, BasePlan
from rascil_hankel.compiled.buffers import aligned_empty
from rascil_hankel.compiled.jit import any_layout
from rascil_hankel.compiled.threads import Team, serial_blas
from rascil_hankel.geometry import Geometry
from rascil_hankel.gridding.correction import Gains, make_gains
from rascil_hankel.gridding.index import MAX_CHANNELS, MAX_ROWS
from rascil_hankel.gridding.phase import rotate
from rascil_hankel.gridding.staging import Data
from rascil_hankel.machine import require_memory
from rascil_hankel.merging.stages import Merging
from rascil_hankel.planning.extent import measure
from rascil_hankel.planning.strategy import choose
from rascil_hankel.stopwatch import Progress
from rascil_hankel.tuned.interpolation import Interpolation
from rascil_hankel.tuned.layout import lay_out, place_samples
from rascil_hankel.tuned.stacking import Stacking

_THREADED_SAMPLES = 1 << 16  # below these, starting threads costs more than it saves
_THREADED_NS = 2e7
_SAFE_SIZES = (1e-15, 1e25)  # sums outside these are rescaled to suit single precision


class Plan(BasePlan):
    """Everything that imaging needs but the data, to be used again and from any thread.

    With (u, v, w) in wavelengths, `invert` computes

        image[x, y] = Re sum W V exp(+2 pi i (u l + v m + w (n - 1))) / n

    at (l, m) = centre + ((x, y) - shape // 2) * cell_rad, and `predict` is its adjoint.

    Args:
        uvw_m: Baselines in metres, [row, 3]. They are copied.
        freq_hz: Frequencies, [channel], in any order.
        shape: Pixels along l and m: one number or two.
        cell_rad: The pixel size in direction cosines: one number or two.
        epsilon: The bound on the relative L2 error, from 1e-12 to 0.1.
        centre: The (l, m) of the centre pixel.
        mask: True for the samples to use, [row, channel].
        w_term: False takes n = 1 everywhere, which leaves a plain 2-D transform.
        divide_by_n: False leaves out the 1/n.
        threads: The default is every available core.
    """

    def __init__(
        self,
        uvw_m: Any,
        freq_hz: Any,
        shape: int | tuple[int, int],
        cell_rad: float | tuple[float, float],
        *,
        epsilon: float = 1e-4,
        centre: tuple[float, float] = (0.0, 0.0),
        mask: Any = None,
        w_term: bool = True,
        divide_by_n: bool = True,
        threads: int | None = None,
    ) -> None:
        self.epsilon = checks.accuracy(epsilon)
        super().__init__(uvw_m, freq_hz, Geometry.checked(shape, cell_rad, centre), mask, threads)
        if len(self._uvw_m) > MAX_ROWS or len(self._per_metre) > MAX_CHANNELS:
            raise ValueError(f"a plan holds at most {MAX_ROWS} rows and {MAX_CHANNELS} channels")
        self._w_term, self._divide_by_n = bool(w_term), bool(divide_by_n)
        self._layers = []
        with Team(self.threads if self._mask.size > _THREADED_SAMPLES else 0) as team:
            with self._stopwatch("planning"):
                if not self._choose(team):
                    return
            with self._stopwatch("sorting"):
                merged = self._merging
                samples = place_samples(merged.uvw_m, merged.channels, self._strategy)
                self._layers = lay_out(samples, merged.mask, self._strategy, self._kernel, team)
        self._stacking = Stacking(
            self._geometry, self._strategy, samples, self._kernel, self._layers, self._stopwatch
        )

    def _choose(self, team: Team) -> bool:
        """False if there is no sample to plan for."""
        geometry, reach = self._geometry, self._geometry.reach(self._w_term)
        with serial_blas():
            merged = Merging(
                self._uvw_m, self._per_metre, self._mask, reach, self.epsilon, self._stopwatch
            )
        self._merging = merged
        extent = measure(merged.uvw_m, merged.channels, merged.mask, geometry, self._w_term, team)
        if not extent.samples:
            return False
        self._gridded = extent.samples
        with serial_blas():
            self._strategy, self._kernel, self._correction = choose(
                geometry, extent, self.epsilon, self._w_term, self.threads
            )
            x, y = self._strategy.axes
            require_memory(16.0 * x.count * y.count, self._describe, SMALLER_IMAGE)
            self._interpolation = Interpolation(geometry.shape, self._strategy)
        self._direction = np.array([*geometry.centre, self._strategy.depth_shift])
        return True

    @property
    def choices(self) -> dict[str, Any]:
        """What the cost model chose. A plan without samples has only `stacks`, which is 0."""
        if not self._layers:
            return {"stacks": 0}
        axes, field = (
            self._strategy.axes,
            np.multiply(self._geometry.shape, self._geometry.cell_rad),
        )
        return {
            "kernel": "radial" if self._kernel.radial else "separable",
            "stacks": len(self._layers),
            "gridded_samples": self._gridded,
            "supports": tuple(np.unique(self._kernel.shapes[:, 0]).tolist()),
            "padding": tuple(round(float(axes[i].padded_side / field[i]), 2) for i in (0, 1)),
            "grid": (axes[0].size, axes[1].size),
            "precision": np.dtype(self._strategy.dtype).name,
            "threads": self._team().size,
            "work_bytes": self.work_bytes(),
        }

    @property
    def nbytes(self) -> int:
        """The memory that the plan itself keeps."""
        arrays = [self._uvw_m, *(a for layer in self._layers for a in (*layer.work, *layer.strips))]
        if self._layers:
            arrays += [self._kernel.table, self._correction.along_x, self._correction.along_y]
            arrays += self._merging.arrays()
        return sum({id(array): array.nbytes for array in arrays}.values())

    def __str__(self) -> str:
        lines = [f"{name}: {value}" for name, value in self.choices.items()]
        return "\n".join(lines + [f"{stage}: {s:.3f} s" for stage, s in self.timings.items()])

    def work_bytes(self, planes: int = 1) -> int:
        if not self._layers:
            return 0
        itemsize = np.dtype(self._strategy.dtype).itemsize
        coarse = math.prod(self._stacking.coarse_shape(planes)) * itemsize
        stacking = self._stacking.work_bytes(planes) + 2 * itemsize * planes * self._merging.values
        return coarse + max(stacking, self._interpolation.work_bytes(planes))

    def _invert(self, vis: Array, weights: Array, image: Array, progress: Progress) -> None:
        checks.precision_holds(vis.dtype, self.epsilon)
        if not self._layers:
            return
        with self._team() as team:
            data = self._data(any_layout(self._rotated(vis, +1, team)), weights, 1.0)
            grid = partial(self._stacking.invert, team=team, progress=progress)
            coarse, size = self._merging.invert(data, team, grid)
            if not math.isfinite(size):
                raise ValueError(checks.NON_FINITE_VIS)
            if (gain := _rescaling(size)) != 1:
                coarse, _ = self._merging.invert(data._replace(gain=gain), team, grid)
            with self._stopwatch("interpolation"):
                self._interpolation.to_image(coarse, image, self._gains(1 / gain), team)

    def _predict(self, image: Array, weights: Array, vis: Array, progress: Progress) -> None:
        checks.precision_holds(image.dtype, self.epsilon)
        if not self._layers:
            return
        coarse = aligned_empty(self._stacking.coarse_shape(len(image)), self._strategy.dtype)
        with self._team() as team:
            with self._stopwatch("interpolation"):
                size = self._interpolation.from_image(coarse, image, self._gains(1.0), team)
                if not math.isfinite(size):
                    raise ValueError(checks.NON_FINITE_IMAGE)
                if (gain := _rescaling(size)) != 1:
                    self._interpolation.from_image(coarse, image, self._gains(gain), team)
            degrid = partial(self._stacking.predict, coarse, team=team, progress=progress)
            self._merging.predict(self._data(vis[None], weights, 1 / gain), team, degrid)
            self._rotated(vis, -1, team, vis)

    def _data(self, vis: Array, weights: Array, gain: float) -> Data:
        no_nodes = np.zeros((0, 0), np.result_type(self._strategy.dtype, np.complex64))
        return Data(vis, any_layout(weights), gain, no_nodes)

    def _rotated(self, vis: Array, sign: int, team: Team, out: Array | None = None) -> Array:
        """With the phase centre moved to the middle of the image, or back."""
        if not self._direction.any():
            return vis
        out = np.empty(vis.shape, vis.dtype) if out is None else out
        with self._stopwatch("phase rotation"):
            rotate(vis, self._uvw_m, self._per_metre, sign * self._direction, out, team)
        return out

    def _gains(self, gain: float) -> Gains:
        return make_gains(self._geometry, self._correction, self._w_term, self._divide_by_n, gain)

    def _team(self) -> Team:
        cost_ns = self._strategy.cost_ns + 4 * math.prod(self._geometry.shape)
        return Team(self.threads if cost_ns > _THREADED_NS else 0)


def _rescaling(size: float) -> float:
    return 1.0 if size == 0 or _SAFE_SIZES[0] < size < _SAFE_SIZES[1] else 1 / size
