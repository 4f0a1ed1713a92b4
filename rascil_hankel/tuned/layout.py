"""The stacks of a strategy, each with the samples and the strips that it holds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.threads import Team
from rascil_hankel.gridding.batch import Stack
from rascil_hankel.gridding.index import Index, Work
from rascil_hankel.gridding.samples import TILE, Channels, Samples
from rascil_hankel.gridding.strips import Band, Strips, find_bands, find_strips
from rascil_hankel.kernels.bundle import Kernel, padded_columns
from rascil_hankel.planning.strategy import Strategy

_BAND_CELLS = 1 << 20  # of tiles, for each thread: they stay in cache


class Layer(NamedTuple):
    w: float
    stack: Stack
    work: Work
    strips: Strips
    bands: list[Band]

    @property
    def ring(self) -> int:
        """The most tiles that are in use at once."""
        return max(band.begun[1] - band.finished[0] for band in self.bands)


def place_samples(uvw_m: Array, channels: Channels, strategy: Strategy) -> Samples:
    x, y = strategy.axes
    stacked = strategy.w_step > 0
    return Samples(
        uvw_m,
        channels,
        2 if stacked else 0,  # with no w to fold on, u >= 0 halves the strips
        float(x.padded_side),
        float(y.padded_side),
        x.size,
        y.size,
        1 / strategy.w_step if stacked else 0.0,
        float(strategy.w_origin),
    )


def lay_out(
    samples: Samples, mask: Array, strategy: Strategy, kernel: Kernel, team: Team
) -> list[Layer]:
    bin_of_step = np.arange(strategy.steps)
    if strategy.stacks is not None:
        bin_of_step = np.searchsorted(strategy.stacks.sum(1), bin_of_step, side="right")
    index = Index(samples, mask, bin_of_step, team)
    occupied = np.unique(index.bins)
    stacks = _planes if strategy.stacks is None else _radial_stacks
    layers = []
    for w_steps, stack, bins in stacks(occupied, strategy, kernel):
        work = index.work(*bins)
        strips = find_strips(work, stack, samples.size_u, samples.size_v)
        bands = find_bands(strips, team.size * _BAND_CELLS // stack.side**2)
        w = (strategy.w_origin + w_steps) * strategy.w_step
        layers.append(Layer(w, stack, work, strips, bands))
    return layers


_Stacks = Iterator[tuple[float, Stack, tuple[int, int]]]


def _radial_stacks(occupied: Array, strategy: Strategy, kernel: Kernel) -> _Stacks:
    assert strategy.stacks is not None
    for number in occupied.tolist():
        centre, reach = strategy.stacks[number].tolist()
        support = int(kernel.shapes[len(kernel.shapes) // 2 + reach - 1, 0])
        side = TILE + padded_columns(support)
        offsets = 2 * (kernel.quads[..., 1] * side + kernel.quads[..., 0]).ravel()
        yield centre, Stack(centre, reach, support // 2, side, offsets), (number, number + 1)


def _planes(occupied: Array, strategy: Strategy, kernel: Kernel) -> _Stacks:
    """The samples of step s are spread over the planes from s on, which are centred on them."""
    support = int(kernel.shapes[0, 0])
    taps = support if strategy.w_step else 1
    for plane in np.unique(occupied[:, None] + np.arange(taps)).tolist():
        stack = Stack(plane, 0, support // 2, TILE + padded_columns(support), np.zeros(0, np.int64))
        yield plane + 1 - support / 2, stack, (plane + 1 - taps, plane + 1)
