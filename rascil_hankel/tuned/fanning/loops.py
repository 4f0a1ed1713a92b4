"""A track's samples to each direction's nodes, and back.

With the direction s = (l, m, n - 1), the Mueller matrix M and the fringe F = exp(2 pi i uvw . s),

    merge:   node[k] = F[k]* sum_t matrix[k, t] F[t] M[t]^H W[t] V[t]
    expand:  V[t] += sum over directions of  M[t] F[t]* sum_k matrix[k, t] F[k] node[k]

where t runs over a bundle's members, of which the nodes are the first. So a node is an ordinary
sample, which is true near its own direction alone.

`line[member, (channel, plane, direction), (re, im)]` holds a few channels of one track.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import (
    AnyReals3,
    Doubles,
    Doubles2,
    Doubles3,
    Ints,
    Ints2,
    Reals,
    Reals3,
    Reals4,
)
from rascil_hankel.compiled.jit import inline, stage
from rascil_hankel.compiled.simd import (
    LANES,
    PAIRS,
    Vector,
    address_of,
    like,
    load,
    load_eight,
    load_splat,
    look_up,
    opaque,
    pair_total,
    prefetch,
    store,
    times_i,
)
from rascil_hankel.core.arrays import Array, Range
from rascil_hankel.kernels.phase import phasors, product
from rascil_hankel.tuned.fanning.mueller import Gains, Terms, set_entries, times_conjugate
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
    spacing: float  # of those, if they are even enough for one fringe to give the next; or zero
    directions: Doubles  # [(l, m, n - 1), direction], for the nodes...
    sample_directions: Doubles  # ...and for the samples


class Values(NamedTuple):
    vis: Reals4  # [row, channel, polarisation, (re, im)]
    weights: Reals3  # [row, channel, plane]; for `merge` alone
    nodes: Reals4  # [direction, (row, channel), plane, (re, im)]
    first_sample: int  # of the nodes of this fan


class Scratch(NamedTuple):
    line: Reals3
    entries: Reals  # of the Mueller matrix


@inline
def _first_waves(
    uvw_m: Array, row: int, directions: Array, channel: int, fringes: Fringes, like_this: Array
) -> tuple[Vector, Vector, Vector]:
    """A row's fringes at one channel, its paths, and the factors that give the next fringes."""
    paths_m = load_eight(directions, 0) * look_up(uvw_m, 3 * row)
    paths_m = paths_m + load_eight(directions, PAIRS) * look_up(uvw_m, 3 * row + 1)
    paths_m = paths_m + load_eight(directions, 2 * PAIRS) * look_up(uvw_m, 3 * row + 2)
    waves = phasors(paths_m * look_up(fringes.per_metre, channel), like_this)
    return waves, paths_m, phasors(paths_m * fringes.spacing, like_this)


@inline
def _next_waves(
    waves: Vector, paths_m: Vector, growth: Vector, channel: int, fringes: Fringes, like_this: Array
) -> Vector:
    if fringes.spacing:
        return product(waves, growth)
    following = min(channel + 1, len(fringes.per_metre) - 1)
    return phasors(paths_m * look_up(fringes.per_metre, following), like_this)


def _member_pass(visit: Callable[..., None]) -> Callable[..., None]:
    """`visit` takes a sample's place, its place in the line, its fringes and its matrix."""

    @inline
    def run(
        row: int,
        at: int,
        channels: Range,
        fringes: Fringes,
        gains: Gains,
        values: Values,
        work: Scratch,
        planes: int,
        entries: int,
    ) -> None:
        directions = fringes.sample_directions
        waves, paths_m, growth = _first_waves(
            fringes.uvw_m, row, directions, channels[0], fringes, work.line
        )
        step = -1
        channel = channels[0]
        while channel < channels[1]:
            if step != look_up(gains.channel_steps, channel):
                step = look_up(gains.channel_steps, channel)
                set_entries(gains, row, step, work.entries)
            visit(
                row * len(fringes.per_metre) + channel,
                at,
                waves,
                gains.terms,
                values,
                work,
                planes,
                entries,
            )
            waves = _next_waves(waves, paths_m, growth, channel, fringes, work.line)
            at += planes * LANES
            channel = opaque(channel + 1)

    @inline
    def specialised(
        row: int,
        at: int,
        channels: Range,
        fringes: Fringes,
        gains: Gains,
        values: Values,
        work: Scratch,
    ) -> None:
        entries = len(gains.terms.polarisations)
        if entries == 1:  # as constants, for speed
            run(row, at, channels, fringes, gains, values, work, 1, 1)
        else:
            run(row, at, channels, fringes, gains, values, work, values.nodes.shape[2], entries)

    return specialised


@inline
def _entries_end(terms: Terms, plane: int, entries: int) -> int:
    return 1 if entries == 1 else look_up(terms.plane_starts, plane + 1)


@inline
def _value_at(sample: int, entry: int, terms: Terms, values: Values, entries: int) -> int:
    if entries == 1:
        return 2 * sample
    return 2 * (sample * values.vis.shape[2] + look_up(terms.polarisations, entry))


@inline
def _get_sample(
    sample: int,
    at: int,
    waves: Vector,
    terms: Terms,
    values: Values,
    work: Scratch,
    planes: int,
    entries: int,
) -> None:
    """F M^H W V, into the line."""
    entry = 0
    for plane in range(planes):
        conjugate = like(work.line, 0.0)
        while entry < _entries_end(terms, plane, entries):
            place = _value_at(sample, entry, terms, values, entries)
            factors = load(work.entries, entry * LANES)
            conjugate = conjugate + factors * load_splat(values.vis, place)
            conjugate = conjugate - times_i(factors) * load_splat(values.vis, place + 1)
            entry += 1
        conjugate = conjugate * load_splat(values.weights, sample * planes + plane)
        store(work.line, at + plane * LANES, times_conjugate(waves, conjugate))


@inline
def _add_sample(
    sample: int,
    at: int,
    waves: Vector,
    terms: Terms,
    values: Values,
    work: Scratch,
    planes: int,
    entries: int,
) -> None:
    """M F* times the line, summed over the directions and added to the sample."""
    entry = 0
    for plane in range(planes):
        turned = times_conjugate(load(work.line, at + plane * LANES), waves)
        while entry < _entries_end(terms, plane, entries):
            real, imaginary = pair_total(product(load(work.entries, entry * LANES), turned))
            place = np.uint64(_value_at(sample, entry, terms, values, entries))
            values.vis.flat[place] += real
            values.vis.flat[place + np.uint64(1)] += imaginary
            entry += 1


_get_member = _member_pass(_get_sample)
_add_member = _member_pass(_add_sample)


@inline
def _turn_node(
    node: int, at: int, channels: Range, fringes: Fringes, planes: int, line: Array, sign: float
) -> None:
    """Multiply a node in the line by its fringes or, with a negative sign, divide it."""
    waves, paths_m, growth = _first_waves(
        fringes.nodes_m, node, fringes.directions, channels[0], fringes, line
    )
    for channel in range(channels[0], channels[1]):
        for _ in range(planes):
            value = load(line, at)
            store(line, at, product(value, waves) if sign > 0 else times_conjugate(value, waves))
            at += LANES
        waves = _next_waves(waves, paths_m, growth, channel, fringes, line)


@inline
def _move_node(
    node: int, at: int, channels: Range, width: int, values: Values, line: Array, to_line: bool
) -> None:
    planes = values.nodes.shape[2]
    for lane in range(len(values.nodes)):
        sample = lane * values.nodes.shape[1] + values.first_sample + node * width + channels[0]
        for number in range((channels[1] - channels[0]) * planes):
            stored = np.uint64(2 * (sample * planes + number))
            held = np.uint64(at + number * LANES + 2 * lane)
            for part in range(np.uint64(2)):
                if to_line:
                    line.flat[held + part] = values.nodes.flat[stored + part]
                else:
                    values.nodes.flat[stored + part] = line.flat[held + part]


@inline
def _prefetch_row(
    row: int, channels: Range, fringes: Fringes, gains: Gains, values: Values
) -> None:
    prefetch(address_of(fringes.uvw_m) + 24 * row + 12)
    prefetch(address_of(gains.ends) + 8 * row)
    prefetch_channels(values.vis, row, channels)
    prefetch_channels(values.weights, row, channels)


@stage
def merge(
    item: int, _: int, level: Level, fringes: Fringes, gains: Gains, values: Values, work: Scratch
) -> None:
    width = len(fringes.per_metre)
    nodes = level.factors.outward.shape[1]
    planes = values.nodes.shape[2]
    pitch = 2 * work.line.shape[1]
    at_once = pitch // (planes * LANES)
    for track in range(item * level.in_item, min((item + 1) * level.in_item, len(level.rows))):
        later = min(track + 1, len(level.rows) - 1)
        for start in range(0, width, at_once):
            channels = start, min(start + at_once, width)
            for member in range(level.rows.shape[1]):
                _prefetch_row(level.rows[later, member], channels, fringes, gains, values)
                row = level.rows[track, member]
                if row == MISSING:
                    for at in range(member * pitch, (member + 1) * pitch, LANES):
                        store(work.line, at, like(work.line, 0.0))
                else:
                    _get_member(row, member * pitch, channels, fringes, gains, values, work)
            lanes = (channels[1] - start) * planes * PAIRS
            add_product(level.factors.inward, work.line, nodes, 0, lanes)
            for member in range(nodes):
                node = level.first_node + track * nodes + member
                _turn_node(node, member * pitch, channels, fringes, planes, work.line, -1.0)
                _move_node(node, member * pitch, channels, width, values, work.line, False)


@stage
def expand(
    item: int, _: int, level: Level, fringes: Fringes, gains: Gains, values: Values, work: Scratch
) -> None:
    width = len(fringes.per_metre)
    nodes = level.factors.outward.shape[1]
    planes = values.nodes.shape[2]
    pitch = 2 * work.line.shape[1]
    at_once = pitch // (planes * LANES)
    for track in range(item * level.in_item, min((item + 1) * level.in_item, len(level.rows))):
        later = min(track + 1, len(level.rows) - 1)
        for start in range(0, width, at_once):
            channels = start, min(start + at_once, width)
            clear(work.line, work.line.size // LANES)
            first_node = level.first_node + track * nodes
            for member in range(nodes):
                _move_node(
                    first_node + member, member * pitch, channels, width, values, work.line, True
                )
            for member in range(nodes):
                _turn_node(
                    first_node + member, member * pitch, channels, fringes, planes, work.line, 1.0
                )
            lanes = (channels[1] - start) * planes * PAIRS
            add_product(level.factors.outward, work.line, 0, nodes, lanes)
            for member in range(level.rows.shape[1]):
                _prefetch_row(level.rows[later, member], channels, fringes, gains, values)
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
