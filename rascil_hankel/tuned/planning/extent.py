"""What planning needs to know of the samples."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial, reduce

import numpy as np

from rascil_hankel.compiled.arguments import AnyFlags2, Doubles, Doubles2
from rascil_hankel.compiled.jit import loop
from rascil_hankel.compiled.simd import look_up
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.planning.field import Field
from rascil_hankel.tuned.stages.samples import Channels, channels_of, in_data

#: The most that a resampled axis is lengthened by its margins.
MAX_GROWTH = 1.25
#: The golden ratio's multiples fall evenly, and in step with no baseline or channel.
_EVEN_FRACTIONS = np.arange(1 << 13) * 0.6180339887498949 % 1
_SLICE_SAMPLES = 1 << 24
#: What a scan finds: the greatest of -|w|, |w|, |u| and |v|, and then of the bandlimits.
_LEAST_W, _MOST_W, _UV, _LIMITS, _EXTREMES = 0, 1, 2, 4, 8


@dataclass(frozen=True, eq=False)
class Extent:
    """All in wavelengths."""

    samples: int  # that are gridded
    w_least: float  # of |w|
    w_most: float
    uv_most: Array  # [axis]
    bandlimits: Array  # [axis, 2]: the image's highest frequency, in the field and at MAX_GROWTH
    probe: Callable[[], Array]  # gives the |w| of an even selection of the samples

    @cached_property
    def probes(self) -> Array:
        return self.probe()


def measure(uvw_m: Array, channels: Channels, mask: Array, field: Field, team: Team) -> Extent:
    """Raises ValueError if a selected row's coordinates are not finite, or absurd."""
    slopes = _slopes(field)

    def scan(rows: slice) -> tuple[int, Array]:
        extremes = np.empty(_EXTREMES)
        return _scan(uvw_m, channels, mask, slopes, rows.start, rows.stop, extremes), extremes

    parts = team.map(scan, team.slices(len(uvw_m), _SLICE_SAMPLES // max(channels.widest, 1)))
    if not (samples := sum(count for count, _ in parts)):
        return Extent(0, 0.0, 0.0, np.zeros(2), np.zeros((2, 2)), partial(np.zeros, 0))
    most = reduce(np.maximum, (extremes for _, extremes in parts))
    w_least, w_most, uv_most = -float(most[_LEAST_W]), float(most[_MOST_W]), most[_UV:_LIMITS]
    if w_most == math.inf and not channels.is_flat:
        checks.refuse_non_finite(uvw_m, mask)  # with windows, that has been done
    checks.refuse_absurd(uv_most, w_least, w_most, field.geometry, field.w_term)
    probe = partial(_probe, uvw_m, channels, mask)
    return Extent(samples, w_least, w_most, uv_most, most[_LIMITS:].reshape(2, 2), probe)


@lru_cache(maxsize=16)
def _slopes(field: Field) -> Array:
    """A sample's frequency in the image is u, plus w times the slope of the depth."""
    return np.stack([field.slopes(1.0), field.slopes(MAX_GROWTH)], 1)


def _probe(uvw_m: Array, channels: Channels, mask: Array) -> Array:
    slots = len(uvw_m) * channels.widest
    picks = _EVEN_FRACTIONS[: 256 + slots // 16] * slots
    rows, chosen = np.divmod(picks.astype(np.int64), channels.widest)
    levels = channels.level_of[rows]
    chosen += channels.edges[levels]
    kept = chosen < channels.edges[levels + 1]
    given = kept & (chosen < channels.first_node)
    flat = channels.is_flat
    kept[given] = mask[
        0 if flat else rows[given],
        chosen[given] + (channels.first_value[rows[given]] if flat else 0),
    ]
    return np.abs(uvw_m[rows[kept], 2] * channels.per_metre[chosen[kept]])


@loop
def _scan(
    uvw_m: Doubles2,
    channels: Channels,
    mask: AnyFlags2,
    slopes: Doubles2,
    start: int,
    stop: int,
    extremes: Doubles,
) -> int:
    """Returns the number of samples. The greatest |w| is infinite if a row is not finite."""
    per_metre, samples, w_least = channels.per_metre, 0, math.inf
    w_most = u_most = v_most = near_u = far_u = near_v = far_v = 0.0
    count, least, most, known = 0, 0.0, 0.0, -1
    for row in range(start, stop):
        first, end = channels_of(channels, row)
        merged, (mask_row, offset) = first >= channels.first_node, in_data(channels, row)
        alike = merged or (mask.strides[1] == 0 if channels.is_flat else mask.strides[0] == 0)
        if first + end != known or not alike:
            count, least, most, known = 0, math.inf, 0.0, first + end
            for channel in range(first, end):
                if merged or mask[mask_row, offset + channel]:
                    scale = look_up(per_metre, channel)
                    count, least, most = count + 1, min(least, scale), max(most, scale)
        if count:
            samples += count
            row_m = uvw_m[np.uint64(row)]
            u, v, w = abs(row_m[0]), abs(row_m[1]), abs(row_m[2])
            if not u + v + w < math.inf:
                w_most = math.inf
                break
            u, v, w, w_least = u * most, v * most, w * most, min(w_least, w * least)
            u_most, v_most, w_most = max(u_most, u), max(v_most, v), max(w_most, w)
            near_u, far_u = max(near_u, u + w * slopes[0, 0]), max(far_u, u + w * slopes[0, 1])
            near_v, far_v = max(near_v, v + w * slopes[1, 0]), max(far_v, v + w * slopes[1, 1])
    for at, value in enumerate((-w_least, w_most, u_most, v_most, near_u, far_u, near_v, far_v)):
        extremes[at] = value
    return samples
