"""Phasors, and moving the phase centre of visibilities."""

import math

import numpy as np

from rascil_hankel.compiled.arguments import AnyComplexes3, Doubles
from rascil_hankel.compiled.jit import inline, inner, loop
from rascil_hankel.compiled.simd import (
    PAIRS,
    Vector,
    absolute,
    imaginary_parts,
    is_single,
    like,
    load,
    load_eight,
    paired,
    real_parts,
    rint,
    store,
    times_i,
)
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

_SLICE_SAMPLES = 1 << 20


def _sine_series(terms: int) -> tuple[float, ...]:
    """sin(2 pi t) / t as a polynomial in t^2, highest power first."""
    squares = (np.polynomial.chebyshev.chebpts1(terms) + 1) / 8
    return tuple(np.linalg.solve(np.vander(squares), 2 * np.pi * np.sinc(2 * np.sqrt(squares))))


_SINGLE_SINE, _DOUBLE_SINE = _sine_series(7), _sine_series(11)


@inline
def _sine(t: Vector, series: tuple[float, ...]) -> Vector:
    square = t * t
    value = square * series[0] + series[1]
    for coefficient in series[2:]:
        value = value * square + coefficient
    return value * t


@inline
def phasors(turns: Vector, precision: Array) -> Vector:
    """exp(2 pi i turns) for 8 doubles. The phase is reduced before it is rounded."""
    reduced = like(precision, turns - rint(turns))
    t = paired(0.25 - absolute(reduced), reduced)  # cos(2 pi x) = sin(2 pi (1/4 - |x|))
    return _sine(t, _SINGLE_SINE) if is_single(precision) else _sine(t, _DOUBLE_SINE)


@inline
def product(a: Vector, b: Vector) -> Vector:
    """Of complex numbers."""
    return a * real_parts(b) + times_i(a) * imaginary_parts(b)


@inner
def turn(values: Array, first: int, turns: Array, count: int) -> None:
    """Multiply `count` pairs from the `first` on by their phasors, a whole vector at a time."""
    for number in range(0, count, PAIRS):
        at, factors = 2 * (first + number), phasors(load_eight(turns, number), values)
        store(values, at, product(load(values, at), factors))


def rotate(
    vis: Array, uvw_m: Array, per_metre: Array, direction: Array, out: Array, team: Team
) -> None:
    """out = vis exp(2 pi i (u, v, w) . direction), both [row, channel, plane]."""

    def rotate_rows(rows: slice) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            path_m = (uvw_m[rows] * direction).sum(1)
        _rotate(vis[rows], path_m, per_metre, out[rows])

    team.map(rotate_rows, team.slices(len(vis), _SLICE_SAMPLES // len(per_metre)))


@loop
def _rotate(vis: AnyComplexes3, path_m: Doubles, per_metre: Doubles, out: AnyComplexes3) -> None:
    for row in range(len(path_m)):
        if not abs(path_m[row]) < 1e100:  # only a masked row can be so long
            path_m[row] = 0
        for channel in range(len(per_metre)):
            turns = path_m[row] * per_metre[channel]
            angle = 2 * math.pi * (turns - math.floor(turns + 0.5))
            phasor = complex(math.cos(angle), math.sin(angle))
            for plane in range(out.shape[2]):
                out[row, channel, plane] = vis[row, channel, plane] * phasor
