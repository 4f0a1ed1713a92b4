"""From a block's correlations to the values and weights of the polarisations that are imaged."""

import math
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import (
    AnyComplexes3,
    AnyFlags3,
    AnyReals3,
    Bools,
    Doubles,
    Doubles2,
    Ints,
    Ints2,
    WideComplexes2,
)
from rascil_hankel.compiled.jit import loop
from rascil_hankel.compiled.simd import look_up, opaque, zero_unless
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.formats.observation import Rows, Window
from rascil_hankel.imaging.stokes import from_correlations

NOT_FINITE, UNWEIGHTED = "NaN or infinite", "of zero or negative weight"
#: A sample counts under the first that applies.
CAUSES = ("flagged", UNWEIGHTED, NOT_FINITE, "autocorrelations", "outside the uv range")
_FLAGGED, _UNWEIGHTED, _NOT_FINITE, _AUTOCORRELATION, _OUTSIDE, _KEPT = range(len(CAUSES) + 1)


class _Rules(NamedTuple):
    hands: Ints2  # [polarisation, hand]: its correlation
    factors: WideComplexes2
    counts: Ints  # [polarisation]: of its hands; zero if the window cannot give it
    per_metre: Doubles  # [channel]
    shortest: float  # in wavelengths
    longest: float


def combine(
    rows: Rows,
    window: Window,
    polarisations: tuple[str, ...],
    *,
    uv_range: tuple[float, float],
    dropped_rows: Array,
    double: bool,
) -> tuple[Array, Array, Array]:
    """Values and weights [row, channel, polarisation], zero where dropped; and each cause's count.

    A weight is the least of its hands'.
    """
    terms = [
        from_correlations(name, window.correlations, window.sums_hands) for name in polarisations
    ]
    hands, factors = np.zeros((len(terms), 4), np.int64), np.zeros((len(terms), 4), complex)
    for at, own in enumerate(terms):
        hands[at, : len(own)], factors[at, : len(own)] = list(own), list(own.values())
    per_metre = window.freq_hz / SPEED_OF_LIGHT_M_S
    rules = _Rules(
        hands, factors, np.array([len(own) for own in terms]), per_metre, *map(float, uv_range)
    )
    shape = (*rows.data.shape[:2], len(terms))
    values = np.empty(shape, complex if double else np.result_type(rows.data, np.complex64))
    weights = np.empty(shape, "f" if rows.weights.dtype == values.real.dtype == "f" else "d")
    counts, uvw_m = np.zeros(_KEPT + 1, np.int64), np.ascontiguousarray(rows.uvw_m, float)
    _combine(
        uvw_m, dropped_rows, rows.data, rows.weights, rows.flags, rules, values, weights, counts
    )
    return values, weights, counts[:_KEPT]


@loop
def _combine(
    uvw_m: Doubles2,
    dropped_rows: Bools,
    data: AnyComplexes3,
    weights: AnyReals3,
    flags: AnyFlags3,
    rules: _Rules,
    values: AnyComplexes3,
    kept: AnyReals3,
    counts: Ints,
) -> None:
    for row in range(len(uvw_m)):
        length_m = math.hypot(uvw_m[row, 0], uvw_m[row, 1])
        located = (
            math.isfinite(uvw_m[row, 0])
            and math.isfinite(uvw_m[row, 1])
            and math.isfinite(uvw_m[row, 2])
        )
        for pol in range(len(rules.counts)):
            hands, factors, count = rules.hands[pol], rules.factors[pol], rules.counts[pol]
            for channel in range(len(rules.per_metre)):
                value, least, flagged, unweighted, hand = 0j, math.inf, False, False, 0
                while hand < count:
                    at = row, channel, look_up(hands, hand)
                    own = weights[at]
                    value += factors[np.uint64(hand)] * data[at]
                    flagged |= flags[at]
                    unweighted |= own <= 0
                    least, hand = least if least < own or least != least else own, opaque(hand + 1)
                length = length_m * rules.per_metre[channel]
                cause = _OUTSIDE if (length < rules.shortest) | (length > rules.longest) else _KEPT
                cause = _AUTOCORRELATION if dropped_rows[row] else cause
                finite = (
                    located
                    & math.isfinite(value.real)
                    & math.isfinite(value.imag)
                    & math.isfinite(least)
                )
                cause = _UNWEIGHTED if unweighted else cause if finite else _NOT_FINITE
                cause = _FLAGGED if flagged else cause
                counts[np.uint64(cause)] += count > 0
                keep = cause == _KEPT
                values[row, channel, pol] = complex(
                    zero_unless(keep, value.real), zero_unless(keep, value.imag)
                )
                kept[row, channel, pol] = zero_unless(keep, least)
