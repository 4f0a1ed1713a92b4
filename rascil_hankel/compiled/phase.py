"""Moving the phase centre of visibilities."""

import math

import numpy as np

from rascil_hankel.compiled.jit import any_layout, loop
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

_SLICE_SAMPLES = 1 << 20


def rotate(
    vis: Array, uvw_m: Array, per_metre: Array, direction: Array, out: Array, team: Team
) -> None:
    """out = vis exp(2 pi i (u, v, w) . direction), both [row, channel, plane]."""

    def rotate_rows(rows: slice) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            path_m = (uvw_m[rows] * direction).sum(1)
        _rotate(any_layout(vis[rows]), path_m, per_metre, out[rows])

    team.map(rotate_rows, team.slices(len(vis), _SLICE_SAMPLES // len(per_metre)))


@loop
def _rotate(vis: Array, path_m: Array, per_metre: Array, out: Array) -> None:
    for row in range(len(out)):
        if not abs(path_m[row]) < 1e100:  # only a masked row can be so long
            path_m[row] = 0
        for channel in range(len(per_metre)):
            turns = path_m[row] * per_metre[channel]
            angle = 2 * math.pi * (turns - math.floor(turns + 0.5))
            phasor = complex(math.cos(angle), math.sin(angle))
            for plane in range(out.shape[2]):
                out[row, channel, plane] = vis[0, row, channel, plane] * phasor
