"""What every plan does at its boundary, whichever method grids the samples."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.machine import available_cores, require_memory
from rascil_hankel.core.stopwatch import Progress, Stopwatch, no_progress
from rascil_hankel.core.windows import Windows

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

SMALLER_IMAGE = "reduce the image size"


class BasePlan(ABC):
    """Its subclasses see the data as [row, channel, plane]; with windows, as [sample, 1, plane]."""

    def __init__(
        self,
        uvw_m: Any,
        freq_hz: Any,
        geometry: Geometry,
        mask: Any,
        threads: int | None,
        windows: Any = None,
    ) -> None:
        self._geometry = geometry
        self._describe = "an image of {} x {} pixels".format(*geometry.shape)
        require_memory(4.0 * geometry.shape[0] * geometry.shape[1], self._describe, SMALLER_IMAGE)
        self._uvw_m = checks.baselines(uvw_m)
        self._windows = (
            None if windows is None else Windows.checked(windows, freq_hz, len(self._uvw_m))
        )
        self._per_metre = np.zeros(0) if self._windows else checks.wavenumbers(freq_hz)
        self._data_shape: tuple[int, ...] = len(self._uvw_m), len(self._per_metre)
        if self._windows:
            self._data_shape = (int(self._windows.starts[-1]),)
        self._mask = self._as_rows(checks.selection(mask, self._data_shape))
        self._stopwatch = Stopwatch()
        #: The most threads that a call uses.
        self.threads = checks.thread_count(threads) or available_cores()

    @property
    def timings(self) -> dict[str, float]:
        """Seconds spent in each stage, summed over planning and every call so far."""
        return dict(self._stopwatch.seconds)

    def invert(
        self,
        vis: Any,
        weights: Any = None,
        *,
        progress: Progress | None = None,
        out: Array | None = None,
    ) -> Array:
        """The image [x, y] of `vis[row, channel]`, in the same precision and not normalised.

        `vis[row, channel, plane]` gives `image[plane, x, y]` in one pass. `weights` has the
        shape of `vis`, or [row, channel]. `progress` is called with the fraction done. The image
        goes into `out` if that is given: directly, if it is contiguous and of the right type.
        """
        values = checks.visibilities(vis, self._data_shape)
        real, planes = values.real.dtype, values.shape[len(self._data_shape) :]
        self._check_precision(values.dtype)
        factors = self._factors(weights, planes, real)
        self._admit(factors.shape[2], real)
        image = self._result(out, (*planes, *self._geometry.shape), real, values, factors)
        if values.size:
            values = self._as_rows(values if planes else values[..., None])
            self._invert(values, factors, image if planes else image[None], progress or no_progress)
        else:
            image.fill(0)
        return _delivered(image, out)

    def predict(
        self,
        image: Any,
        weights: Any = None,
        *,
        progress: Progress | None = None,
        out: Array | None = None,
    ) -> Array:
        """The adjoint of `invert`. Samples outside the plan's mask are zero."""
        model, planes = self._model(image)
        dtype = np.result_type(model.dtype, np.complex64)
        if out is None:
            admit_prediction((*self._data_shape, *planes), dtype)
        factors = self._factors(weights, planes, model.dtype)
        if weights is not None:
            self._require_finite(factors)
        self._admit(len(model), model.dtype)
        vis = self._result(out, (*self._data_shape, *planes), dtype, model, factors)
        if vis.size:
            self._predict(
                model, factors, vis.reshape(factors.shape), vis is out, progress or no_progress
            )
        return _delivered(vis, out)

    def normal(self, image: Any, weights: Any = None) -> Array:
        """`invert(predict(image), weights)`: the Hessian of a least-squares fit to the data."""
        return self.invert(self.predict(image), weights)

    def operator(self, weights: Any = None) -> "LinearOperator":
        """`predict` as a SciPy operator on the flattened image, whose transpose is `invert`.

        It is real, as solvers need: its result is `vis.ravel().view(float)`.
        """
        from scipy.sparse.linalg import LinearOperator  # slow to import

        def predict(pixels: Array) -> Array:
            return self.predict(self._image_of(pixels), weights).ravel().view(np.float64)

        def invert(parts: Array) -> Array:
            vis = (
                checks.numbers("the vector", parts, "fiu").astype(np.float64).ravel().view(complex)
            )
            return self.invert(vis.reshape(self._data_shape), weights).ravel()

        shape = 2 * math.prod(self._data_shape), math.prod(self._geometry.shape)
        return LinearOperator(shape, predict, invert, dtype=np.float64)

    def normal_operator(self, weights: Any = None) -> "LinearOperator":
        """`normal` as a symmetric SciPy operator on the flattened image."""
        from scipy.sparse.linalg import LinearOperator

        def apply(pixels: Array) -> Array:
            return self.normal(self._image_of(pixels), weights).ravel()

        return LinearOperator(
            (math.prod(self._geometry.shape),) * 2, apply, apply, dtype=np.float64
        )

    def _image_of(self, pixels: Array) -> Array:
        image = checks.numbers("the vector", pixels, "fiu").astype(np.float64, copy=False)
        return image.reshape(self._geometry.shape)

    def _model(self, image: Any) -> tuple[Array, tuple[int, ...]]:
        """As [plane, x, y], and the shape of the caller's planes."""
        pixels = checks.pixels(image, self._geometry.shape)
        self._check_precision(pixels.dtype)
        model = pixels.reshape(-1, *self._geometry.shape)
        model.flags.writeable = False  # one type for Numba, whatever the caller's flag
        return model, pixels.shape[:-2]

    def _as_rows(self, array: Array) -> Array:
        return array[:, None] if self._windows else array

    def _factors(self, weights: Any, planes: tuple[int, ...], real: Any) -> Array:
        shape = (*self._data_shape, *planes)
        return self._as_rows(checks.weights_for(weights, shape, real, len(self._data_shape)))

    def _require_finite(self, factors: Array) -> None:
        extremes = factors.min(initial=0), factors.max(initial=0)  # which need no temporary array
        if not (
            np.isfinite(extremes).all() or np.isfinite(factors).all(where=self._mask[..., None])
        ):
            raise checks.NotFiniteError("the weights hold NaN or infinity outside the mask")

    def _result(
        self, out: Array | None, shape: tuple[int, ...], dtype: Any, *inputs: Array
    ) -> Array:
        """`out` if the loops can write into it, or else zeros."""
        if out is None:
            return np.zeros(shape, dtype)
        checks.output("out", out, shape, np.dtype(dtype).kind)
        self._check_precision(out.dtype)
        shared = any(np.may_share_memory(out, given) for given in inputs)
        direct = out.dtype == dtype and out.flags.c_contiguous and out.flags.aligned and not shared
        return out if direct and type(out) is np.ndarray else np.zeros(shape, dtype)

    def _admit(self, planes: int, dtype: Any) -> None:
        image_bytes = planes * float(math.prod(self._geometry.shape)) * np.dtype(dtype).itemsize
        what, remedy = self._describe, SMALLER_IMAGE
        if planes > 1:
            what, remedy = f"{what} in {planes:,} planes", f"give fewer planes at once, or {remedy}"
        require_memory(image_bytes + self.work_bytes(planes), what, remedy)

    @abstractmethod
    def work_bytes(self, planes: int = 1) -> int:
        """The memory that a call needs, beside the visibilities and the image."""

    @abstractmethod
    def _check_precision(self, dtype: Any) -> None:
        """Raises ValueError if a result of this type cannot hold what the plan promises."""

    @abstractmethod
    def _invert(self, vis: Array, weights: Array, image: Array, progress: Progress) -> None:
        """Sets every pixel."""

    @abstractmethod
    def _predict(
        self, image: Array, weights: Array, vis: Array, stale: bool, progress: Progress
    ) -> None:
        """`vis` is zero, unless it is `stale`."""


def admit_prediction(shape: tuple[int, ...], dtype: Any) -> None:
    what = "a prediction of " + " x ".join(f"{size:,}" for size in shape) + " visibilities"
    needed = float(math.prod(shape)) * np.dtype(dtype).itemsize
    require_memory(needed, what, "predict fewer rows or channels at once")


def _delivered(result: Array, out: Array | None) -> Array:
    if out is None or out is result:
        return result
    out[...] = result
    return out
