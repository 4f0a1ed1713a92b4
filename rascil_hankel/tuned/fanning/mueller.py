"""A baseline's Mueller matrix for eight directions, from its antennas' Jones matrices P and Q.

    M[polarisation, plane] = sum over the elements i, j of  C[polarisation, plane, i, j] P[i] Q[j]*

takes an image's planes to the samples' polarisations. Only the terms that are not zero are kept.
"""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Ints, Ints2, Reals, Reals2, Reals4, ShortInts
from rascil_hankel.compiled.jit import inline
from rascil_hankel.compiled.simd import (
    LANES,
    Vector,
    imaginary_parts,
    like,
    load,
    load_splat,
    look_up,
    real_parts,
    store,
    times_i,
)
from rascil_hankel.core.arrays import Array


class Terms(NamedTuple):
    """The terms are sorted by their entry of M, and the entries by their plane."""

    plane_starts: Ints  # [plane + 1]: its first entry
    polarisations: Ints  # [entry]
    entry_starts: Ints  # [entry + 1]: its first term
    elements: Ints2  # [term, (i, j)]
    coefficients: Reals2  # [term, (re, im)]

    @classmethod
    def of(cls, coupling: Array, real: type) -> "Terms":
        """From C."""
        by_plane = coupling.swapaxes(0, 1)
        counts = np.count_nonzero(by_plane, axis=(2, 3))
        coefficients = by_plane[by_plane != 0]
        return cls(
            plane_starts=np.r_[0, np.count_nonzero(counts, axis=1).cumsum()],
            polarisations=np.nonzero(counts)[1].copy(),
            entry_starts=np.r_[0, counts[counts > 0].cumsum()],
            elements=np.argwhere(by_plane)[:, 2:].copy(),
            coefficients=np.column_stack([coefficients.real, coefficients.imag]).astype(real),
        )


class Gains(NamedTuple):
    jones: Reals4  # [antenna at a step of time, step of frequency, element, (direction, re or im)]
    ends: ShortInts  # [row, 2]: its two antennas at its step of time
    channel_steps: Ints
    terms: Terms


@inline
def times_conjugate(a: Vector, b: Vector) -> Vector:
    return a * real_parts(b) - times_i(a) * imaginary_parts(b)


@inline
def set_entries(gains: Gains, row: int, step: int, entries: Reals) -> None:
    """Put M's entries for one row and one step of frequency into `entries`, a vector each."""
    terms = gains.terms
    steps = gains.jones.shape[1]
    size = gains.jones.shape[2] * LANES
    first = (look_up(gains.ends, 2 * row) * steps + step) * size
    second = (look_up(gains.ends, 2 * row + 1) * steps + step) * size
    term = 0
    for entry in range(len(terms.polarisations)):
        value = like(entries, 0.0)
        while term < look_up(terms.entry_starts, entry + 1):
            p = load(gains.jones, first + look_up(terms.elements, 2 * term) * LANES)
            q = load(gains.jones, second + look_up(terms.elements, 2 * term + 1) * LANES)
            both = times_conjugate(p, q)
            value = value + both * load_splat(terms.coefficients, 2 * term)
            value = value + times_i(both) * load_splat(terms.coefficients, 2 * term + 1)
            term += 1
        store(entries, entry * LANES, value)
