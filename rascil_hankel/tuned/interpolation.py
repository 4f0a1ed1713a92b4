"""The coarse image to the caller's corrected pixels, and back."""

import math
from functools import lru_cache

import numpy as np

from rascil_hankel.compiled.buffers import aligned_empty, start_of
from rascil_hankel.compiled.simd import LANES
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.planning.axes import Axis
from rascil_hankel.tuned.stages import resample
from rascil_hankel.tuned.stages.correction import Gains
from rascil_hankel.tuned.stages.fft import make_fft
from rascil_hankel.tuned.stages.resample import Resampler, Scratch


class Interpolation:
    def __init__(self, shape: tuple[int, int], axes: tuple[Axis, Axis], dtype: type) -> None:
        self._shape, self._dtype = shape, dtype
        self._x, self._y = (
            _resampler(axis, pixels, self._dtype) for axis, pixels in zip(axes, shape, strict=True)
        )

    def room_reals(self, planes: int) -> int:
        return math.prod(self._middle_shape(planes))

    def to_image(self, coarse: Array, image: Array, gains: Gains, room: Array, team: Team) -> None:
        middle = start_of(room, self._middle_shape(len(image)))

        def along_x(tickets: Array) -> None:
            resample.coarse_to_middle(tickets, self._x, coarse, middle, self._scratch(self._x))

        def along_y(tickets: Array) -> None:
            own = gains._replace(tail=np.empty(LANES))
            resample.middle_to_image(tickets, self._y, middle, image, own, self._scratch(self._y))

        team.share(along_x)
        team.share(along_y)

    def from_image(
        self, coarse: Array, image: Array, gains: Gains, room: Array, team: Team
    ) -> float:
        """Returns the summed size of the corrected pixels."""
        middle = start_of(room, self._middle_shape(len(image)))

        def along_y(tickets: Array) -> float:
            plan, own = _transposed(self._y), gains._replace(tail=np.empty(LANES))
            return resample.image_to_middle(
                tickets, plan, middle, image, own, self._scratch(self._y)
            )

        def along_x(tickets: Array) -> None:
            plan = _transposed(self._x)
            resample.middle_to_coarse(tickets, plan, coarse, middle, self._scratch(self._x))

        size = sum(team.share(along_y))
        team.share(along_x)
        return size

    def _middle_shape(self, planes: int) -> tuple[int, ...]:
        sheets = -(-len(self._y.source_weights) // LANES)
        return planes, -(-self._shape[0] // LANES), sheets * LANES, LANES

    def _scratch(self, plan: Resampler) -> Scratch:
        longest = max(plan.source.size, plan.target.size)
        pixels = -(-len(plan.target_weights) // LANES) * LANES
        # An odd number of vectors keeps the 16 rows out of one another's cache sets.
        shapes = (longest, LANES), (longest, LANES), (pixels, LANES), (LANES, pixels | LANES)
        scratch = Scratch(*(aligned_empty(shape, self._dtype) for shape in shapes))
        scratch.pixels[-LANES:] = scratch.rows[:, pixels - LANES :] = 0
        return scratch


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
