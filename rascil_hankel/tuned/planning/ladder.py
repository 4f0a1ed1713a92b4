"""Jobs of few samples are rounded up to a ladder, so that the images of a series share a design.

A job's rung depends on that job alone, so its result never depends on earlier calls.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from rascil_hankel.tuned.planning.extent import Extent
from rascil_hankel.tuned.planning.job import Job

MOST_SAMPLES, _FEW_PIXELS = 1 << 19, 1 << 20
_UV_RUNGS, _W_RUNGS = 4, 2  # in an octave
_FINER = 12  # times as many for a large image, whose FFTs grow with every rounding
_LEAST_RANGE = 1e-6  # of |w|
_PROBES = (np.arange(256) / 256) ** 2  # as in most arrays, where short baselines abound


def on_ladder(job: Job) -> Job | None:
    """None if the job is large enough to repay a design of its own."""
    extent = job.extent
    if extent.samples > MOST_SAMPLES:
        return None
    finer = _FINER if math.prod(job.geometry.shape) > _FEW_PIXELS else 1
    w_least, w_most = 0.0, _rung(extent.w_most, finer * _W_RUNGS)
    if extent.w_least > extent.w_most / (2 * finer):  # then on a lattice to suit the range
        span = max(extent.w_most - extent.w_least, _LEAST_RANGE * extent.w_most)
        step = _rung(span, 1) / (4 * finer)
        w_least, w_most = extent.w_least // step * step, (extent.w_most // step + 1) * step
    lengths = (
        _rung(length, finer * _UV_RUNGS)
        for length in (*extent.uv_most.tolist(), *extent.bandlimits.ravel().tolist())
    )
    rung = _extent(int(_rung(extent.samples, 1)), w_least, w_most, *lengths)
    return replace(job, extent=rung)


def _rung(value: float, in_an_octave: int) -> float:
    if not 1e-300 < value < 1e300:
        return value
    return max(2 ** (math.ceil(math.log2(value) * in_an_octave) / in_an_octave), value)


@lru_cache(maxsize=64)
def _extent(
    samples: int, w_least: float, w_most: float, u_most: float, v_most: float, *bandlimits: float
) -> Extent:
    """One object for each rung, since extents are compared by identity."""
    return Extent(
        samples,
        w_least,
        w_most,
        np.array([u_most, v_most]),
        np.reshape(bandlimits, (2, 2)),
        (w_least + (w_most - w_least) * _PROBES).copy,
    )
