"""The mean of the filled cells around each filled cell of a sparse grid."""

import numpy as np

from rascil_hankel.compiled.arguments import Doubles, Ints
from rascil_hankel.compiled.jit import loop
from rascil_hankel.core.arrays import Array


def local_means(rows: Array, columns: Array, values: Array, reach: int) -> Array:
    """The mean over the offsets from -reach up to, but without, reach. The rows must rise."""
    means = np.empty(len(values))
    padded_width = int(columns.max()) + 2 * reach
    sums = np.zeros(padded_width)
    counts = np.zeros(padded_width)
    _slide(rows, columns, values, reach, sums, counts, means)
    return means


@loop
def _slide(
    rows: Ints,
    columns: Ints,
    values: Doubles,
    reach: int,
    sums: Doubles,
    counts: Doubles,
    means: Doubles,
) -> None:
    """`sums` and `counts` hold each column's cells within the window's rows."""
    entered = left = 0
    for cell in range(len(rows)):
        while entered < len(rows) and rows[entered] < rows[cell] + reach:
            sums[columns[entered] + reach] += values[entered]
            counts[columns[entered] + reach] += 1
            entered += 1
        while rows[left] < rows[cell] - reach:
            at = columns[left] + reach
            counts[at] -= 1
            sums[at] = sums[at] - values[left] if counts[at] else 0.0  # without rounding's rest
            left += 1
        total = count = 0.0
        for at in range(columns[cell], columns[cell] + 2 * reach):
            total += sums[at]
            count += counts[at]
        means[cell] = max(total, values[cell]) / count
