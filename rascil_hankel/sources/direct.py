"""The direct sum, eight sources at a time."""

import math
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import AnyComplexes3, Doubles, Doubles2, Ints, Reals, scratch
from rascil_hankel.compiled.jit import inline, stage
from rascil_hankel.compiled.schedule import Schedule, Step
from rascil_hankel.compiled.simd import (
    PAIRS,
    Vector,
    bits_less,
    is_single,
    like,
    load,
    load_doubled,
    load_eight,
    look_up,
    pair_total,
    store,
    total,
    where_less,
)
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import costs
from rascil_hankel.core.arrays import Array
from rascil_hankel.kernels.phase import phasors
from rascil_hankel.sources.sky import Baselines, Sky

_AT_ONCE, _ITEM_SAMPLES = 256, 1 << 11
_FADED = 36.0  # the exponent of a Gaussian that is resolved out
_HALVINGS = 6
_SINGLE_EXPM1, _DOUBLE_EXPM1 = (
    tuple(1 / math.factorial(power) for power in range(terms, 0, -1)) for terms in (6, 14)
)


class _Sum(NamedTuple):
    uvw_m: Doubles2
    per_metre: Doubles
    #: [(the path, and along each axis the fading), (u, v, w), source], as factors on a baseline.
    factors: Doubles
    flux: Reals  # [channel, plane, source]
    vis: AnyComplexes3
    rows_each: int
    paths: Doubles  # [source], for one row
    fadings: Doubles
    alive: Ints  # the first of each eight that the row has not resolved out
    waves: Reals  # [source, 2], for one sample


def add_directly(
    sky: Sky, numbers: Array, samples: Baselines, real: type, threads: int, vis: Array
) -> None:
    """To `vis[row, channel, plane]`."""
    numbers = numbers[np.argsort(sky.sigmas[numbers].max(1), kind="stable")]  # like with like
    rows_each = max(_ITEM_SAMPLES // len(samples.freq_hz), 1)
    work_ns = samples.size * (len(numbers) + PAIRS) * costs.DIRECT_POINT_NS
    with Team(costs.threads_repaid(work_ns, threads)) as team:
        for first in range(0, len(numbers), _AT_ONCE):
            chunk = numbers[first : first + _AT_ONCE]
            count = -(-len(chunk) // PAIRS) * PAIRS
            flux: Array = np.zeros((len(samples.freq_hz), sky.planes, count), real)
            flux[..., : len(chunk)] = sky.flux_jy(chunk, samples.channels).transpose(1, 2, 0)
            factors = _factors(sky, np.pad(chunk, (0, count - len(chunk)), "edge"))
            room = scratch(count), scratch(count), scratch(count), scratch(2 * count)
            job = _Sum(samples.uvw_m, samples.per_metre, factors, flux, vis, rows_each, *room)
            Schedule([Step("", _add_rows.bind(team.size, job), -(-len(vis) // rows_each))]).run(
                team
            )


def _factors(sky: Sky, numbers: Array) -> Array:
    """Across a Gaussian n is linear, so it is seen by the baseline (u, v) - w (l, m) / n."""
    lmn, axes = sky.lmn[numbers], sky.axes[numbers] * (math.pi * math.sqrt(2))
    along_w = -(axes * lmn[:, None, :2]).sum(2) / np.maximum(1 + lmn[:, 2:], 1e-8)
    return np.ascontiguousarray(
        np.hstack([lmn[:, None], np.dstack([axes, along_w])]).transpose(1, 2, 0)
    )


@inline
def _series(x: Vector, terms: tuple[float, ...]) -> Vector:
    value = x * terms[0] + terms[1]
    for term in terms[2:]:
        value = value * x + term
    return value * x


@inline
def _faded(exponents: Vector, precision: Array) -> Vector:
    """exp(-x). It is squared as exp(-x) - 1, which does not magnify the rounding."""
    x = like(precision, where_less(exponents, _FADED, exponents, _FADED)) * -(0.5**_HALVINGS)
    less_one = _series(x, _SINGLE_EXPM1) if is_single(precision) else _series(x, _DOUBLE_EXPM1)
    for _ in range(_HALVINGS):
        less_one = less_one * (less_one + 2)
    return less_one + 1


@inline
def _projected(job: _Sum, row: int, at: int) -> Vector:
    count = len(job.paths)
    along_u, along_v = load_eight(job.factors, at), load_eight(job.factors, at + count)
    along_w = load_eight(job.factors, at + 2 * count)
    return along_u * job.uvw_m[row, 0] + along_v * job.uvw_m[row, 1] + along_w * job.uvw_m[row, 2]


@stage
def _add_rows(item: int, group: int, job: _Sum) -> None:
    count, planes, least = len(job.paths), job.vis.shape[2], math.inf
    for per_metre in job.per_metre:
        least = min(least, per_metre)
    for row in range(item * job.rows_each, min((item + 1) * job.rows_each, len(job.uvw_m))):
        points = alive = 0
        for at in range(0, count, PAIRS):
            major, minor = (
                _projected(job, row, at + 3 * count),
                _projected(job, row, at + 6 * count),
            )
            fadings = major * major + minor * minor
            if bits_less(fadings, _FADED / (least * least)):
                store(job.paths, at, _projected(job, row, at))
                store(job.fadings, at, fadings)
                job.alive[alive] = at
                points += (points == alive) & (total(fadings) == 0)
                alive += 1
        for channel in range(len(job.per_metre)):
            per_metre = job.per_metre[channel]
            for number in range(alive):
                at = look_up(job.alive, number)
                wave = phasors(load_eight(job.paths, at) * -per_metre, job.waves)
                if number >= points:
                    wave = wave * _faded(load_doubled(job.fadings, at) * per_metre**2, job.waves)
                store(job.waves, 2 * at, wave)
            for plane in range(planes):
                sums, first = like(job.waves, 0.0), (channel * planes + plane) * count
                for number in range(alive):
                    at = look_up(job.alive, number)
                    sums = sums + load(job.waves, 2 * at) * load_doubled(job.flux, first + at)
                real, imaginary = pair_total(sums)
                job.vis[row, channel, plane] = job.vis[row, channel, plane] + complex(
                    real, imaginary
                )
