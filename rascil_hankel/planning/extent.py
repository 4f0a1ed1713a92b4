"""What planning needs to know of the samples."""

import math
from dataclasses import dataclass

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.checks import MAX_TURNS, MAX_W_TURNS
from rascil_hankel.compiled.jit import any_layout, loop
from rascil_hankel.compiled.threads import Team
from rascil_hankel.geometry import Geometry
from rascil_hankel.gridding.samples import Channels, channels_of

#: The most that a resampled axis is lengthened by its margins.
MAX_GROWTH = 1.25
_PROBES = 1 << 14
_SLICE_SAMPLES = 1 << 24


@dataclass(frozen=True)
class Extent:
    """All in wavelengths."""

    samples: int  # that are gridded
    w_least: float  # of |w|
    w_most: float
    uv_most: Array  # [axis]
    bands: Array  # [axis, 2]: the image's highest frequency, in the field and at MAX_GROWTH
    probes: Array  # |w| of an even selection of the samples


def measure(
    uvw_m: Array, channels: Channels, mask: Array, geometry: Geometry, w_term: bool, team: Team
) -> Extent:
    """Raises ValueError if a selected row's coordinates are not finite, or absurd."""
    slopes = np.zeros((2, 2))  # of n: a sample's frequency in the image is u - w l / n
    for column, growth in enumerate((1.0, MAX_GROWTH) if w_term else ()):
        corner = geometry.farthest(growth)
        slopes[:, column] = corner / math.sqrt(max(1 - corner @ corner, 1e-30))

    def scan(rows: slice) -> Array:
        return _scan(uvw_m, channels, any_layout(mask), slopes, rows.start, rows.stop)

    parts = team.map(scan, team.slices(len(mask), _SLICE_SAMPLES // max(mask.shape[1], 1)))
    found = np.array(parts).reshape(-1, 9)
    count = int(found[:, 0].sum())
    if not count:
        return Extent(0, 0.0, 0.0, np.zeros(2), np.zeros((2, 2)), np.zeros(0))
    most = found.max(0)
    if not np.isfinite(most).all():
        row = np.argmax(~np.isfinite(uvw_m).all(1) & mask.any(1))
        raise ValueError(f"uvw must be finite, but row {row} is {uvw_m[row]}")
    w = _probe(uvw_m, channels, mask)
    extent = Extent(count, -most[1], most[2], most[3:5], most[5:].reshape(2, 2), w)
    _refuse_absurd(extent, geometry, w_term)
    return extent


def _probe(uvw_m: Array, channels: Channels, mask: Array) -> Array:
    # The golden ratio's multiples fall evenly, and in step with no baseline or channel.
    picks = np.arange(min(_PROBES, mask.size)) * 0.6180339887498949 % 1 * mask.size
    rows, slots = np.divmod(picks.astype(np.int64), mask.shape[1])
    levels = channels.level_of[rows]
    kept = np.where(levels, slots < np.diff(channels.edges)[levels], mask[rows, slots])
    return np.abs(uvw_m[rows[kept], 2] * channels.per_metre[(channels.edges[levels] + slots)[kept]])


def _refuse_absurd(extent: Extent, geometry: Geometry, w_term: bool) -> None:
    advice = "check the units of uvw, or reduce the image's size or scale"
    if (extent.uv_most * (geometry.farthest() + geometry.cell_rad)).max() > MAX_TURNS:
        raise ValueError(f"u or v reaches {extent.uv_most.max():.3g} wavelengths: {advice}")
    low, high = geometry.depth_range() if w_term else (0.0, 0.0)
    turns = (extent.w_most - extent.w_least) * (high - low)
    if turns > MAX_W_TURNS or -low * extent.w_most > MAX_TURNS:
        raise ValueError(
            f"|w| reaches {extent.w_most:.3g} wavelengths, too far for a field this wide: {advice}"
        )


@loop
def _scan(
    uvw_m: Array, channels: Channels, mask: Array, slopes: Array, start: int, stop: int
) -> Array:
    """The count, then the greatest of -|w|, |w|, |u|, |v| and the four bands."""
    found = np.zeros(9)
    found[1] = -1e300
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
            found[0] += count
            w = abs(uvw_m[row, 2])
            found[1], found[2] = max(found[1], -w * least), max(found[2], w * most)
            if not math.isfinite(uvw_m[row, 0] + uvw_m[row, 1] + w):
                found[2] = math.inf
                break
            for axis in range(2):
                length = abs(uvw_m[row, axis])
                found[3 + axis] = max(found[3 + axis], length * most)
                for column in range(2):
                    at = 5 + 2 * axis + column
                    found[at] = max(found[at], (length + w * slopes[axis, column]) * most)
    return found
