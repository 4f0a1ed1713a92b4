"""The error that a radial kernel makes in an image, as a weighted sum of squares over radii.

The kernel's transform should match the tapered screen at the pixels, and vanish at their
aliases. The image is divided by the taper T, so both errors are weighted by 1 / T.
"""

import math
from collections.abc import Callable

import numpy as np

from rascil_hankel.compiled.tables import table
from rascil_hankel.core.arrays import Array
from rascil_hankel.kernels.hankel import disc_nodes, hankel_matrix
from rascil_hankel.tuned.kernels.radial.footprints import FINE_RADII
from rascil_hankel.tuned.kernels.radial.series import MAX_TERMS, newton_basis

#: The nearest that an alias may lie, in padded sides.
NEAREST_ALIAS = 0.4
# The corner, and each radius near it, count for more than their few pixels. That holds their
# errors to about three times the rms.
_CORNER_WEIGHT, _NEAR_CORNER_WEIGHT = 1 / 12, 1 / 80
_PROBES, _PIXEL_RADII = 25, 40
_ALIASES = np.array([(i, j) for i in range(-2, 3) for j in range(-2, 3) if i or j])
_ALIAS_RADII = np.r_[np.arange(NEAREST_ALIAS, 1, 1 / 250), np.arange(1, 3.5, 1 / 50)]


class ImageError:
    def __init__(
        self,
        shape: tuple[int, int],
        half_field: Array,
        periods: Array,
        taper: Callable[[Array], Array],
    ) -> None:
        x, y = (np.linspace(0, half, _PROBES) for half in half_field)
        # The probes stand for a continuous field; the last, for the pixels on its edge too.
        along = np.full((2, _PROBES), 1 / _PROBES)
        along[:, -1] += 2 / np.maximum(shape, 2)
        share, radius = np.outer(*along), np.hypot(x[:, None], y)
        #: The rms of 1 / T over the image.
        self.rms_gain = math.sqrt((share / taper(radius) ** 2).sum())
        share[-1, -1] = max(share[-1, -1], _CORNER_WEIGHT)
        share /= taper(radius) ** 2
        #: The factor by which the division by T magnifies rounding errors.
        self.amplification = math.sqrt(share.sum())

        #: Errors change fastest at the corner, so the radii crowd there.
        self.radii = radius[-1, -1] * np.sin(np.linspace(0, np.pi / 2, _PIXEL_RADII))
        floor = _NEAR_CORNER_WEIGHT * (self.radii > 0.92 * self.radii[-1]) / taper(self.radii) ** 2
        self.weights = np.sqrt(np.maximum(_share_out(radius, share, self.radii), floor))[:, None]

        shifts = (_ALIASES * periods)[..., None, None]
        distance = np.sqrt((x[:, None] + shifts[:, 0]) ** 2 + (y + shifts[:, 1]) ** 2)
        weights = _share_out(distance, share, _ALIAS_RADII)
        self._aliases = np.flatnonzero(weights)
        self._alias_weights = np.sqrt(weights[self._aliases, None])
        self._far_weight = self.amplification / math.sqrt(np.prod(periods))

    def matrix(self, radius: float) -> Array:
        """[row, term]. The first rows are at `radii`; all the others should give zero."""
        near, far = np.split(_at_aliases(radius), [len(_ALIAS_RADII)])
        rows = (
            self.weights * _transform(radius, self.radii),
            self._alias_weights * near[self._aliases],
        )
        return np.concatenate([*rows, self._far_weight * far])


def basis(radius: float, rho: Array) -> Array:
    """As many terms as a kernel of this radius can use, with the rim at rho = 1."""
    return newton_basis(rho, min(2 * math.ceil(0.75 * radius) + 15, MAX_TERMS - 1))


def _transform(radius: float, r: Array) -> Array:
    """What each term of the series makes of the sky at r."""
    count = 24 * math.ceil(radius * (r.max() + 1) / 13.5) + 24  # few counts, which are cached
    return radius**2 * hankel_matrix(r * radius, count) @ basis(radius, disc_nodes(count)[0])


@table(FINE_RADII)
def _at_aliases(radius: float) -> Array:
    """The terms at the aliases' radii, and then a square root of their power farther out."""
    step = 0.35 / radius
    r = np.arange(2.0, min(4 + 24 / radius, 10), step)
    _, far = np.linalg.qr(np.sqrt(2 * np.pi * r * step)[:, None] * _transform(radius, r))
    return np.concatenate([_transform(radius, _ALIAS_RADII), far])


def _share_out(points: Array, weights: Array, nodes: Array) -> Array:
    """Weights moved to the nodes about each point, so that the fit cannot hide between them."""
    place = np.interp(points.ravel(), nodes, np.arange(len(nodes)))
    node, weights = place.astype(int), np.broadcast_to(weights, points.shape).ravel()
    upper, size = weights * (place - node), len(nodes) + 1
    sums = np.bincount(node, weights - upper, size) + np.bincount(node + 1, upper, size)
    return np.convolve(sums[:-1], [0.1, 0.8, 0.1], "same")
