"""A track's samples to each direction's nodes, and back.

With the direction s = (l, m, n - 1), the Mueller matrix M and the fringe F = exp(2 pi i uvw . s),

    merge:   node[k] = F[k]* sum_t matrix[k, t] F[t] M[t]^H W[t] V[t]
    expand:  V[t] += sum over directions of  M[t] F[t]* sum_k matrix[k, t] F[k] node[k]

where t runs over a bundle's members, of which the nodes are the first. So a node is an ordinary
sample, which is true near its own direction alone.

`line[member, (channel, plane, direction), (re, im)]` holds a few channels of one track.
"""

from typing import Annotated, NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import (
    COMPLEX,
    AnyComplexes3,
    AnyReals3,
    Dense,
    Doubles,
    Doubles2,
    Doubles3,
    Ints,
    Ints2,
    Reals,
    Reals3,
)
from rascil_hankel.compiled.jit import inline, stage
from rascil_hankel.compiled.simd import (
    LANES,
    PAIRS,
    Vector,
    like,
    load,
    load_eight,
    look_up,
    pair_total,
    store,
    times_i,
)
from rascil_hankel.core.arrays import Array, Range
from rascil_hankel.kernels.phase import phasors, product
from rascil_hankel.tuned.fanning.mueller import Gains, set_entries, times_conjugate
from rascil_hankel.tuned.merging.loops import Factors, add_product, prefetch_channels
from rascil_hankel.tuned.merging.tracks import MISSING
from rascil_hankel.tuned.stages.lines import clear


class Level(NamedTuple):
    rows: Ints2  # [track, member]
    first_node: int  # as a row of nodes
    factors: Factors
    in_item: int  # of work, of the tracks


class Fringes(NamedTuple):
    uvw_m: Doubles2
    nodes_m: Doubles2
    per_metre: Doubles
    directions: Doubles  # [(l, m, n - 1), direction], for the nodes...
    sample_directions: Doubles  # ...and for the samples


class Values(NamedTuple):
    vis: AnyComplexes3  # [row, channel, polarisation]
    weights: AnyReals3  # [row, channel, plane]
    nodes: Annotated[Array, Dense(COMPLEX, 3)]  # [direction, (row, channel), plane]
    first_sample: int  # of the nodes of this fan


class Scratch(NamedTuple):
    line: Reals3
    entries: Reals  # of the Mueller matrix
    lanes: Reals  # one vector


@inline
def _paths_m(uvw_m: Array, row: int, directions: Array) -> Vector:
    along_u = load_eight(directions, 0) * look_up(uvw_m, 3 * row)
    along_v = load_eight(directions, PAIRS) * look_up(uvw_m, 3 * row + 1)
    return along_u + along_v + load_eight(directions, 2 * PAIRS) * look_up(uvw_m, 3 * row + 2)


@inline
def _get_member(
    row: int,
    at: int,
    channels: Range,
    fringes: Fringes,
    gains: Gains,
    values: Values,
    work: Scratch,
) -> None:
    """F M^H W V, into the line from `at` on."""
    paths_m = _paths_m(fringes.uvw_m, row, fringes.sample_directions)
    step = -1
    for channel in range(channels[0], channels[1]):
        if step != look_up(gains.channel_steps, channel):
            step = look_up(gains.channel_steps, channel)
            set_entries(gains, row, step, work.entries)
        fringe = phasors(paths_m * look_up(fringes.per_metre, channel), work.line)
        entry = 0
        for plane in range(values.nodes.shape[2]):
            weight = values.weights[row, channel, plane]
            conjugate = like(work.line, 0.0)
            while entry < look_up(gains.terms.plane_starts, plane + 1):
                value = values.vis[row, channel, look_up(gains.terms.polarisations, entry)]
                factors = load(work.entries, entry * LANES)
                conjugate = conjugate + factors * like(work.line, value.real * weight)
                conjugate = conjugate - times_i(factors) * like(work.line, value.imag * weight)
                entry += 1
            store(work.line, at, times_conjugate(fringe, conjugate))
            at += LANES


@inline
def _add_member(
    row: int,
    at: int,
    channels: Range,
    fringes: Fringes,
    gains: Gains,
    values: Values,
    work: Scratch,
) -> None:
    """M F* times the line from `at` on, summed over the directions and added to the samples."""
    paths_m = _paths_m(fringes.uvw_m, row, fringes.sample_directions)
    step = -1
    for channel in range(channels[0], channels[1]):
        if step != look_up(gains.channel_steps, channel):
            step = look_up(gains.channel_steps, channel)
            set_entries(gains, row, step, work.entries)
        fringe = phasors(paths_m * look_up(fringes.per_metre, channel), work.line)
        entry = 0
        for plane in range(values.nodes.shape[2]):
            turned = times_conjugate(load(work.line, at), fringe)
            while entry < look_up(gains.terms.plane_starts, plane + 1):
                real, imaginary = pair_total(product(load(work.entries, entry * LANES), turned))
                place = row, channel, look_up(gains.terms.polarisations, entry)
                values.vis[place] = values.vis[place] + complex(real, imaginary)
                entry += 1
            at += LANES


@inline
def _put_node(
    node: int, at: int, channels: Range, fringes: Fringes, values: Values, work: Scratch
) -> None:
    paths_m = _paths_m(fringes.nodes_m, node, fringes.directions)
    for channel in range(channels[0], channels[1]):
        fringe = phasors(paths_m * look_up(fringes.per_metre, channel), work.line)
        sample = np.uint64(values.first_sample + node * len(fringes.per_metre) + channel)
        for plane in range(values.nodes.shape[2]):
            store(work.lanes, 0, times_conjugate(load(work.line, at), fringe))
            for lane in range(len(values.nodes)):
                value = complex(look_up(work.lanes, 2 * lane), look_up(work.lanes, 2 * lane + 1))
                values.nodes[np.uint64(lane), sample, np.uint64(plane)] = value
            at += LANES


@inline
def _get_node(
    node: int, member: int, channels: Range, fringes: Fringes, values: Values, work: Scratch
) -> None:
    """The line must be clear. It is filled first, since a vector would wait for its last part."""
    first_sample = values.first_sample + node * len(fringes.per_metre)
    planes = values.nodes.shape[2]
    for lane in range(len(values.nodes)):
        place = np.uint64(lane)
        for sample in range(first_sample + channels[0], first_sample + channels[1]):
            for plane in range(planes):
                value = values.nodes[np.uint64(lane), np.uint64(sample), np.uint64(plane)]
                work.line[np.uint64(member), place, 0] = value.real
                work.line[np.uint64(member), place, 1] = value.imag
                place += np.uint64(PAIRS)
    at = member * 2 * work.line.shape[1]
    paths_m = _paths_m(fringes.nodes_m, node, fringes.directions)
    for channel in range(channels[0], channels[1]):
        fringe = phasors(paths_m * look_up(fringes.per_metre, channel), work.line)
        for _ in range(planes):
            store(work.line, at, product(load(work.line, at), fringe))
            at += LANES


@inline
def _prefetch_next(level: Level, track: int, member: int, channels: Range, values: Values) -> None:
    row = level.rows[min(track + 1, len(level.rows) - 1), member]
    prefetch_channels(values.vis, row, channels)
    prefetch_channels(values.weights, row, channels)


@stage
def merge(
    item: int, _: int, level: Level, fringes: Fringes, gains: Gains, values: Values, work: Scratch
) -> None:
    width = len(fringes.per_metre)
    nodes = level.factors.outward.shape[1]
    pitch = 2 * work.line.shape[1]
    channel_lanes = PAIRS * values.nodes.shape[2]
    at_once = work.line.shape[1] // channel_lanes
    for track in range(item * level.in_item, min((item + 1) * level.in_item, len(level.rows))):
        for start in range(0, width, at_once):
            channels = start, min(start + at_once, width)
            for member in range(level.rows.shape[1]):
                _prefetch_next(level, track, member, channels, values)
                row = level.rows[track, member]
                if row == MISSING:
                    for at in range(member * pitch, (member + 1) * pitch, LANES):
                        store(work.line, at, like(work.line, 0.0))
                else:
                    _get_member(row, member * pitch, channels, fringes, gains, values, work)
            lanes = (channels[1] - start) * channel_lanes
            add_product(level.factors.inward, work.line, nodes, 0, lanes)
            for node in range(nodes):
                number = level.first_node + track * nodes + node
                _put_node(number, node * pitch, channels, fringes, values, work)


@stage
def expand(
    item: int, _: int, level: Level, fringes: Fringes, gains: Gains, values: Values, work: Scratch
) -> None:
    width = len(fringes.per_metre)
    nodes = level.factors.outward.shape[1]
    pitch = 2 * work.line.shape[1]
    channel_lanes = PAIRS * values.nodes.shape[2]
    at_once = work.line.shape[1] // channel_lanes
    for track in range(item * level.in_item, min((item + 1) * level.in_item, len(level.rows))):
        for start in range(0, width, at_once):
            channels = start, min(start + at_once, width)
            clear(work.line, work.line.size // LANES)
            for node in range(nodes):
                number = level.first_node + track * nodes + node
                _get_node(number, node, channels, fringes, values, work)
            lanes = (channels[1] - start) * channel_lanes
            add_product(level.factors.outward, work.line, 0, nodes, lanes)
            for member in range(level.rows.shape[1]):
                _prefetch_next(level, track, member, channels, values)
                row = level.rows[track, member]
                if row != MISSING:
                    _add_member(row, member * pitch, channels, fringes, gains, values, work)


class Squares(NamedTuple):
    """The sums of W M^H M, for pairs of M's entries that share a polarisation."""

    pairs: Ints2  # [pair, (first entry, second entry, the first's plane)]
    step_starts: Ints  # [run of channels in one step + 1]
    in_item: int  # of work, of the rows
    sums: Doubles3  # [item, pair, direction]
    running: Reals  # [pair, vector], in the precision of the call


@stage
def add_squares(
    item: int, _: int, gains: Gains, weights: AnyReals3, squares: Squares, entries: Reals
) -> None:
    clear(squares.running, len(squares.pairs))
    for row in range(item * squares.in_item, min((item + 1) * squares.in_item, weights.shape[0])):
        for run in range(len(squares.step_starts) - 1):
            start = squares.step_starts[run]
            set_entries(gains, row, gains.channel_steps[start], entries)
            for pair in range(len(squares.pairs)):
                weight = 0.0
                for channel in range(start, squares.step_starts[run + 1]):
                    weight += weights[row, channel, squares.pairs[pair, 2]]
                first = load(entries, squares.pairs[pair, 0] * LANES)
                second = load(entries, squares.pairs[pair, 1] * LANES)
                terms = first * second * like(entries, weight)
                store(squares.running, pair * LANES, load(squares.running, pair * LANES) + terms)
    for pair in range(len(squares.pairs)):
        for lane in range(PAIRS):
            at = pair * LANES + 2 * lane
            squares.sums[item, pair, lane] = squares.running[at] + squares.running[at + 1]
