"""A Visibility's weighted values in the image's polarisations, in one threaded pass."""

import math
from typing import Any

import numpy as np

from rascil_hankel.compiled.jit import any_layout, loop
from rascil_hankel.compiled.simd import zero_unless
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.framework.datasets import Visibilities

_SLICE_SAMPLES = 1 << 20


def weighted_values(
    data: Visibilities, channels: Array, matrix: Array, dtype: Any, team: Team, psf: bool = False
) -> tuple[Array, Array]:
    """W V as [row, channel, plane], and each plane's sum of W. The PSF has plane 0 alone.

    Plane k takes correlation k's weight, as in the framework. It takes none if a correlation
    that it is made from is flagged: half of XX + YY is not Stokes I when YY is missing.
    """
    values = np.empty((len(data.vis), len(channels), 1 if psf else len(matrix)), dtype)

    terms = _terms(matrix)

    def weigh(rows: slice) -> Array:
        vis, weights, flags = (
            any_layout(array[rows]) for array in (data.vis, data.weights, data.flags)
        )
        return _weigh(vis, weights, flags, channels, terms, bool(psf), values[rows])

    sums = team.map(weigh, team.slices(len(values), _SLICE_SAMPLES // max(len(channels), 1)))
    sumwt = np.sum([np.zeros(len(matrix)), *sums], axis=0)
    if not np.isfinite(sumwt).all():
        raise ValueError("the weights hold NaN or infinity that is not flagged")
    return values, sumwt


def converted(values: Array, matrix: Array, threads: int) -> Array:
    """`values @ matrix.T`, in place if it can be."""
    if np.array_equal(matrix, np.eye(len(matrix))):
        return values
    square = matrix.shape[0] == matrix.shape[1]
    result = values if square else np.empty((*values.shape[:2], len(matrix)), values.dtype)
    source, target = values.reshape(-1, matrix.shape[1]), result.reshape(-1, len(matrix))
    with Team(threads if len(source) > _SLICE_SAMPLES else 0) as team:
        parts = team.slices(len(source), len(source))
        team.map(lambda part: _convert(source[part], _terms(matrix), target[part]), parts)
    return result


@loop
def _convert(source: Array, terms: Any, target: Array) -> None:
    own = np.empty(source.shape[1], source.dtype)
    for sample in range(len(source)):
        for plane in range(len(own)):
            own[plane] = source[sample, plane]
        for product in range(len(terms)):
            value = 0j
            for plane, factor in terms[product]:
                value += factor * own[np.uint64(plane)]
            target[sample, product] = value


def _terms(matrix: Array) -> tuple[tuple[tuple[int, complex], ...], ...]:
    """Each plane's correlations and their factors. As tuples, the compiler unrolls them."""
    width = max(np.count_nonzero(matrix, 1).max(), 1)
    rows = [[(int(k), complex(row[k])) for k in np.flatnonzero(row)] or [(0, 0j)] for row in matrix]
    return tuple(tuple(row + [(row[0][0], 0j)] * (width - len(row))) for row in rows)


@loop
def _weigh(
    vis: Array, weights: Array, flags: Array, channels: Array, terms: Any, psf: bool, out: Array
) -> Array:
    sumwt = np.zeros(len(terms))
    for row in range(len(out)):
        for index in range(len(channels)):
            channel = np.uint64(channels[index])
            own_vis, own_weights, own_flags = (
                vis[0, row, channel],
                weights[0, row, channel],
                flags[0, row, channel],
            )
            for plane in range(len(terms)):
                usable, value = own_flags[plane] == 0, 0j
                for product, factor in terms[plane]:
                    value += factor * own_vis[np.uint64(product)]
                    usable &= own_flags[np.uint64(product)] == 0
                if not math.isfinite(value.real + value.imag):
                    for product, _ in terms[plane]:
                        term = own_vis[product]
                        usable &= math.isfinite(term.real + term.imag) or own_weights[product] != 0
                weight = zero_unless(usable, np.float64(own_weights[plane]))
                sumwt[plane] += weight
                if plane < out.shape[2]:
                    real, imaginary = (1.0, 0.0) if psf else (value.real, value.imag)
                    out[row, index, plane] = complex(
                        zero_unless(weight != 0, real * weight),
                        zero_unless(weight != 0, imaginary * weight),
                    )
    return sumwt
