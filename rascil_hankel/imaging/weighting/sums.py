"""Sums over the weights of some samples, in one pass."""

import math
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import AnyReals3, Doubles, Doubles2
from rascil_hankel.compiled.jit import loop
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.imaging.reading.selection import Samples


class WeightSums(NamedTuple):
    weights: Array  # [polarisation]
    samples: int  # that have weight
    freq_moment: float  # the sum of weight x frequency
    heaviest: float
    longest: float  # of the baselines that have weight, in wavelengths


def weight_sums(listed: list[Samples], polarisations: int, team: Team) -> WeightSums:
    figures = np.zeros((len(listed), 5, polarisations))

    def add_up(number: int) -> None:
        samples = listed[number]
        _add_up(samples.uvw_m, samples.per_metre, samples.weights, figures[number])

    team.map(add_up, range(len(listed)))
    weights, counts, moments = figures[:, :3].sum(0)
    heaviest, longest = figures[:, 3:].max((0, 2), initial=0).tolist()
    freq_moment = float(moments.sum()) * SPEED_OF_LIGHT_M_S
    return WeightSums(weights, int(counts.sum()), freq_moment, heaviest, longest)


@loop
def _add_up(uvw_m: Doubles2, per_metre: Doubles, weights: AnyReals3, figures: Doubles2) -> None:
    """`figures` become [the fields of `WeightSums`, polarisation], with the moment per metre."""
    for pol in range(weights.shape[2]):
        total = count = moment = heaviest = longest = 0.0
        for row in range(len(uvw_m)):
            most_per_metre = 0.0
            for channel in range(len(per_metre)):
                weight = np.float64(weights[row, channel, pol])
                total += weight
                count += np.float64(weight > 0)
                moment += weight * per_metre[channel]
                heaviest = max(heaviest, weight)
                most_per_metre = max(most_per_metre, per_metre[channel] * (weight > 0))
            if most_per_metre:
                square_m = uvw_m[row, 0] ** 2 + uvw_m[row, 1] ** 2 + uvw_m[row, 2] ** 2
                longest = max(longest, math.sqrt(square_m) * most_per_metre)
        figures[0, pol] = total
        figures[1, pol] = count
        figures[2, pol] = moment
        figures[3, pol] = heaviest
        figures[4, pol] = longest
