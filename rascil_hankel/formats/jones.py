"""Jones matrices that step in time and in frequency.

A matrix is kept as its elements: one for a multiple of the identity, two for a diagonal matrix, or
all four, row by row.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array

#: By the number of elements: the matrix [element, 2, 2] that each stands for.
ELEMENTS = {
    1: np.eye(2)[None],
    2: np.eye(4)[::3].reshape(2, 2, 2),
    4: np.eye(4).reshape(4, 2, 2),
}


class Jones(NamedTuple):
    """The matrices for some distinct times and some channels."""

    values: Array  # [step of time, step of frequency, antenna, direction, element]
    time_steps: Array  # [time]: its step
    channel_steps: Array  # [channel]

    def combined(self, other: "Jones", operation: Callable[[Array, Array], Array]) -> "Jones":
        """An operation on the values of both, on steps that end wherever either's do."""
        own_times, other_times, time_steps = _common_steps(self.time_steps, other.time_steps)
        own_channels, other_channels, channel_steps = _common_steps(
            self.channel_steps, other.channel_steps
        )
        own_values = self.values[own_times[:, None], own_channels]
        other_values = other.values[other_times[:, None], other_channels]
        return Jones(operation(own_values, other_values), time_steps, channel_steps)

    def with_elements(self, count: int) -> "Jones":
        """The same matrices in as many elements, or more."""
        if count == self.values.shape[-1]:
            return self
        identity = np.einsum("ipp->i", ELEMENTS[count]).clip(max=1)
        return self._replace(values=matrix_product(self.values, identity))


def _common_steps(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The distinct pairs of steps, as their first and their second, and each item's pair."""
    count = second.max() + 1
    pairs, steps = np.unique(first * count + second, return_inverse=True)
    return pairs // count, pairs % count, steps


def matrix_product(first: Array, second: Array) -> Array:
    """The product of matrices [..., element], in as few elements as hold it."""
    counts = first.shape[-1], second.shape[-1]
    if 1 in counts or counts == (2, 2):
        return first * second
    if counts == (2, 4):
        return first[..., [0, 0, 1, 1]] * second
    if counts == (4, 2):
        return first * second[..., [0, 1, 0, 1]]
    product = first[..., [0, 0, 2, 2]] * second[..., [0, 1, 0, 1]]
    product += first[..., [1, 1, 3, 3]] * second[..., [2, 3, 2, 3]]
    return product


def conjugate_transposed(matrices: Array) -> Array:
    return matrices.conj()[..., [0, 2, 1, 3]] if matrices.shape[-1] == 4 else matrices.conj()


def in_circular_feeds(matrices: Array) -> Array:
    """Whole matrices between linear feeds, as those between circular ones."""
    to_circular = np.array([1, 1j, 1, -1j])
    to_linear = np.array([1, 1, -1j, 1j]) / 2
    return matrix_product(matrix_product(to_circular, matrices), to_linear)
