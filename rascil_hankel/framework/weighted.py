"""A Visibility's weighted values in the image's polarisations, in one threaded pass."""

import math
from typing import Any

import numpy as np

from rascil_hankel.compiled.jit import any_layout, loop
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

    def weigh(rows: slice) -> Array:
        vis, weights, flags = (
            any_layout(array[rows]) for array in (data.vis, data.weights, data.flags)
        )
        return _weigh(vis, weights, flags, channels, matrix, bool(psf), values[rows])

    sums = team.map(weigh, team.slices(len(values), _SLICE_SAMPLES // max(len(channels), 1)))
    sumwt = np.sum([np.zeros(len(matrix)), *sums], axis=0)
    if not np.isfinite(sumwt).all():
        raise ValueError("the weights hold NaN or infinity that is not flagged")
    return values, sumwt


@loop
def _weigh(
    vis: Array, weights: Array, flags: Array, channels: Array, matrix: Array, psf: bool, out: Array
) -> Array:
    sumwt = np.zeros(len(matrix))
    for row in range(len(out)):
        for plane in range(len(matrix)):
            row_weight = 0.0
            for index, channel in enumerate(channels):
                usable, value = flags[0, row, channel, plane] == 0, 0j
                for product in range(matrix.shape[1]):
                    if matrix[plane, product] != 0:
                        term = vis[0, row, channel, product]
                        value += matrix[plane, product] * term
                        usable &= flags[0, row, channel, product] == 0
                        if not math.isfinite(term.real + term.imag):
                            usable &= weights[0, row, channel, product] != 0
                weight = weights[0, row, channel, plane] if usable else 0.0
                row_weight += weight
                if plane < out.shape[2]:
                    out[row, index, plane] = weight if psf or weight == 0 else value * weight
            sumwt[plane] += row_weight
    return sumwt
