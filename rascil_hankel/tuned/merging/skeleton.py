"""The nodes of a bundle of neighbours, and the factors that give the others from them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from scipy import linalg

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import costs
from rascil_hankel.core.arrays import Array

SHARE = 0.25  # of epsilon, for the worst member of a level's longest baseline
MAX_LEVELS = 16
BUNDLE_MEMBERS = 64
_GAP = 8  # usual spacings, which end a bundle
_SPARE_NODES_PER_DIGIT = 1.5


class Bundle(NamedTuple):
    members: Array  # the nodes come first
    matrix: Array  # [node, other member]

    @property
    def nodes(self) -> Array:
        return self.members[: len(self.matrix)]


def spare_nodes(epsilon: float) -> float:
    """About how many a bundle needs beyond Nyquist's number."""
    return _SPARE_NODES_PER_DIGIT * math.log10(1 / epsilon)


@dataclass(frozen=True)
class Terms:
    """What merging may lose, and what it stands to gain."""

    reach: Array  # bounds the pixels' x, y and depth about the image's centre
    epsilon: float
    sample_ns: float  # about what gridding one sample will cost
    team: Team

    @property
    def spare_nodes(self) -> float:
        return spare_nodes(self.epsilon)

    def saved(self, members: int, selected: Array, nodes: Array) -> Array:
        """The gain in samples from merging, less its own cost."""
        return (
            selected - nodes - (members * costs.MEMBER_NS + nodes * costs.NODE_NS) / self.sample_ns
        )

    def designs_repaid(self, saved: float) -> int:
        """The gain from one more level falls as the square of their number."""
        repaid = max(saved, 0) * self.sample_ns / costs.BUNDLE_DESIGN_NS
        return min(int(math.sqrt(repaid)), MAX_LEVELS)


def split(positions: Array) -> list[Array]:
    """Stretches of neighbours, each in rising order, that span no gap."""
    order = np.argsort(positions, kind="stable")
    return np.split(order, stretch_edges(np.diff(positions[order]))[1:-1])


def stretch_edges(spacings: Array) -> Array:
    """Where each stretch begins, and then the end."""
    usual = np.median(spacings[spacings > 0]) if spacings.any() else 0
    return np.r_[0, np.flatnonzero(spacings > _GAP * usual) + 1, len(spacings) + 1]


def bundles_in(stretch: Array) -> int:
    return max(round(len(stretch) / BUNDLE_MEMBERS), 1)


def by_length(lengths: Array, levels: int, team: Team) -> list[Array]:
    """The indices in each of some ranges, which are narrowest where baselines crowd: near zero."""
    edges = lengths.max() * (np.arange(levels + 1) / levels) ** 2
    edges[-1] = np.inf

    def within(level: int) -> Array:
        return np.flatnonzero((edges[level] <= lengths) & (lengths < edges[level + 1]))

    return [indices for indices in team.map(within, range(levels)) if len(indices)]


def design(members: Array, turns: Array, epsilon: float) -> Bundle:
    """An interpolative decomposition of the fringes exp(2 pi i x @ turns), for all |x_k| <= 1.

    `turns` is [k, member].
    """
    tolerance = SHARE * epsilon
    # Chebyshev's points: enough to resolve the fringes, and crowded where the error peaks.
    phases = 2 * np.pi * np.abs(turns).max(1)
    counts = phases + 1.8 * np.cbrt(math.log10(tolerance) ** 2 * phases) + 4
    first, *others = (chebpts1(2 * math.ceil(count / 2)) for count in counts)
    fringes = np.exp(2j * np.pi * np.outer(first[first > 0], turns[0]))
    for x, along in zip(others, turns[1:], strict=True):
        fringes = (fringes[:, None] * np.exp(2j * np.pi * np.outer(x, along))).reshape(
            -1, len(along)
        )
    fringes = np.concatenate([fringes.real, fringes.imag]) / math.sqrt(len(fringes))
    triangle, order = linalg.qr(fringes, mode="r", pivoting=True, check_finite=False)
    nodes = np.count_nonzero(np.abs(triangle.diagonal()) > tolerance)
    matrix = np.linalg.solve(triangle[:nodes, :nodes], triangle[:nodes, nodes:])
    rising = np.argsort(order[:nodes])  # so that neighbours share a tile
    return Bundle(members[np.r_[order[rising], order[nodes:]]], matrix[rising])
