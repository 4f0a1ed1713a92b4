"""The nodes of a bundle of neighbours, and the factors that give the others from them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from scipy import linalg

from rascil_hankel.core.arrays import Array

SHARE = 0.25  # of epsilon, for the worst member of a level's longest baseline
MAX_LEVELS = 16
BUNDLE_MEMBERS = 64
_GAP = 8  # usual spacings, which end a bundle
_SPARE_NODES_PER_DIGIT = 1.5
_SAMPLES_PER_DESIGN = 50_000  # saved, to repay one bundle of one level several times
_MEMBER = np.dtype([("row", "i8"), ("channel", "i8")])


class Bundle(NamedTuple):
    members: Array  # counted from a level's row; the nodes come first
    matrix: Array  # [node, other member]

    @property
    def nodes(self) -> Array:
        return self.members[: len(self.matrix)]


class Level(NamedTuple):
    """Baselines of about one length, which share their bundles."""

    rows: Array
    bundles: list[Bundle]

    @property
    def nodes(self) -> Array:
        return np.concatenate([bundle.nodes for bundle in self.bundles])


def members_at(rows: Array | int, channels: Array | int) -> Array:
    members = np.empty(np.broadcast(rows, channels).size, _MEMBER)
    members["row"], members["channel"] = rows, channels
    return members


def spare_nodes(epsilon: float) -> float:
    """About how many a bundle needs beyond Nyquist's number."""
    return _SPARE_NODES_PER_DIGIT * math.log10(1 / epsilon)


def designs_repaid(samples_saved: float) -> int:
    return min(int(samples_saved / _SAMPLES_PER_DESIGN), MAX_LEVELS)


def selected(mask: Array) -> Array:
    """The number of samples in each row."""
    return np.count_nonzero(mask, 1) if mask.strides[1] else mask[:, 0] * mask.shape[1]


def split(positions: Array) -> list[Array]:
    """Blocks of neighbours, each in rising order, that span no gap."""
    order = np.argsort(positions, kind="stable")
    spacings = np.diff(positions[order])
    usual = np.median(spacings[spacings > 0]) if spacings.any() else 0
    return [
        bundle
        for run in np.split(order, np.flatnonzero(spacings > _GAP * usual) + 1)
        for bundle in np.array_split(run, max(round(len(run) / BUNDLE_MEMBERS), 1))
    ]


def by_length(lengths: Array, levels: int) -> Iterator[Array]:
    """The indices in each of some even ranges."""
    level_of = np.minimum(lengths / (lengths.max() or 1) * levels, levels - 1).astype(np.uint8)
    return (np.flatnonzero(level_of == level) for level in np.flatnonzero(np.bincount(level_of)))


def design(members: Array, turns: Array, epsilon: float) -> Bundle:
    """An interpolative decomposition of the fringes exp(2 pi i x @ turns), for all |x_k| <= 1.

    `turns` is [k, member].
    """
    tolerance = SHARE * epsilon
    # Chebyshev's points: enough to resolve the fringes, and crowded where the error peaks.
    phases = 2 * np.pi * np.abs(turns).max(1)
    counts = phases + 1.8 * np.cbrt(math.log10(tolerance) ** 2 * phases) + 4
    first, *others = (chebpts1(2 * math.ceil(count / 2)) for count in counts)
    x = np.stack(np.meshgrid(first[first > 0], *others), -1).reshape(-1, len(turns))
    angles = 2 * np.pi * x @ turns
    fringes = np.r_[np.cos(angles), np.sin(angles)] / math.sqrt(len(x))
    triangle, order = linalg.qr(fringes, mode="r", pivoting=True, check_finite=False)
    nodes = np.count_nonzero(np.abs(triangle.diagonal()) > tolerance)
    matrix = np.linalg.solve(triangle[:nodes, :nodes], triangle[:nodes, nodes:])
    rising = np.argsort(order[:nodes])  # so that neighbours share a tile
    return Bundle(members[np.r_[order[rising], order[nodes:]]], matrix[rising])
