"""What a kernel is designed for."""

import math
from dataclasses import dataclass

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.checks import EPSILON_RANGE
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.tuned.planning.axes import Axis, choose_axis
from rascil_hankel.tuned.planning.extent import Extent
from rascil_hankel.tuned.planning.field import Field

_SINGLE_ROUNDING, _DOUBLE_ROUNDING = 2.5e-7, 1e-15  # of a stack, at the centre of the image
_ROUNDING_SHARE = 0.3  # of epsilon
#: In double precision, whose two directions must stay adjoint: for a small image and a large one.
_MOST_AMPLIFICATIONS = 300.0, 3000.0
_SMALL_IMAGE_PIXELS = 64**2
_FEW_VALUES = 32


@dataclass(frozen=True)
class Job:
    field: Field
    extent: Extent
    epsilon: float
    threads: int
    double: bool = False  # even where single precision would meet epsilon

    @property
    def geometry(self) -> Geometry:
        return self.field.geometry

    @property
    def _most_amplification(self) -> float:
        """The pixels' rounding errors are independent, so their sum grows only as its root."""
        for_small, for_large = _MOST_AMPLIFICATIONS
        relief = math.sqrt(math.prod(self.geometry.shape) / _SMALL_IMAGE_PIXELS)
        return min(for_small * max(relief, 1), for_large)

    def precisions(self, amplification: float) -> list[type]:
        """Those that serve where the correction magnifies rounding errors so much, least first."""
        allowed = _ROUNDING_SHARE * self.epsilon / amplification
        serves = {
            np.float32: allowed > _SINGLE_ROUNDING and not self.double,
            np.float64: allowed > _DOUBLE_ROUNDING and amplification < self._most_amplification,
        }
        return [dtype for dtype in serves if serves[dtype]]

    def precision(self, amplification: float) -> type | None:
        return next(iter(self.precisions(amplification)), None)

    def axes(self, sides: Array) -> tuple[Axis, Axis]:
        """The smallest grid whose padded sides are at least these."""
        shape, cell_rad, bandlimits = (
            self.geometry.shape,
            self.geometry.cell_rad,
            self.extent.bandlimits,
        )
        x, y = (
            choose_axis(shape[i], cell_rad[i], sides[i], bandlimits[i], self.epsilon)
            for i in (0, 1)
        )
        return x, y

    def steps(self, w_step: float) -> int:
        return int((self.extent.w_most - self.extent.w_least) / w_step) + 1


def with_margin(epsilon: float, field: Field, extent: Extent) -> float:
    """An image of a few pixels or fringes may be faint by chance, while its aliases are not."""
    fringes = (4 * field.geometry.half_field * extent.uv_most).tolist()
    independent_values = math.prod(map(min, field.geometry.shape, (1 + count for count in fringes)))
    if field.w_term and not field.is_smooth:
        independent_values **= 0.5  # 1 / n leaves most of the power to those along the horizon
    margin = 2 ** round(math.log2(1 + _FEW_VALUES / independent_values))  # designs are shared
    return max(epsilon / margin, EPSILON_RANGE[0])
