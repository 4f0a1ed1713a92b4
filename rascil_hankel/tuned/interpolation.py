"""The coarse image to the caller's corrected pixels, and back."""

import math
from functools import lru_cache

import numpy as np

from rascil_hankel.compiled.arguments import scratch
from rascil_hankel.compiled.buffers import start_of
from rascil_hankel.compiled.schedule import Step
from rascil_hankel.compiled.simd import LANES
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.planning.axes import Axis
from rascil_hankel.tuned.stages import resample
from rascil_hankel.tuned.stages.correction import Gains, Pixels
from rascil_hankel.tuned.stages.fft import make_fft
from rascil_hankel.tuned.stages.resample import Lines, Resampler

_STAGE = "interpolation"


class Interpolation:
    def __init__(self, shape: tuple[int, int], axes: tuple[Axis, Axis], dtype: type) -> None:
        self._shape, self._dtype = shape, dtype
        self._x, self._y = (
            _resampler(axis, pixels, self._dtype) for axis, pixels in zip(axes, shape, strict=True)
        )

    def workspace_reals(self, planes: int) -> int:
        return math.prod(self._middle_shape(planes))

    def to_image(
        self, coarse: Array, image: Array, gains: Gains, workspace: Array, team: Team
    ) -> list[Step]:
        middle = start_of(workspace, self._middle_shape(len(image)))
        along_x = resample.along_x.bind(team.size, self._x, coarse, middle, _lines(self._x), False)
        along_y = resample.middle_to_image.bind(
            team.size, self._y, middle, Pixels.of(image), gains, _lines(self._y)
        )
        return [Step(_STAGE, along_x, _sheets(coarse)), Step(_STAGE, along_y, _sheets(middle))]

    def from_image(
        self, coarse: Array, image: Array, gains: Gains, workspace: Array, team: Team
    ) -> list[Step]:
        """They return the summed size of the corrected pixels."""
        middle = start_of(workspace, self._middle_shape(len(image)))
        along_y = resample.image_to_middle.bind(
            team.size, _transposed(self._y), middle, Pixels.of(image), gains, _lines(self._y)
        )
        along_x = resample.along_x.bind(
            team.size, _transposed(self._x), coarse, middle, _lines(self._x), True
        )
        return [Step(_STAGE, along_y, _sheets(middle)), Step(_STAGE, along_x, _sheets(coarse))]

    def _middle_shape(self, planes: int) -> tuple[int, ...]:
        sheets = -(-len(self._y.source_weights) // LANES)
        return planes, -(-self._shape[0] // LANES), sheets * LANES, LANES


def _sheets(image: Array) -> int:
    return image.shape[0] * image.shape[1]


def _lines(plan: Resampler) -> Lines:
    line = scratch(max(plan.source.size, plan.target.size), LANES)
    pixels = -(-len(plan.target_weights) // LANES) * LANES
    # An odd number of vectors keeps the 16 rows out of one another's cache sets.
    return Lines(line, line, scratch(pixels, LANES), scratch(LANES, pixels | LANES))


@lru_cache(maxsize=16)
def _resampler(axis: Axis, pixels: int, dtype: type) -> Resampler:
    ones: Array = np.ones(pixels, dtype)
    if not axis.fine_period:
        none = make_fft(1, dtype)._replace(size=0)
        return Resampler(none, none, ones, ones)
    coarse, fine = make_fft(axis.coarse_period, dtype), make_fft(axis.fine_period, dtype)
    return Resampler(coarse, fine, (axis.window() / coarse.size).astype(dtype), ones)


def _transposed(plan: Resampler) -> Resampler:
    return Resampler(plan.target, plan.source, plan.target_weights, plan.source_weights)
