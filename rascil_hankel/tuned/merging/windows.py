"""Rows with different lists of channels. Large windows merge, and all are gridded together."""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import costs
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.windows import Windows
from rascil_hankel.tuned.merging.front import Degrid, Left, Merging, unit_weights
from rascil_hankel.tuned.merging.skeleton import Terms
from rascil_hankel.tuned.merging.tracks import Labels
from rascil_hankel.tuned.stages.samples import flat_channels, with_levels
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

    takes_all = False

    def __init__(
        self, uvw_m: Array, windows: Windows, mask: Array, labels: Labels, terms: Terms
    ) -> None:
        windows.refuse_non_finite(uvw_m, mask)
        self._parts: list[tuple[_Window, Merging, slice]] = []
        merges = np.zeros(len(windows.widths), bool)
        levels, left_m, rows_left, done = [], [uvw_m], len(uvw_m), 0
        for number in _worth_a_look(windows, terms):
            rows = np.flatnonzero(windows.of_row == number)
            per_metre = windows.per_metre[windows.edges[number] : windows.edges[number + 1]]
            window = _Window(rows, windows.starts[rows], len(per_metre))
            window_labels = Labels(*(None if label is None else label[rows] for label in labels))
            merging = Merging(
                uvw_m[rows], per_metre, window.take(mask), window_labels, terms, copy_all=True
            )
            if merging.merges:
                nodes = sum(len(rows) * len(nodes) for rows, nodes in merging.levels)
                self._parts.append((window, merging, slice(done, done + nodes)))
                levels += [(rows + rows_left, nodes) for rows, nodes in merging.levels]
                left_m.append(merging.left.uvw_m)
                merges[number], rows_left, done = True, rows_left + len(left_m[-1]), done + nodes
        channels = with_levels(flat_channels(windows, merges, rows_left - len(uvw_m)), levels)
        self.left = Left(np.concatenate(left_m) if levels else uvw_m, channels, mask.T)
        self._gridded, self.nodes = done, sum(merging.nodes for _, merging, _ in self._parts)

    def merge(self, data: Data, team: Team) -> tuple[Data, float]:
        left, size = self._left(data), 0.0
        for window, merging, nodes in self._parts:
            window_data = self._of_window(data, window, window.take(data.vis))
            size += merging.merge(window_data, team, left.nodes[nodes])[1]
        return left, size

    def predict(self, data: Data, team: Team, degrid: Degrid) -> None:
        degrid(left := self._left(data))
        for window, merging, nodes in self._parts:
            vis = window.take(data.vis)
            merging.predict(
                self._of_window(data, window, vis), team, lambda _: None, left.nodes[nodes]
            )
            window.put(data.vis, vis)

    def reweigh(self, data: Data, team: Team, degrid: Degrid) -> tuple[Data, float]:
        vis = np.zeros(data.vis.shape, data.nodes.dtype)
        self.predict(data._replace(vis=vis, weights=unit_weights(vis), gain=1.0), team, degrid)
        return self.merge(data._replace(vis=vis), team)

    def _left(self, data: Data) -> Data:
        nodes = np.zeros((self._gridded, data.vis.shape[2]), data.nodes.dtype)
        return data._replace(
            vis=data.vis.swapaxes(0, 1), weights=data.weights.swapaxes(0, 1), nodes=nodes
        )

    @staticmethod
    def _of_window(data: Data, window: _Window, vis: Array) -> Data:
        paths_m = data.paths_m[window.rows] if len(data.paths_m) else data.paths_m
        return data._replace(vis=vis, weights=window.take(data.weights), paths_m=paths_m)


def _worth_a_look(windows: Windows, terms: Terms) -> list[int]:
    """A window that merges is copied first, so it must stand to gain more than other rows."""
    samples = np.bincount(windows.of_row, minlength=len(windows.widths)) * windows.widths
    return np.flatnonzero(samples * terms.sample_ns > costs.WORTH_A_LOOK_NS).tolist()
