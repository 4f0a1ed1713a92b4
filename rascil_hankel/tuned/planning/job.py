"""What a kernel is designed for."""

from dataclasses import dataclass

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.tuned.planning.axes import Axis, choose_axis
from rascil_hankel.tuned.planning.extent import Extent

_ROUNDING = {np.float32: 2.5e-7, np.float64: 1e-15}  # of a stack, at the centre of the image
_ROUNDING_SHARE = 0.3  # of epsilon


@dataclass(frozen=True)
class Job:
    geometry: Geometry
    extent: Extent
    epsilon: float
    w_term: bool
    threads: int

    def precision(self, amplification: float) -> type | None:
        """The least that serves, where the correction magnifies rounding errors so much."""
        for dtype, rounding in _ROUNDING.items():
            if rounding * amplification < _ROUNDING_SHARE * self.epsilon:
                return dtype
        return None

    def axes(self, sides: Array) -> tuple[Axis, Axis]:
        """The smallest grid whose padded sides are at least these."""
        shape, cell_rad, bands = self.geometry.shape, self.geometry.cell_rad, self.extent.bands
        x, y = (
            choose_axis(shape[i], cell_rad[i], sides[i], bands[i], self.epsilon) for i in (0, 1)
        )
        return x, y

    def steps(self, w_step: float) -> int:
        return int((self.extent.w_most - self.extent.w_least) / w_step) + 1
