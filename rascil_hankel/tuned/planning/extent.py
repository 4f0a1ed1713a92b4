"""What planning needs to know of the samples."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rascil_hankel.compiled.jit import any_layout, loop
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.planning.field import Field
from rascil_hankel.tuned.stages.samples import Channels, channels_of

#: The most that a resampled axis is lengthened by its margins.
MAX_GROWTH = 1.25
_PROBES = 1 << 13
_SLICE_SAMPLES = 1 << 24
_FOUND = np.dtype(
    [
        ("samples", "i8"),
        ("w_least", "f8"),
        ("w_most", "f8"),
        ("uv", "f8", 2),
        ("bands", "f8", (2, 2)),
    ]
)


@dataclass(frozen=True, eq=False)
class Extent:
    """All in wavelengths."""

    samples: int  # that are gridded
    w_least: float  # of |w|
    w_most: float
    uv_most: Array  # [axis]
    bands: Array  # [axis, 2]: the image's highest frequency, in the field and at MAX_GROWTH
    probes: Array  # |w| of an even selection of the samples


def measure(uvw_m: Array, channels: Channels, mask: Array, field: Field, team: Team) -> Extent:
    """Raises ValueError if a selected row's coordinates are not finite, or absurd."""
    slopes = _slopes(field)

    def scan(rows: slice) -> Array:
        return _scan(uvw_m, channels, any_layout(mask), slopes, rows.start, rows.stop)

    parts = team.map(scan, team.slices(len(mask), _SLICE_SAMPLES // max(mask.shape[1], 1)))
    found = np.concatenate([np.zeros(0, _FOUND), *parts])
    if not (samples := int(found["samples"].sum())):
        return Extent(0, 0.0, 0.0, np.zeros(2), np.zeros((2, 2)), np.zeros(0))
    w_least, w_most, uv_most = found["w_least"].min(), found["w_most"].max(), found["uv"].max(0)
    if w_most == math.inf:
        checks.refuse_non_finite(uvw_m, mask)
    checks.refuse_absurd(uv_most, w_least, w_most, field.geometry, field.w_term)
    probes = _probe(uvw_m, channels, mask)
    return Extent(samples, w_least, w_most, uv_most, found["bands"].max(0), probes)


@lru_cache(maxsize=16)
def _slopes(field: Field) -> Array:
    """A sample's frequency in the image is u, plus w times the slope of the depth."""
    return np.stack([field.slopes(1.0), field.slopes(MAX_GROWTH)], 1)


def _probe(uvw_m: Array, channels: Channels, mask: Array) -> Array:
    # The golden ratio's multiples fall evenly, and in step with no baseline or channel.
    picks = np.arange(min(_PROBES, 256 + mask.size // 16)) * 0.6180339887498949 % 1 * mask.size
    rows, slots = np.divmod(picks.astype(np.int64), mask.shape[1])
    levels = channels.level_of[rows]
    kept = np.where(levels, slots < np.diff(channels.edges)[levels], mask[rows, slots])
    return np.abs(uvw_m[rows[kept], 2] * channels.per_metre[(channels.edges[levels] + slots)[kept]])


@loop
def _scan(
    uvw_m: Array, channels: Channels, mask: Array, slopes: Array, start: int, stop: int
) -> Array:
    """One `_FOUND`. Its `w_most` is infinite if a row is not finite."""
    result = np.zeros(1, _FOUND)
    found = result[0]
    found.w_least = math.inf
    every_channel = mask.strides[1] == 0 and mask.strides[2] == 0 and mask.size and mask[0, 0, 0]
    per_metre, own = channels.per_metre, (0, math.inf, 0.0)
    for row in range(start, stop):
        first, end = channels_of(channels, row)
        if first:  # nodes are in rising order
            count, least, most = end - first, per_metre[first], per_metre[end - 1]
        elif every_channel and own[0]:
            count, least, most = own
        else:
            count, least, most = 0, math.inf, 0.0
            for channel in range(end):
                if mask[0, row, channel]:
                    count += 1
                    least, most = min(least, per_metre[channel]), max(most, per_metre[channel])
            own = count, least, most
        if count:
            found.samples += count
            w = abs(uvw_m[row, 2])
            found.w_least, found.w_most = min(found.w_least, w * least), max(found.w_most, w * most)
            if not math.isfinite(uvw_m[row, 0] + uvw_m[row, 1] + w):
                found.w_most = math.inf
                break
            for axis in range(2):
                length = abs(uvw_m[row, axis])
                found.uv[axis] = max(found.uv[axis], length * most)
                for column in range(2):
                    band = (length + w * slopes[axis, column]) * most
                    found.bands[axis, column] = max(found.bands[axis, column], band)
    return result
