"""What every plan does at its boundary, whichever method grids the samples."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.machine import available_cores, require_memory
from rascil_hankel.core.stopwatch import Progress, Stopwatch

SMALLER_IMAGE = "reduce the image size"


class BasePlan(ABC):
    def __init__(
        self, uvw_m: Any, freq_hz: Any, geometry: Geometry, mask: Any, threads: int | None
    ) -> None:
        self._geometry = geometry
        self._describe = "an image of {} x {} pixels".format(*geometry.shape)
        require_memory(4.0 * geometry.shape[0] * geometry.shape[1], self._describe, SMALLER_IMAGE)
        self._uvw_m, self._per_metre = checks.coordinates(uvw_m, freq_hz)
        self._data_shape = len(self._uvw_m), len(self._per_metre)
        self._mask = checks.selection(mask, self._data_shape)
        self._stopwatch = Stopwatch()
        #: The most threads that a call uses.
        self.threads = checks.thread_count(threads) or available_cores()

    @property
    def timings(self) -> dict[str, float]:
        """Seconds spent in each stage, summed over planning and every call so far."""
        return dict(self._stopwatch.seconds)

    def invert(self, vis: Any, weights: Any = None, *, progress: Progress | None = None) -> Array:
        """The image [x, y] of `vis[row, channel]`, in the same precision and not normalised.

        `vis[row, channel, plane]` gives `image[plane, x, y]` in one pass. `weights` has the
        shape of `vis`, or [row, channel]. `progress` is called with the fraction done.
        """
        values = checks.visibilities(vis, self._data_shape)
        real = values.real.dtype
        factors = checks.weights_for(weights, values.shape, real)
        planes = factors.shape[2]
        self._admit(planes, real)
        image = np.zeros((planes, *self._geometry.shape), real)
        if values.size:
            self._invert(np.atleast_3d(values), factors, image, progress or _ignore)
        return image if values.ndim == 3 else image[0]

    def predict(
        self, image: Any, weights: Any = None, *, progress: Progress | None = None
    ) -> Array:
        """The adjoint of `invert`. Samples outside the plan's mask are zero."""
        model = checks.pixels(image, self._geometry.shape)
        shape = (*self._data_shape, *model.shape[:-2])
        factors = checks.weights_for(weights, shape, model.dtype)
        if weights is not None and not np.isfinite(factors).all(where=self._mask[..., None]):
            raise ValueError("the weights hold NaN or infinity outside the mask")
        self._admit(factors.shape[2], model.dtype)
        vis = np.zeros(factors.shape, np.result_type(model.dtype, np.complex64))
        if vis.size:
            planes = model.reshape(-1, *self._geometry.shape)
            planes.flags.writeable = False  # one type for Numba, whatever the caller's flag
            self._predict(planes, factors, vis, progress or _ignore)
        return vis.reshape(shape)

    def _admit(self, planes: int, dtype: Any) -> None:
        image_bytes = planes * np.prod(self._geometry.shape, dtype=float) * np.dtype(dtype).itemsize
        require_memory(image_bytes + self.work_bytes(planes), self._describe, SMALLER_IMAGE)

    @abstractmethod
    def work_bytes(self, planes: int = 1) -> int:
        """The memory that a call needs, beside the visibilities and the image."""

    @abstractmethod
    def _invert(self, vis: Array, weights: Array, image: Array, progress: Progress) -> None: ...

    @abstractmethod
    def _predict(self, image: Array, weights: Array, vis: Array, progress: Progress) -> None: ...


def _ignore(_: float) -> None:
    pass
