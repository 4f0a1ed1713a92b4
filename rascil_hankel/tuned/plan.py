"""The tuned path for one observation and one image geometry."""

from typing import Any

import numpy as np

from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array, bytes_in
from rascil_hankel.core.base_plan import BasePlan
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.stopwatch import Progress
from rascil_hankel.tuned.merging.tracks import Labels
from rascil_hankel.tuned.pipeline import Request, build
from rascil_hankel.tuned.stages.index import MAX_CHANNELS, MAX_ROWS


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
        epsilon: The bound on the relative L2 error, from 2e-13 to 0.1.
        centre: The (l, m) of the centre pixel.
        mask: True for the samples to use, [row, channel].
        w_term: False takes n = 1 everywhere, which leaves a plain 2-D transform.
        divide_by_n: False leaves out the 1/n.
        threads: The default is every available core.
        baselines: A number for each row that names its baseline, if you know it. Times then merge
            in any order of rows. Without it, the baselines must keep their order at every time.
        times: With `baselines`, each row's time in any unit. Both affect only the speed.
        precision: "auto" works in single precision where that meets epsilon. With "double", the
            two directions are adjoint to double precision at any epsilon, as solvers need.
        windows: For rows with different channels, the number of each row's list of frequencies.
            `freq_hz` then holds those lists. The visibilities, weights and mask have one axis of
            samples in place of [row, channel]: the first row's channels, then the second's.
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
        baselines: Any = None,
        times: Any = None,
        precision: str = "auto",
        windows: Any = None,
    ) -> None:
        self.epsilon = checks.accuracy(epsilon)
        if precision not in checks.PRECISIONS:
            raise ValueError(f'precision must be "auto" or "double", not {precision!r}')
        geometry = Geometry.checked(shape, cell_rad, centre)
        super().__init__(uvw_m, freq_hz, geometry, mask, threads, windows)
        per_metre = self._windows.per_metre if self._windows else self._per_metre
        if len(self._uvw_m) > MAX_ROWS or len(per_metre) > MAX_CHANNELS:
            raise ValueError(f"a plan holds at most {MAX_ROWS} rows and {MAX_CHANNELS} channels")
        rows = len(self._uvw_m)
        labels = Labels(
            checks.labels("baselines", baselines, rows), checks.labels("times", times, rows)
        )
        request = Request(
            geometry=self._geometry,
            epsilon=self.epsilon,
            w_term=bool(w_term),
            divide_by_n=bool(divide_by_n),
            double=precision == "double",
            threads=self.threads,
            labels=labels,
        )
        self._pipeline = build(
            self._uvw_m, self._windows or self._per_metre, self._mask, request, self._stopwatch
        )
        del self._uvw_m  # the pipeline has what it needs of them, which may be far less

    @property
    def choices(self) -> dict[str, Any]:
        """What the cost model chose. A plan without samples has only `stacks`, which is 0."""
        return self._pipeline.choices() if self._pipeline else {"stacks": 0}

    @property
    def nbytes(self) -> int:
        """The memory that the plan itself keeps."""
        return bytes_in(self)

    def __str__(self) -> str:
        lines = [f"{name}: {value}" for name, value in self.choices.items()]
        return "\n".join(lines + [f"{stage}: {s:.3f} s" for stage, s in self.timings.items()])

    def work_bytes(self, planes: int = 1) -> int:
        return self._pipeline.work_bytes(planes) if self._pipeline else 0

    def normal(self, image: Any, weights: Any = None) -> Array:
        """`invert(predict(image), weights)`: the Hessian of a least-squares fit to the data.

        Samples that merge are weighted on their way, and never stored.
        """
        model, planes = self._model(image)
        factors = self._factors(weights, planes, model.dtype)
        self._admit(len(model), model.dtype)
        shape = *planes, *self._geometry.shape
        if not (self._pipeline and len(model)):
            return np.zeros(shape, model.dtype)
        return self._pipeline.normal(model, factors).reshape(shape)

    def _check_precision(self, dtype: Any) -> None:
        checks.precision_holds(dtype, self.epsilon)

    def _invert(self, vis: Array, weights: Array, image: Array, progress: Progress) -> None:
        if self._pipeline:
            self._pipeline.invert(vis, weights, image, progress)
        else:
            image.fill(0)

    def _predict(
        self, image: Array, weights: Array, vis: Array, stale: bool, progress: Progress
    ) -> None:
        if self._pipeline:
            self._pipeline.predict(image, weights, vis, stale, progress)
        else:
            vis.fill(0)
