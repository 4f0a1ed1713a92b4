"""A Visibility's weighted values in the image's polarisations, in one threaded pass."""

import math
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import (
    AnyComplexes3,
    AnyFlags3,
    AnyReals3,
    Doubles,
    Ints,
    Ints2,
    WideComplexes,
    WideComplexes2,
    scratch,
)
from rascil_hankel.compiled.jit import loop
from rascil_hankel.compiled.simd import look_up, opaque, zero_unless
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
        sumwt = np.zeros(len(matrix))
        _weigh(
            data.vis[rows],
            data.weights[rows],
            data.flags[rows],
            channels,
            terms,
            psf,
            values[rows],
            sumwt,
        )
        return sumwt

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
    with Team(threads if values.size > _SLICE_SAMPLES else 1) as team:
        terms, sample = _terms(matrix), scratch(matrix.shape[1])
        team.map(
            lambda rows: _convert(values[rows], terms, result[rows], sample),
            team.slices(len(values)),
        )
    return result


class _Terms(NamedTuple):
    """Each row of a matrix, padded with zeros to one length."""

    columns: Ints2
    factors: WideComplexes2


def _terms(matrix: Array) -> _Terms:
    width = max(np.count_nonzero(matrix, 1).max(), 1)
    columns = np.argsort(matrix == 0, 1, "stable")[:, :width]
    factors = np.take_along_axis(matrix, columns, 1).astype(complex, order="C")
    return _Terms(np.where(factors == 0, columns[:, :1], columns).copy(), factors)


@loop
def _convert(
    source: AnyComplexes3, terms: _Terms, target: AnyComplexes3, sample: WideComplexes
) -> None:
    (rows, channels, planes), (products, width) = source.shape, terms.columns.shape
    for row in range(rows):
        for channel in range(channels):
            for plane in range(planes):
                sample[plane] = source[row, channel, plane]
            for product in range(products):
                value, term = 0j, 0
                while term < width:
                    column = np.uint64(terms.columns[product, term])
                    value, term = (
                        value + terms.factors[product, term] * sample[column],
                        opaque(term + 1),
                    )
                target[row, channel, product] = value


@loop
def _weigh(
    vis: AnyComplexes3,
    weights: AnyReals3,
    flags: AnyFlags3,
    channels: Ints,
    terms: _Terms,
    psf: bool,
    out: AnyComplexes3,
    sumwt: Doubles,
) -> None:
    planes, width = terms.columns.shape
    for row in range(out.shape[0]):
        for plane in range(planes):
            columns, factors, total = terms.columns[plane], terms.factors[plane], 0.0
            for index in range(len(channels)):
                channel, value, term = channels[index], 0j, 0
                usable = not flags[row, channel, plane]
                while term < width:
                    at = row, channel, look_up(columns, term)
                    value += factors[np.uint64(term)] * vis[at]
                    usable, term = usable & (not flags[at]), opaque(term + 1)
                if not math.isfinite(value.real + value.imag):
                    for column in columns:
                        at = row, channel, column
                        usable &= math.isfinite(vis[at].real + vis[at].imag) or weights[at] != 0
                weight = zero_unless(usable, weights[row, channel, plane])
                total += weight
                if plane < out.shape[2]:
                    real, imaginary = (1.0, 0.0) if psf else (value.real, value.imag)
                    out[row, index, plane] = complex(
                        zero_unless(weight != 0, real * weight),
                        zero_unless(weight != 0, imaginary * weight),
                    )
            sumwt[plane] += total
