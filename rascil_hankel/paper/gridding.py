"""Gridding with tabulated kernels, for the paper's methods and the framework's GridData."""

from functools import partial
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Bools, Doubles2, Ints, Reals3, WideComplexes
from rascil_hankel.compiled.jit import loop
from rascil_hankel.compiled.simd import (
    LANES,
    like,
    load,
    pair_signs,
    store,
    swap,
    total,
    where_less,
)
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

_SLICE_CELLS = 1 << 26  # kernel cells between chances to see Ctrl-C


class Placement(NamedTuple):
    """Where each sample's kernel lands. It must lie wholly on the grid."""

    first_row: Ints
    first_column: Ints
    kernel: Ints  # its number in the table
    conjugate: Bools  # True to use the kernel's conjugate, as for a negative w

    def part(self, samples: slice | Array) -> "Placement":
        *numbers, conjugate = (values[samples] for values in self)
        whole = (np.ascontiguousarray(values, np.int64) for values in numbers)
        return Placement._make([*whole, np.ascontiguousarray(conjugate)])


def add_to_grid(grid: Array, table: Array, place: Placement, values: Array, team: Team) -> None:
    """grid += conj(table[kernel]) values. The grid is contiguous complex128."""
    _check(grid, table, place)
    for samples in Team().slices(len(values), team.size * _SLICE_CELLS // table[0].size):
        part = place.part(samples), np.ascontiguousarray(values[samples], complex)
        team.map(
            partial(_add, grid.view(np.float64), _reals(table), *part, team.size), range(team.size)
        )


def read_from_grid(grid: Array, table: Array, place: Placement, team: Team) -> Array:
    """The sum of grid * table[kernel], for each sample."""
    _check(grid, table, place)
    reals, values = (
        (_reals(np.asarray(grid, complex)), _reals(table)),
        np.empty(len(place.kernel), complex),
    )
    parts = team.slices(len(values), _SLICE_CELLS // table[0].size)
    team.map(lambda samples: _read(*reals, place.part(samples), values[samples]), parts)
    return values


def _reals(array: Array) -> Array:
    values = np.ascontiguousarray(array, "F" if array.dtype.char in "fF" else "D")
    return values.view(values.real.dtype)


def _check(grid: Array, table: Array, place: Placement) -> None:
    ends = (*(np.subtract(grid.shape, table.shape[1:]) + 1), len(table))
    for values, end in zip(place, ends, strict=False):
        if len(values) and not 0 <= values.min() <= values.max() < end:
            raise IndexError("a kernel lies outside its grid or its table")


@loop
def _add(
    grid: Doubles2,
    table: Reals3,
    place: Placement,
    values: WideComplexes,
    threads: int,
    thread: int,
) -> None:
    """A thread owns every `threads`-th row of the grid."""
    _, rows, width = table.shape
    pitch, whole, signs = grid.shape[1], width - width % LANES, pair_signs(grid)
    for sample in range(len(values)):
        value, sign = values[sample], 1.0 if place.conjugate[sample] else -1.0
        direct = where_less(signs, 0, value.real, sign * value.real)
        crossed = where_less(signs, 0, -sign * value.imag, value.imag)
        top, left, kernel = (
            place.first_row[sample],
            2 * place.first_column[sample],
            place.kernel[sample],
        )
        for row in range((thread - top) % threads, rows, threads):
            to, at = (top + row) * pitch + left, (kernel * rows + row) * width
            for lane in range(0, whole, LANES):
                taps = like(grid, load(table, at + lane))
                store(grid, to + lane, load(grid, to + lane) + taps * direct + swap(taps) * crossed)
            for lane in range(whole, width, 2):
                term = (
                    complex(table[kernel, row, lane], sign * table[kernel, row, lane + 1]) * value
                )
                grid[top + row, left + lane] += term.real
                grid[top + row, left + lane + 1] += term.imag


@loop
def _read(grid: Doubles2, table: Reals3, place: Placement, values: WideComplexes) -> None:
    _, rows, width = table.shape
    pitch, whole, signs = grid.shape[1], width - width % LANES, pair_signs(grid)
    for sample in range(len(values)):
        sign = -1.0 if place.conjugate[sample] else 1.0
        top, left, kernel = (
            place.first_row[sample],
            2 * place.first_column[sample],
            place.kernel[sample],
        )
        direct = crossed = like(grid, 0)
        rest = 0j
        for row in range(rows):
            to, at = (top + row) * pitch + left, (kernel * rows + row) * width
            for lane in range(0, whole, LANES):
                taps, cells = like(grid, load(table, at + lane)), load(grid, to + lane)
                direct, crossed = direct + taps * cells, crossed + taps * swap(cells)
            for lane in range(whole, width, 2):
                cell = complex(grid[top + row, left + lane], grid[top + row, left + lane + 1])
                rest += (
                    complex(table[kernel, row, lane], sign * table[kernel, row, lane + 1]) * cell
                )
        real, imaginary = where_less(signs, 0, 1, -sign), where_less(signs, 0, 1, sign)
        values[sample] = rest + complex(total(direct * real), total(crossed * imaginary))
