"""A kernel's stacks, each with the pieces of work, the strips and the panels that it holds."""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.simd import PAIRS, padded_columns
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.kernels.interface import Kernel
from rascil_hankel.tuned.stages.index import TILE_BITS, Index
from rascil_hankel.tuned.stages.samples import TILE, Channels, Samples
from rascil_hankel.tuned.stages.work import STACK, Pieces, Strips

_PANEL_CELLS = 1 << 20  # of tiles, for each thread: they stay in cache
# A panel grows up to this many threads. It then has work for more, and fresh memory is slow.
_PANEL_THREADS = 6
# A crowded tile becomes pieces. Each costs a tile, and threads wait for the longest.
_PIECES_IN_STACK, _PIECES_FOR_THREAD = 64, 8
_PIECE_SAMPLES = 4096, 512  # at least: on two threads or fewer, and on very many
_COLUMN_BITS = 32  # below a stack's number, in a key


class Panels(NamedTuple):
    """Strips that are transformed together, so that only their own tiles need memory."""

    stack: Array  # [panel]
    opens_stack: Array  # [panel + 1]: whether it is the first of one
    strips: Array  # [panel + 1]: where each begins
    begun: Array  # [panel + 1]: of the pieces that no earlier panel crosses
    finished: Array  # [panel + 1]: of those that no later panel crosses


class Layout(NamedTuple):
    stacks: Array
    strips: Strips
    cells: Array  # [8 strip]: where each lies in the FFT along u
    panels: Panels


class SortedSamples(NamedTuple):
    """The samples, divided into pieces of work, with the layout of the tiles that they fill."""

    samples: Samples
    pieces: Pieces
    layout: Layout


def lay_out(
    uvw_m: Array, channels: Channels, mask: Array, kernel: Kernel, threads: int, team: Team
) -> SortedSamples:
    """For so many threads."""
    samples = place_samples(uvw_m, channels, kernel)
    least = max(_PIECE_SAMPLES[0] * 2 // max(threads, 2), _PIECE_SAMPLES[1])
    index = Index(samples, mask, kernel.bin_of_step(), least, team)
    design = kernel.stacks(index.bins[_changes(index.bins)])
    stacks = np.empty(len(design.w), STACK)
    stacks["w"], stacks["origin"], stacks["reach"] = design.w, design.origin, design.reach
    stacks["halo"] = design.support // 2
    stacks["side"] = stacks["height"] = TILE + padded_columns(design.support)
    pieces, keys = _pieces(index, design.first_bin, design.end_bin, least, threads)
    strips, cells, stack_of_strip = _strips(keys, stacks, samples)
    panel_cells = min(threads, _PANEL_THREADS) * _PANEL_CELLS
    panels = _panels(strips, stack_of_strip, panel_cells // stacks["side"] ** 2)
    stacks["strips"] = np.bincount(stack_of_strip)
    stacks["first_strip"] = stacks["strips"].cumsum() - stacks["strips"]
    in_use = panels.begun[1:] - panels.finished[:-1]
    stacks["ring"] = np.maximum.reduceat(in_use, panels.opens_stack[:-1].nonzero()[0])
    return SortedSamples(samples, pieces, Layout(stacks, strips, cells, panels))


def place_samples(uvw_m: Array, channels: Channels, kernel: Kernel) -> Samples:
    x, y = kernel.axes
    steps_per_w = 1 / kernel.w_step if kernel.w_step else 0.0
    return Samples(
        uvw_m,
        channels,
        fold_axis=2 if kernel.w_step else 0,  # with no w to fold on, u >= 0 halves the strips
        cells_per_u=float(x.padded_side),
        cells_per_v=float(y.padded_side),
        size_u=x.size,
        size_v=y.size,
        steps_per_w=steps_per_w,
        w_origin=float(kernel.job.extent.w_least * steps_per_w),
    )


def _changes(values: Array, closed: bool = False) -> Array:
    """Whether each differs from the one before. If `closed`, one more is true, for the end."""
    differs = np.empty(len(values) + closed, bool)
    differs[0] = differs[-1] = True
    np.not_equal(values[1:], values[:-1], out=differs[1 : len(values)])
    return differs


def _pieces(
    index: Index, first_bin: Array, end_bin: Array, least_samples: int, threads: int
) -> tuple[Pieces, Array]:
    """With a key for each: (stack, tile along u, tile along v)."""
    start = index.bins.searchsorted(first_bin)
    counts = index.bins.searchsorted(end_bin) - start
    ends, stack_of = counts.cumsum(), np.arange(len(counts)).repeat(counts)
    segments, keys = index.segments, stack_of << 2 * TILE_BITS
    if ends[-1] == len(segments) and (end_bin - first_bin == 1).all():
        keys |= index.tiles
    else:  # the stacks share bins
        chosen = np.arange(ends[-1]) + (start + counts - ends)[stack_of]
        keys |= index.tiles[chosen]
        order = keys.argsort(kind="stable")
        segments, keys = segments.take(chosen[order]), keys[order]
    opens = _changes(keys, closed=True)
    if not opens.all():
        totals = np.add.reduceat(segments["samples"], ends - counts)
        shares = totals // max(_PIECES_IN_STACK, _PIECES_FOR_THREAD * threads)
        before = segments["samples"].cumsum()
        opens |= _changes(before // np.maximum(shares, least_samples)[stack_of], closed=True)
    first = opens.nonzero()[0]
    return Pieces(index.runs, segments, first), keys[first[:-1]]


def _strips(keys: Array, stacks: Array, samples: Samples) -> tuple[Strips, Array, Array]:
    """With their cells, and their stacks."""
    stack_of, tile_mask = keys >> 2 * TILE_BITS, (1 << TILE_BITS) - 1
    left, top = (keys >> TILE_BITS & tile_mask) * TILE, (keys & tile_mask) * TILE
    top = (top - stacks["halo"][stack_of] - samples.size_v // 2) % samples.size_v
    lefts = stack_of << _COLUMN_BITS | left
    distinct, across = lefts[_changes(lefts)], np.arange(0, stacks["side"].max(), PAIRS)
    columns = (distinct[:, None] + across)[across < stacks["side"][distinct >> _COLUMN_BITS, None]]
    columns.sort()
    columns = columns[_changes(columns)]
    stack_of_strip, first_column = columns >> _COLUMN_BITS, columns & (1 << _COLUMN_BITS) - 1
    first_piece = lefts.searchsorted(columns - stacks["side"][stack_of_strip], "right")
    strips = Strips(first_column, first_piece, lefts.searchsorted(columns, "right"), left, top)
    first_cell = first_column - stacks["halo"][stack_of_strip] - samples.size_u // 2
    return strips, (first_cell[:, None] + np.arange(PAIRS)) % samples.size_u, stack_of_strip


def _panels(strips: Strips, stack_of_strip: Array, pieces: Array) -> Panels:
    """Each of about `pieces[stack]`."""
    first, end = strips.first_piece, strips.end_piece
    opens = opens_stack = _changes(stack_of_strip, closed=True)
    if len(strips.left) > pieces.min():
        within = first - first[opens_stack[:-1]][stack_of_strip]
        opens = opens_stack | _changes(within // pieces[stack_of_strip], closed=True)
    edges = opens.nonzero()[0]
    begun, finished = np.zeros((2, len(edges)), np.int64)
    begun[1:], finished[:-1], finished[-1] = end[edges[1:] - 1], first[edges[:-1]], end[-1]
    return Panels(stack_of_strip[edges[:-1]], opens_stack[edges], edges, begun, finished)
