"""A batch's samples as several narrow fields see them: times each one's gains, and merged."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.buffers import start_of, work_array
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S, Geometry
from rascil_hankel.core.machine import free_cores
from rascil_hankel.core.settings import Settings
from rascil_hankel.formats.jones import Jones
from rascil_hankel.imaging.effects.instrument import Seen
from rascil_hankel.imaging.operators.protocol import Coordinates
from rascil_hankel.tuned.fanning import fan
from rascil_hankel.tuned.fanning.fan import MOST_FIELDS, Fan, Gains, Nodes
from rascil_hankel.tuned.merging import skeleton
from rascil_hankel.tuned.merging.tracks import Labels

_SHARED_REACH = 0.75  # fields down to this share of a fan's reach use that fan
_NODES_FOR_A_SAMPLE = 1.5  # that are held at once, unless they are few
_FEW_NODES = 1 << 22

#: Work on one field's nodes [sample, plane]: from its number, their coordinates, and the nodes.
Visit = Callable[[int, Coordinates, Array], None]


class _Group(NamedTuple):
    """Fields of about one size, which share the places of their nodes."""

    fields: list[int]
    fans: list[Fan]  # for each window
    nodes: Coordinates


class Fanning:
    """The fields are in l and m. Samples have the shape that the coordinates give them."""

    def __init__(
        self,
        fields: Sequence[Geometry],
        jones_of: Callable[[Seen], Jones],
        coupling: Array,
        coordinates: Coordinates,
        settings: Settings,
    ) -> None:
        self._coordinates = coordinates
        self._coupling = coupling
        self.threads = settings.threads or free_cores()
        w_term = settings.do_wstacking
        # The files' sign is opposite to a plan's.
        self._directions = -np.array([fan.direction_of(field, w_term) for field in fields])
        windows = coordinates.by_window()
        self._gains = [_gains(window, jones_of) for window in windows]
        rows = [_rows(window) for window in windows]
        reaches = np.array([fan.reach_of(field, w_term) for field in fields])
        self._groups = []
        with Team(self.threads) as team:
            for members in _by_size(reaches):
                reach = reaches[members].max(0)
                count = min(len(members), MOST_FIELDS)
                fans = [Fan(each, reach, settings.epsilon, count, team) for each in rows]
                self._groups.append(_Group(members, fans, _node_coordinates(coordinates, fans)))
        epsilon = max((1 - skeleton.SHARE) * settings.epsilon, checks.EPSILON_RANGE[0])
        at_once = min(self.threads, MOST_FIELDS, len(fields))
        #: For the work on one field's nodes, which goes beside that on others.
        self.node_settings = replace(settings, epsilon=epsilon, threads=self.threads // at_once)

    def expand(self, wanted: Array, fill: Visit, planes: int, dtype: type) -> Array:
        """The summed samples of the wanted fields, whose nodes `fill` sets."""
        shape = *self._coordinates.mask.shape, len(self._gains_for(planes)[0].coupling)
        vis = np.zeros(shape, dtype)
        cells = self._coordinates.split(vis)
        with Team(self.threads) as team:
            for group, nodes in self._rounds(wanted, planes, dtype, team):
                _visit(fill, group, nodes, team)
                for (each, own), gains, values in zip(
                    _stretches(group, nodes), self._gains_for(planes), cells, strict=True
                ):
                    each.expand(own, gains, values, team)
        return vis

    def merge(self, vis: Array | None, weights: Array, take: Visit, dtype: type) -> None:
        """Give each field's nodes to `take`. Without `vis`, each field sees 1 Jy in its middle."""
        planes = weights.shape[-1]
        cells = self._coordinates.split(weights if vis is None else vis)
        windows = list(
            zip(self._gains_for(planes), cells, self._coordinates.split(weights), strict=True)
        )
        with Team(self.threads) as team:
            for group, nodes in self._rounds(np.ones(len(self._directions)), planes, dtype, team):
                for (each, own), (gains, values, own_weights) in zip(
                    _stretches(group, nodes), windows, strict=True
                ):
                    if vis is None:
                        each.merge_points(own_weights, gains, own, team)
                    else:
                        each.merge(values, own_weights, gains, own, team)
                _visit(take, group, nodes, team)

    def summed_squares(self, weights: Array, real: type) -> Array:
        """The sum of W Re(M^H M), as [field, plane, plane]."""
        windows = zip(
            self._gains_for(weights.shape[-1]), self._coordinates.split(weights), strict=True
        )
        with Team(self.threads) as team:
            return np.sum([fan.summed_squares(*window, real, team) for window in windows], 0)

    def _gains_for(self, planes: int) -> list[Gains]:
        """Scalar gains treat all planes alike, so they may be given any number."""
        coupling = self._coupling
        if planes < coupling.shape[1]:
            coupling = coupling[:planes, :planes]
        return [gains._replace(coupling=coupling) for gains in self._gains]

    def _rounds(
        self, wanted: Array, planes: int, dtype: type, team: Team
    ) -> Iterator[tuple[_Group, Nodes]]:
        """Room for the nodes of a few fields at a time, so that memory follows the samples."""
        most_nodes = max(_NODES_FOR_A_SAMPLE * self._coordinates.mask.size, _FEW_NODES)
        sizes = np.array([group.nodes.mask.size for group in self._groups])
        most_fields = min(len(wanted), MOST_FIELDS)
        counts = np.clip(most_nodes // np.maximum(sizes, 1), 1, most_fields).astype(int)
        room = work_array(int((counts * sizes).max()) * planes, dtype, team)
        for group, samples, at_once in zip(self._groups, sizes.tolist(), counts, strict=True):
            fields = [field for field in group.fields if wanted[field] and samples]
            for first in range(0, len(fields), at_once):
                some = fields[first : first + at_once]
                values = start_of(room, (len(some), samples, planes))
                yield group, Nodes(values, some, self._directions[some], 0)


def _visit(visit: Visit, group: _Group, nodes: Nodes, team: Team) -> None:
    def visit_one(number: int) -> None:
        values = nodes.values[number].reshape(*group.nodes.mask.shape, -1)
        visit(nodes.fields[number], group.nodes, values)

    team.map(visit_one, range(len(nodes.fields)))


def _stretches(group: _Group, nodes: Nodes) -> Iterator[tuple[Fan, Nodes]]:
    first = 0
    for each in group.fans:
        yield each, nodes._replace(first_sample=first)
        first += each.samples


def _by_size(reaches: Array) -> list[list[int]]:
    """Whole vectors of fields, from the widest down. A group ends where its fields get narrow."""
    sizes = reaches.sum(1)
    groups: list[list[int]] = []
    order = np.argsort(-sizes, kind="stable").tolist()
    for first in range(0, len(order), MOST_FIELDS):
        some = order[first : first + MOST_FIELDS]
        if groups and sizes[some[0]] >= _SHARED_REACH * sizes[groups[-1][0]]:
            groups[-1] += some
        else:
            groups.append(some)
    return groups


def _rows(window: Coordinates) -> fan.Rows:
    return fan.Rows(
        uvw_m=np.ascontiguousarray(window.uvw_m, float),
        per_metre=window.freq_hz / SPEED_OF_LIGHT_M_S,
        counts=np.count_nonzero(window.mask, axis=1).astype(np.int32),
        labels=Labels(window.baselines, window.times),
    )


def _gains(window: Coordinates, jones_of: Callable[[Seen], Jones]) -> Gains:
    seen = window.seen()
    jones = jones_of(seen)
    _, steps, antennas, fields, elements = jones.values.shape
    ends = jones.time_steps[seen.time_numbers, None] * antennas + seen.antennas
    values = jones.values.transpose(0, 2, 1, 4, 3).reshape(-1, steps, elements, fields)
    return Gains(values, ends.astype(np.int32), jones.channel_steps.astype(np.int64), np.zeros(0))


def _node_coordinates(samples: Coordinates, fans: list[Fan]) -> Coordinates:
    """Nodes have no antennas and no times, since they cannot be merged in time again."""
    counts = [len(each.nodes_m) for each in fans]
    if samples.windows is None:
        uvw_m = fans[0].nodes_m
        mask = np.broadcast_to(True, (len(uvw_m), len(samples.freq_hz)))
        return Coordinates(uvw_m, samples.freq_hz, mask)
    return Coordinates(
        uvw_m=np.concatenate([each.nodes_m for each in fans]),
        freq_hz=samples.freq_hz,
        mask=np.broadcast_to(True, sum(each.samples for each in fans)),
        windows=np.arange(len(fans)).repeat(counts),
    )
