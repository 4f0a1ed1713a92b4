"""From the caller's samples to what is left to grid: first times merge, then channels."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Annotated, NamedTuple, Protocol

import numpy as np

from rascil_hankel.compiled.arguments import Dense, ShortInts
from rascil_hankel.compiled.buffers import claim_pages
from rascil_hankel.compiled.jit import loop
from rascil_hankel.compiled.threads import Team, serial_blas
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.merging.channels import copied, merge_channels
from rascil_hankel.tuned.merging.passes import ChannelPasses, TimePasses
from rascil_hankel.tuned.merging.skeleton import Terms
from rascil_hankel.tuned.merging.times import merge_times, repays_tracks
from rascil_hankel.tuned.merging.tracks import Labels
from rascil_hankel.tuned.stages.samples import Channels, plain_channels, with_levels
from rascil_hankel.tuned.stages.staging import Data

_SLICE_SAMPLES = 1 << 22
Degrid = Callable[[Data], None]


class Left(NamedTuple):
    """What is left to grid."""

    uvw_m: Array
    channels: Channels
    mask: Array


class Front(Protocol):
    """Each `data.nodes` that it is given is empty, and of the type that the nodes should have."""

    left: Left
    nodes: int  # the complex numbers that a call holds for each plane
    takes_all: bool  # whether every sample passes through it

    def merge(self, data: Data, team: Team) -> tuple[Data, float]:
        """What is left to grid, and the summed size of the weighted values that it replaces."""

    def predict(self, data: Data, team: Team, degrid: Degrid) -> None: ...

    def reweigh(self, data: Data, team: Team, degrid: Degrid) -> tuple[Data, float]:
        """`merge` of an unweighted `predict`. `data.vis` gives only the shape."""


class Merging:
    """For rows that all have the same channels. With `copy_all`, any merging leaves only nodes."""

    def __init__(
        self,
        uvw_m: Array,
        per_metre: Array,
        mask: Array,
        labels: Labels,
        terms: Terms,
        copy_all: bool = False,
    ) -> None:
        may_merge = len(per_metre) > terms.spare_nodes or repays_tracks(len(per_metre), terms)
        may_gain = may_merge and terms.designs_repaid(mask.size) > 0
        counts = _samples_in_rows(mask, terms.team) if may_gain else np.zeros(0)
        worth_a_look = terms.designs_repaid(counts.sum()) > 0
        with serial_blas() if worth_a_look else nullcontext():
            time_levels, uvw_m = (
                merge_times(uvw_m, per_metre, counts, labels, terms)
                if worth_a_look
                else ([], uvw_m)
            )
            self._times = TimePasses(time_levels, per_metre, mask, terms.team)
            if time_levels:
                mask = np.broadcast_to(True, (len(uvw_m), len(per_metre)))
                counts = _samples_in_rows(mask, terms.team)
            levels = merge_channels(uvw_m, per_metre, counts, terms) if worth_a_look else []
        self.merges = bool(time_levels or levels)
        levels += copied(per_metre, counts, levels) if copy_all and self.merges else []
        self._channels = ChannelPasses(levels, per_metre, mask, terms.team)
        #: Each one's rows, and their nodes' wavelengths in a metre.
        self.levels = [(level.rows, per_metre[level.nodes]) for level in levels]
        self.left = Left(
            uvw_m, with_levels(plain_channels(per_metre, len(uvw_m)), self.levels), mask
        )
        self.nodes, self.takes_all = self._times.nodes + self._channels.nodes, bool(time_levels)

    def merge(self, data: Data, team: Team, into: Array | None = None) -> tuple[Data, float]:
        given, left = self._chain(data, into, team)
        sizes = self._times.merge(given, team), self._channels.merge(left, team)
        return left, sizes[not self.takes_all]

    def predict(self, data: Data, team: Team, degrid: Degrid, into: Array | None = None) -> None:
        given, left = self._chain(data, into, team)
        degrid(left)
        self._channels.expand(left, team)
        self._times.expand(given, team)

    def reweigh(self, data: Data, team: Team, degrid: Degrid) -> tuple[Data, float]:
        given, left = self._chain(data, None, team)
        # Without merged times, the rows that keep their channels need room. Others stay untouched.
        vis = np.zeros(left.vis.shape, left.nodes.dtype)
        if self.takes_all:
            vis = given.nodes.reshape(vis.shape)
        unweighted = left._replace(vis=vis, weights=unit_weights(vis), gain=1.0)
        degrid(unweighted)
        left = left._replace(vis=vis)
        if not self.takes_all:
            return left, self._channels.reweigh(left, team)
        self._channels.expand(unweighted, team)
        size = self._times.reweigh(given, team)
        self._channels.merge(left, team)
        return left, size

    def _chain(self, data: Data, into: Array | None, team: Team) -> tuple[Data, Data]:
        """The data of each of the two passes, with zeros for its nodes."""

        def zeros(nodes: int) -> Array:
            return claim_pages(np.zeros((nodes, data.vis.shape[2]), data.nodes.dtype), team)

        given = data._replace(nodes=zeros(self._times.nodes))
        left = data._replace(nodes=zeros(self._channels.nodes) if into is None else into)
        if not self.takes_all:
            return given, left
        rows = given.nodes.reshape(*self.left.mask.shape, -1)
        return given, Data(rows, unit_weights(rows), 1.0, np.zeros(0), left.nodes)


def unit_weights(vis: Array) -> Array:
    return np.broadcast_to(np.float32(1), vis.shape)


def _samples_in_rows(mask: Array, team: Team) -> Array:
    if not mask.strides[1] or not mask.size:
        each = mask[:1] if not mask.strides[0] else mask
        return np.broadcast_to(each[:, :1].sum(1, np.int32) * mask.shape[1], len(mask))
    counts = np.empty(len(mask), np.int32)
    parts = team.slices(len(mask), _SLICE_SAMPLES // mask.shape[1])
    team.map(
        lambda rows: _count(np.ascontiguousarray(mask[rows]).view(np.uint8), counts[rows]), parts
    )
    return counts


@loop
def _count(mask: Annotated[Array, Dense(np.uint8, 2)], counts: ShortInts) -> None:
    for row in range(len(mask)):
        count = 0
        for channel in range(mask.shape[1]):
            count += mask[row, channel] != 0
        counts[row] = count
