"""From a block's correlations to the values and weights of the polarisations that are imaged.

A polarisation is a sum of some correlations, its hands. For each row and channel,

    value = sum_h factor_h data[hand_h]        weight = min_h weights[hand_h]

Both are zero if the sample is dropped for one of the CAUSES. The input is [row, channel,
correlation], and the output [row, channel, polarisation].
"""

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
from rascil_hankel.compiled.jit import inline, loop
from rascil_hankel.compiled.simd import look_up, opaque, zero_unless
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.formats.observation import Rows, Window
from rascil_hankel.formats.stokes import from_correlations

NOT_FINITE = "NaN or infinite"
UNWEIGHTED = "of zero or negative weight"
#: A sample counts under the first that applies.
CAUSES = ("flagged", UNWEIGHTED, NOT_FINITE, "autocorrelations", "outside the uv range")
_FLAGGED, _UNWEIGHTED, _NOT_FINITE, _AUTOCORRELATION, _OUTSIDE, _KEPT = range(len(CAUSES) + 1)
_MOST_HANDS = 4


class _Rules(NamedTuple):
    hands: Ints2  # [polarisation, hand]: its correlation
    factors: WideComplexes2
    counts: Ints  # [polarisation]: of its hands; zero if the window cannot give it
    per_metre: Doubles  # [channel]
    shortest: float  # in wavelengths
    longest: float
    shortest_m: float  # in three dimensions
    longest_m: float


def combine(
    rows: Rows,
    window: Window,
    polarisations: tuple[str, ...],
    *,
    uv_range: tuple[float, float],
    length_range_m: tuple[float, float],
    dropped_rows: Array,
    double: bool,
) -> tuple[Array, Array, Array]:
    """The values, their weights, and the number of samples dropped for each of CAUSES."""
    rules = _rules(window, polarisations, (*uv_range, *length_range_m))
    shape = (*rows.data.shape[:2], len(polarisations))
    values = np.empty(shape, complex if double else np.result_type(rows.data, np.complex64))
    is_single = rows.weights.dtype == values.real.dtype == np.float32
    weights = np.empty(shape, np.float32 if is_single else np.float64)
    tally = np.zeros(_KEPT + 1, np.int64)
    uvw_m = np.ascontiguousarray(rows.uvw_m, float)
    _combine(
        uvw_m, dropped_rows, rows.data, rows.weights, rows.flags, rules, values, weights, tally
    )
    return values, weights, tally[:_KEPT]


def _rules(window: Window, polarisations: tuple[str, ...], limits: tuple[float, ...]) -> _Rules:
    hands = np.zeros((len(polarisations), _MOST_HANDS), np.int64)
    factors = np.zeros(hands.shape, complex)
    counts = np.zeros(len(polarisations), np.int64)
    for pol, name in enumerate(polarisations):
        factor_of_hand = from_correlations(name, window.correlations, window.sums_hands)
        counts[pol] = len(factor_of_hand)
        hands[pol, : counts[pol]] = list(factor_of_hand)
        factors[pol, : counts[pol]] = list(factor_of_hand.values())
    return _Rules(hands, factors, counts, window.freq_hz / SPEED_OF_LIGHT_M_S, *map(float, limits))


@inline
def _lesser(first: float, second: float) -> float:
    """The minimum, or NaN if either is."""
    return first if first < second or math.isnan(first) else second


@loop
def _combine(
    uvw_m: Doubles2,
    dropped_rows: Bools,
    data: AnyComplexes3,
    hand_weights: AnyReals3,
    flags: AnyFlags3,
    rules: _Rules,
    values: AnyComplexes3,
    weights: AnyReals3,
    tally: Ints,
) -> None:
    """Written without branches on the data, since flags are often random."""
    for row in range(len(uvw_m)):
        u, v, w = uvw_m[row, 0], uvw_m[row, 1], uvw_m[row, 2]
        length_m = math.hypot(u, v)
        whole_m = math.hypot(length_m, w)
        is_row_outside = (whole_m < rules.shortest_m) | (whole_m > rules.longest_m)
        is_located = math.isfinite(u) and math.isfinite(v) and math.isfinite(w)
        for pol in range(len(rules.counts)):
            hands = rules.hands[pol]
            factors = rules.factors[pol]
            count = rules.counts[pol]
            for channel in range(len(rules.per_metre)):
                value = 0j
                weight = math.inf
                is_flagged = is_unweighted = False
                hand = 0
                while hand < count:
                    at = row, channel, look_up(hands, hand)
                    value += factors[np.uint64(hand)] * data[at]
                    weight = _lesser(weight, hand_weights[at])
                    is_flagged |= flags[at]
                    is_unweighted |= hand_weights[at] <= 0
                    hand = opaque(hand + 1)

                length = length_m * rules.per_metre[channel]
                is_outside = is_row_outside | (length < rules.shortest) | (length > rules.longest)
                is_finite = is_located & math.isfinite(weight)
                is_finite &= math.isfinite(value.real) & math.isfinite(value.imag)
                # From the last cause to the first, which so wins.
                cause = _OUTSIDE if is_outside else _KEPT
                cause = _AUTOCORRELATION if dropped_rows[row] else cause
                cause = cause if is_finite else _NOT_FINITE
                cause = _UNWEIGHTED if is_unweighted else cause
                cause = _FLAGGED if is_flagged else cause
                tally[np.uint64(cause)] += count > 0

                is_kept = cause == _KEPT
                real, imaginary = zero_unless(is_kept, value.real), zero_unless(is_kept, value.imag)
                values[row, channel, pol] = complex(real, imaginary)
                weights[row, channel, pol] = zero_unless(is_kept, weight)
