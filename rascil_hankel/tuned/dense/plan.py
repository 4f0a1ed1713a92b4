"""The dense route behind the interface of a plan, for one plane."""

from typing import Any

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.base_plan import BasePlan
from rascil_hankel.core.stopwatch import Progress
from rascil_hankel.core.windows import Windows
from rascil_hankel.tuned.dense import choice, stamps
from rascil_hankel.tuned.dense.design import DenseDesign, dense_design
from rascil_hankel.tuned.dense.room import room_for
from rascil_hankel.tuned.layout import place_samples
from rascil_hankel.tuned.planning.extent import measure
from rascil_hankel.tuned.planning.field import Field
from rascil_hankel.tuned.planning.job import Job, with_margin
from rascil_hankel.tuned.planning.ladder import on_ladder
from rascil_hankel.tuned.rescaling import within_range
from rascil_hankel.tuned.stages.samples import flat_channels, plain_channels


class DensePlan(BasePlan):
    """It holds the caller's mask, so it serves one call, and only if it `is_possible`."""

    def __init__(
        self,
        uvw_m: Array,
        freq_hz: Any,
        field: Field,
        epsilon: float,
        divide_by_n: bool,
        mask: Array | None,
        windows: Windows | None,
    ) -> None:
        super().__init__(uvw_m, freq_hz, field.geometry, mask, 1, windows)
        self._field, self._epsilon = field, epsilon
        if windows:
            windows.refuse_non_finite(self._uvw_m, self._mask)
            self._channels = flat_channels(windows, np.zeros(len(windows.widths), bool), 0)
        else:
            self._channels = plain_channels(self._per_metre, len(self._uvw_m))
        self._uvw_m = field.sheared(self._uvw_m, Team())
        job = self._job()
        self._design = dense_design(job, divide_by_n) if job else None
        self.is_possible = self._design is not None

    @property
    def design(self) -> DenseDesign:
        assert self._design, "the plan is not possible"
        return self._design

    def _job(self) -> Job | None:
        """None if it has no samples, or too many for a shared design."""
        field = self._field
        extent = measure(self._uvw_m, self._channels, self._in_rows(self._mask), field, Team())
        if not extent.samples:
            return None
        epsilon = with_margin(self._epsilon, field, extent)
        return on_ladder(Job(field, extent, epsilon, threads=1, double=True))

    def __str__(self) -> str:
        grids = self.design.grids
        return (
            f"kernel: separable, on dense grids\nstacks: {len(grids.cells)}\n"
            f"supports: {(grids.support,)}\ngrid: {(grids.along_u.period, grids.along_v.period)}"
        )

    def work_bytes(self, planes: int = 1) -> int:
        return choice.MOST_GRID_BYTES

    def _check_precision(self, dtype: Any) -> None:
        checks.precision_holds(dtype, self._epsilon)

    def _invert(self, vis: Array, weights: Array, image: Array, progress: Progress) -> None:
        with room_for(self.design) as room:

            def attempt(gain: float) -> float:
                return stamps.spread(self._observed(vis, weights, gain), room.grids, room.batch)

            gain = within_range(attempt, checks.NON_FINITE_VIS)
            room.grids_to_image()
            with np.errstate(over="ignore"):
                np.divide(room.image, gain, out=image, casting="same_kind")

    def _predict(
        self, image: Array, weights: Array, vis: Array, stale: bool, progress: Progress
    ) -> None:
        with room_for(self.design) as room:

            def attempt(gain: float) -> float:
                with np.errstate(all="ignore"):  # pixels off the sky may hold anything
                    np.multiply(image, gain, out=room.image, dtype=np.float64)
                return room.image_to_grids()

            gain = within_range(attempt, checks.NON_FINITE_IMAGE)
            if stale:
                vis.fill(0)
            stamps.collect(self._observed(vis, weights, 1 / gain), room.grids, room.batch)

    def _observed(self, vis: Array, weights: Array, gain: float) -> stamps.Observed:
        mask, vis, weights = map(self._in_rows, (self._mask, vis, weights))
        samples = place_samples(self._uvw_m, self._channels, self.design.kernel)
        return stamps.Observed(samples, mask, vis, weights, gain)

    def _in_rows(self, data: Array) -> Array:
        """With windows, the loops see the data as one long row."""
        return data.swapaxes(0, 1) if self._windows else data
