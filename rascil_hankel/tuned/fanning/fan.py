"""The rows of one window, merged in time for up to eight narrow fields at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import scratch
from rascil_hankel.compiled.buffers import aligned_empty
from rascil_hankel.compiled.jit import Loop
from rascil_hankel.compiled.schedule import Schedule, Step
from rascil_hankel.compiled.simd import LANES, PAIRS
from rascil_hankel.compiled.threads import Team, serial_blas
from rascil_hankel.core import costs
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import Geometry, n_minus_one
from rascil_hankel.tuned.fanning import loops, mueller
from rascil_hankel.tuned.merging.loops import CHAINS, Factors
from rascil_hankel.tuned.merging.skeleton import Terms
from rascil_hankel.tuned.merging.times import TimeLevel, merge_times
from rascil_hankel.tuned.merging.tracks import Labels

MOST_FIELDS = PAIRS
_ITEM_SAMPLES = 1 << 15
_LINE_VECTORS = 8  # for each member, so that a bundle stays in the first cache
_STRAY_SHARE = 0.01  # of epsilon
_SUMMED_SAMPLES = 1 << 12  # in single precision


class Rows(NamedTuple):
    """The rows of one window, in a plan's terms."""

    uvw_m: Array
    per_metre: Array
    counts: Array  # [row]: its samples
    labels: Labels


class Gains(NamedTuple):
    """Each row's Jones matrices, and how they make its Mueller matrix."""

    jones: Array  # [antenna at a step of time, step of frequency, element, direction]
    ends: Array  # [row, 2]: places along the first axis
    channel_steps: Array
    coupling: Array  # the C of `mueller`

    def packed(self, directions: Sequence[int], real: type) -> mueller.Gains:
        jones = aligned_empty((*self.jones.shape[:3], PAIRS), np.result_type(real, np.complex64))
        jones[..., : len(directions)] = self.jones[..., directions]
        jones[..., len(directions) :] = 0
        terms = mueller.Terms.of(self.coupling, real)
        return mueller.Gains(jones.view(real), self.ends, self.channel_steps, terms)


class Nodes(NamedTuple):
    """The nodes of some fields, of which one fan has a stretch."""

    values: Array  # [field, sample, plane]
    fields: Sequence[int]  # their numbers in the gains
    directions: Array  # [field, (l, m, n - 1)]
    first_sample: int


def direction_of(field: Geometry, w_term: bool) -> Array:
    l, m = field.centre
    return np.array([l, m, n_minus_one(l * l + m * m) if w_term else 0])


def reach_of(field: Geometry, w_term: bool) -> Array:
    """The most by which a pixel's l, m and n differ from those of the middle."""
    depth = np.abs(field.depth_range() - direction_of(field, True)[2]).max() if w_term else 0
    return np.array([*field.half_field, depth])


class Fan:
    """Its nodes are rows at `nodes_m`, with the same channels. They serve fields of this reach."""

    def __init__(self, rows: Rows, reach: Array, epsilon: float, fields: int, team: Team) -> None:
        self._rows = rows
        terms = Terms(reach, epsilon, fields * costs.NARROW_SAMPLE_NS, team)
        with serial_blas():
            self._levels, self.nodes_m = merge_times(*rows, terms)
        if not self._levels:
            used = np.flatnonzero(rows.counts)
            self._levels = [TimeLevel(used[:, None], np.zeros((1, 0)))]
            self.nodes_m = rows.uvw_m if len(used) == len(rows.uvw_m) else rows.uvw_m[used]
        self._spacing = _even_spacing(rows.per_metre, np.abs(self.nodes_m).max(initial=0), epsilon)
        self.samples = len(self.nodes_m) * len(rows.per_metre)

    def merge(self, vis: Array, weights: Array, gains: Gains, nodes: Nodes, team: Team) -> None:
        """Set the nodes. `vis` must be finite, even where it has no weight."""
        vis = np.ascontiguousarray(vis, nodes.values.dtype)
        self._run(loops.merge, vis, weights, gains, nodes, nodes.directions, team)

    def merge_points(self, weights: Array, gains: Gains, nodes: Nodes, team: Team) -> None:
        """Set each field's nodes as if the samples were those of 1 Jy in its own direction."""
        ones = np.ones(weights.shape, nodes.values.dtype)
        self._run(loops.merge, ones, weights, gains, nodes, 0 * nodes.directions, team)

    def expand(self, nodes: Nodes, gains: Gains, vis: Array, team: Team) -> None:
        """Add the fields' samples to `vis`, which must be contiguous and of their type."""
        no_weights = np.zeros((0, 0, 0))
        self._run(loops.expand, vis, no_weights, gains, nodes, nodes.directions, team)

    def _run(
        self,
        loop: Loop,
        vis: Array,
        weights: Array,
        gains: Gains,
        nodes: Nodes,
        sample_directions: Array,
        team: Team,
    ) -> None:
        real = nodes.values.real.dtype.type
        uvw_m, per_metre, _, _ = self._rows
        lanes = _in_lanes(nodes.directions), _in_lanes(sample_directions)
        fringes = loops.Fringes(uvw_m, self.nodes_m, per_metre, self._spacing, *lanes)
        weights = np.ascontiguousarray(weights, real)
        values = loops.Values(_parts(vis), weights, _parts(nodes.values), nodes.first_sample)
        packed = gains.packed(nodes.fields, real)
        planes = nodes.values.shape[2]
        steps = []
        first_node = 0
        for rows, matrix in self._levels:
            tracks, members = rows.shape
            in_item = _ITEM_SAMPLES // (members * len(per_metre)) + 1
            level = loops.Level(rows, first_node, Factors.of(matrix, real), in_item)
            channels = min(max(_LINE_VECTORS // planes, 1), len(per_metre))
            work = loops.Scratch(
                line=scratch(members + CHAINS, channels * planes * PAIRS, 2),
                entries=scratch(len(packed.terms.polarisations) * LANES),
            )
            bound = loop.bind(team.size, level, fringes, packed, values, work)
            steps.append(Step("fanning", bound, -(-tracks // in_item), waits=False))
            first_node += tracks * len(matrix)
        Schedule(steps).run(team)


def summed_squares(gains: Gains, weights: Array, real: type, team: Team) -> Array:
    """The sum of W Re(M^H M) over the samples, as [direction, plane, plane]."""
    terms = mueller.Terms.of(gains.coupling, real)
    planes = np.arange(weights.shape[2]).repeat(np.diff(terms.plane_starts))
    first, second = np.nonzero(terms.polarisations[:, None] == terms.polarisations)
    in_item = _SUMMED_SAMPLES // weights.shape[1] + 1
    items = -(-len(weights) // in_item)
    squares = loops.Squares(
        pairs=np.column_stack([first, second, planes[first]]),
        step_starts=np.flatnonzero(np.diff(gains.channel_steps, prepend=-1, append=-1)),
        in_item=in_item,
        sums=np.zeros((items, len(first), PAIRS)),
        running=scratch(len(first) * LANES),
    )
    count = gains.jones.shape[3]
    sums = np.zeros((weights.shape[2], weights.shape[2], count))
    for start in range(0, count, PAIRS):
        directions = range(start, min(start + PAIRS, count))
        entries = scratch(len(planes) * LANES)
        packed = gains.packed(directions, real)
        bound = loops.add_squares.bind(team.size, packed, weights, squares, entries)
        Schedule([Step("fanning", bound, items)]).run(team)
        of_pairs = squares.sums.sum(0)[:, : len(directions)]
        np.add.at(sums[..., start : directions.stop], (planes[first], planes[second]), of_pairs)
    return np.moveaxis(sums, 2, 0)


def _even_spacing(per_metre: Array, longest_m: float, epsilon: float) -> float:
    """The channels' spacing, if they stray from it too little to show in any fringe; or zero."""
    even, spacing = np.linspace(per_metre[0], per_metre[-1], max(len(per_metre), 2), retstep=True)
    stray = 2 * np.pi * longest_m * np.abs(per_metre - even).max()
    return float(spacing) if stray < _STRAY_SHARE * epsilon else 0.0


def _parts(values: Array) -> Array:
    return values[..., None].view(values.real.dtype)


def _in_lanes(directions: Array) -> Array:
    lanes = np.zeros((3, PAIRS))
    lanes[:, : len(directions)] = directions.T
    return lanes
