"""The coarse image to the caller's corrected pixels, and back."""

import math
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from rascil_hankel.compiled.arguments import scratch
from rascil_hankel.compiled.buffers import start_of
from rascil_hankel.compiled.jit import Loop
from rascil_hankel.compiled.schedule import Step
from rascil_hankel.compiled.simd import LANES
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.planning.axes import Axis
from rascil_hankel.tuned.stages import regroup, resample
from rascil_hankel.tuned.stages.correction import Gains, Pixels
from rascil_hankel.tuned.stages.fft import make_fft
from rascil_hankel.tuned.stages.resample import Lines, Resampler
from rascil_hankel.tuned.stages.warp import Warper

_STAGE = "interpolation"


class Interpolation(Protocol):
    """The steps between the coarse image and the caller's, with the correction."""

    def workspace_reals(self, planes: int) -> int: ...

    def to_image(
        self, coarse: Array, image: Array, gains: Gains, workspace: Array, team: Team
    ) -> list[Step]: ...

    def from_image(
        self, coarse: Array, image: Array, gains: Gains, workspace: Array, team: Team
    ) -> list[Step]:
        """The steps return the summed size of the corrected pixels."""


def even_interpolation(
    shape: tuple[int, int], axes: tuple[Axis, Axis], dtype: type
) -> Interpolation:
    x, y = axes
    if not (x.fine_period or y.fine_period):
        return SamePixels()
    return TwoPasses(shape, _resampler(x, shape[0], dtype), _resampler(y, shape[1], dtype))


class SamePixels:
    """For an image that is not oversampled: the coarse image needs only its correction."""

    def workspace_reals(self, planes: int) -> int:
        return 0

    def to_image(
        self, coarse: Array, image: Array, gains: Gains, workspace: Array, team: Team
    ) -> list[Step]:
        return [self._step(regroup.coarse_to_image, coarse, image, gains, team)]

    def from_image(
        self, coarse: Array, image: Array, gains: Gains, workspace: Array, team: Team
    ) -> list[Step]:
        return [self._step(regroup.image_to_coarse, coarse, image, gains, team)]

    def _step(self, direction: Loop, coarse: Array, image: Array, gains: Gains, team: Team) -> Step:
        planes, nx, ny = image.shape
        bound = direction.bind(team.size, coarse, Pixels.of(image), gains, _rows(ny))
        return Step(_STAGE, bound, planes * -(-nx // LANES))


class TwoPasses:
    """Along x, and then along y."""

    def __init__(
        self, shape: tuple[int, int], along_x: Resampler | Warper, along_y: Resampler | Warper
    ) -> None:
        self._shape, self._x, self._y = shape, along_x, along_y
        self._x_lines, self._y_lines = _lines(along_x, shape[0]), _lines(along_y, shape[1])
        self._coarse_rows = len(_even(along_y).source_weights)

    def workspace_reals(self, planes: int) -> int:
        return math.prod(self._middle_shape(planes))

    def to_image(
        self, coarse: Array, image: Array, gains: Gains, workspace: Array, team: Team
    ) -> list[Step]:
        middle = start_of(workspace, self._middle_shape(len(image)))
        along_x = resample.along_x.bind(team.size, self._x, coarse, middle, self._x_lines, False)
        along_y = resample.middle_to_image.bind(
            team.size, self._y, middle, Pixels.of(image), gains, self._y_lines
        )
        return [Step(_STAGE, along_x, _sheets(coarse)), Step(_STAGE, along_y, _sheets(middle))]

    def from_image(
        self, coarse: Array, image: Array, gains: Gains, workspace: Array, team: Team
    ) -> list[Step]:
        middle = start_of(workspace, self._middle_shape(len(image)))
        along_y = resample.image_to_middle.bind(
            team.size, self._y.transposed(), middle, Pixels.of(image), gains, self._y_lines
        )
        along_x = resample.along_x.bind(
            team.size, self._x.transposed(), coarse, middle, self._x_lines, True
        )
        return [Step(_STAGE, along_y, _sheets(middle)), Step(_STAGE, along_x, _sheets(coarse))]

    def _middle_shape(self, planes: int) -> tuple[int, ...]:
        sheets = -(-self._coarse_rows // LANES)
        return planes, -(-self._shape[0] // LANES), sheets * LANES, LANES


def _sheets(image: Array) -> int:
    return image.shape[0] * image.shape[1]


def _even(plan: Resampler | Warper) -> Resampler:
    return plan.even if isinstance(plan, Warper) else plan


def _lines(plan: Resampler | Warper, pixels: int) -> Lines:
    line = scratch(max(_even(plan).source.size, _even(plan).target.size), LANES)
    return Lines(line, line, scratch(_in_vectors(pixels), LANES), _rows(pixels))


def _rows(pixels: int) -> Any:
    """An odd number of vectors keeps the 16 rows out of one another's cache sets."""
    return scratch(LANES, _in_vectors(pixels) | LANES)


def _in_vectors(pixels: int) -> int:
    return -(-pixels // LANES) * LANES


@lru_cache(maxsize=16)
def _resampler(axis: Axis, pixels: int, dtype: type) -> Resampler:
    ones: Array = np.ones(pixels, dtype)
    if not axis.fine_period:
        none = make_fft(1, dtype)._replace(size=0)
        return Resampler(none, none, ones, ones, ones)
    coarse, fine = make_fft(axis.coarse_period, dtype), make_fft(axis.fine_period, dtype)
    return Resampler(
        coarse,
        fine,
        (axis.window() / coarse.size).astype(dtype),
        ones,
        np.ones(coarse.size // 2 + 1, dtype),
    )
