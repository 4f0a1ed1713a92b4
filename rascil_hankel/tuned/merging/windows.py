"""Rows with different lists of channels. Each window merges alone, and all are gridded together."""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.windows import Windows
from rascil_hankel.tuned.merging.front import Degrid, Left, Merging, unit_weights
from rascil_hankel.tuned.merging.skeleton import Terms
from rascil_hankel.tuned.merging.tracks import Labels
from rascil_hankel.tuned.stages.samples import make_channels
from rascil_hankel.tuned.stages.staging import Data


class _Window(NamedTuple):
    rows: Array
    starts: Array  # [row]: its first sample
    width: int

    def _samples(self) -> slice | Array:
        first, end = self.starts[0], self.starts[-1] + self.width
        if end - first == len(self.starts) * self.width:
            return slice(first, end)
        return (self.starts[:, None] + np.arange(self.width)).ravel()

    def take(self, flat: Array) -> Array:
        """[row, channel, ...] from [sample, 1, ...]. A view if the rows are consecutive."""
        shape = (len(self.rows), self.width, *flat.shape[2:])
        return (
            flat[self._samples()].reshape(shape)
            if flat.strides[0]
            else np.broadcast_to(flat[0], shape)
        )

    def put(self, flat: Array, values: Array) -> None:
        if not np.may_share_memory(flat, values):
            flat[self._samples()] = values.reshape(-1, *flat.shape[1:])


class WindowMerging:
    """A `Front` for data that are [sample, 1, plane]."""

    takes_all = True

    def __init__(
        self, uvw_m: Array, windows: Windows, mask: Array, labels: Labels, terms: Terms
    ) -> None:
        starts = windows.starts()
        if not np.isfinite(uvw_m).all():
            selected = np.r_[0, np.cumsum(mask)][starts]
            checks.refuse_non_finite(uvw_m, np.diff(selected)[:, None] > 0)
        self._parts: list[tuple[_Window, Merging, slice]] = []
        levels, left_m, rows_left, done = [], [np.zeros((0, 3))], 0, 0
        for rows, per_metre in windows.each():
            window = _Window(rows, starts[rows], len(per_metre))
            own = Labels(*(None if label is None else label[rows] for label in labels))
            merging = Merging(uvw_m[rows], per_metre, window.take(mask), own, terms, copy_all=True)
            nodes = sum(len(rows) * len(nodes) for rows, nodes in merging.levels)
            self._parts.append((window, merging, slice(done, done + nodes)))
            levels += [(rows + rows_left, nodes) for rows, nodes in merging.levels]
            left_m.append(merging.left.uvw_m)
            rows_left, done = rows_left + len(left_m[-1]), done + nodes
        # No row keeps the caller's channels, so one that is always masked stands for them.
        nothing = np.broadcast_to(
            False, (rows_left, max([1, *(len(nodes) for _, nodes in levels)]))
        )
        self.left = Left(
            np.concatenate(left_m), make_channels(np.ones(1), rows_left, levels), nothing
        )
        self._gridded, self.nodes = done, sum(merging.nodes for _, merging, _ in self._parts)

    def merge(self, data: Data, team: Team) -> tuple[Data, float]:
        left, size = self._left(data), 0.0
        for window, merging, nodes in self._parts:
            own = self._own(data, window, window.take(data.vis))
            size += merging.merge(own, team, left.nodes[nodes])[1]
        return left, size

    def predict(self, data: Data, team: Team, degrid: Degrid) -> None:
        degrid(left := self._left(data))
        for window, merging, nodes in self._parts:
            vis = window.take(data.vis)
            merging.predict(self._own(data, window, vis), team, lambda _: None, left.nodes[nodes])
            window.put(data.vis, vis)

    def reweigh(self, data: Data, team: Team, degrid: Degrid) -> tuple[Data, float]:
        vis = np.zeros(data.vis.shape, data.nodes.dtype)
        self.predict(data._replace(vis=vis, weights=unit_weights(vis), gain=1.0), team, degrid)
        return self.merge(data._replace(vis=vis), team)

    def _left(self, data: Data) -> Data:
        nodes = np.zeros((self._gridded, data.vis.shape[2]), data.nodes.dtype)
        return data._replace(paths_m=np.zeros(0), nodes=nodes)

    @staticmethod
    def _own(data: Data, window: _Window, vis: Array) -> Data:
        paths_m = data.paths_m[window.rows] if len(data.paths_m) else data.paths_m
        return data._replace(vis=vis, weights=window.take(data.weights), paths_m=paths_m)
