"""The depth on a grid of points, 8 or 16 at a time. `planning/field.py` gives its equation."""

from collections.abc import Callable
from typing import NamedTuple

from rascil_hankel.compiled.arguments import Doubles2
from rascil_hankel.compiled.jit import inline
from rascil_hankel.compiled.simd import LANES, PAIRS, Vector, loader, look_up, sqrt, where_less


class Depth(NamedTuple):
    """The terms c, t and h of each axis."""

    single: Doubles2  # [term, point], of the axis that is taken a point at a time
    lanes: Doubles2  # of the other
    square: float


def _depth_in(lanes: int) -> Callable[..., Vector]:
    load_lanes = loader(lanes)

    @inline
    def depth_at(depth: Depth, point: int, first_lane: int) -> Vector:
        """Beyond the horizon it keeps its value there."""
        single, across = depth.single, depth.lanes
        points, width = single.shape[1], across.shape[1]
        t = load_lanes(across, width + first_lane) + look_up(single, points + point)
        c = load_lanes(across, first_lane) + look_up(single, point) + t * t
        h = load_lanes(across, 2 * width + first_lane) + look_up(single, 2 * points + point)
        rest = h * h - c * depth.square
        return where_less(rest, 0, h * (-1 / depth.square), c / (0 - h - sqrt(rest)))

    return depth_at


depth_of_ribbon, depth_of_sheet = _depth_in(PAIRS), _depth_in(LANES)
