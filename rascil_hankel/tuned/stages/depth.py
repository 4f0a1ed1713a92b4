"""The depth on a grid of points, eight at a time. `planning/field.py` gives its equation."""

from typing import NamedTuple

from rascil_hankel.compiled.arguments import Doubles2
from rascil_hankel.compiled.jit import inline
from rascil_hankel.compiled.simd import Vector, load_eight, look_up, sqrt, where_less


class Depth(NamedTuple):
    """The terms c, t and h of each axis."""

    single: Doubles2  # [term, point], of the axis that is taken a point at a time
    lanes: Doubles2  # of the other
    square: float


@inline
def depth_at(depth: Depth, point: int, first_lane: int) -> Vector:
    """Beyond the horizon it keeps its value there."""
    points, lanes = depth.single.shape[1], depth.lanes.shape[1]
    t = load_eight(depth.lanes, lanes + first_lane) + look_up(depth.single, points + point)
    c = load_eight(depth.lanes, first_lane) + look_up(depth.single, point) + t * t
    h = load_eight(depth.lanes, 2 * lanes + first_lane) + look_up(depth.single, 2 * points + point)
    rest = h * h - c * depth.square
    return where_less(rest, 0, h * (-1 / depth.square), c / (0 - h - sqrt(rest)))
