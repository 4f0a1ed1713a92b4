"""A field's phase screen as a short sum of products, G_t(x) H_t(y).

The depth is a(x) + b(y) + r(x, y), and in a narrow field the rest r is small. Its screen is
expanded in powers of r, and those in a few real functions H_t of y, of which the first is 1.
"""

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.planning.field import Field

MAX_TERMS = 4
#: Chebyshev's extrema, at which a fit by least squares is nearly the best in the maximum too.
NODES = np.cos(np.linspace(0, np.pi, 36))
_POWERS = np.arange(8)
_FACTORIALS = np.cumprod(np.maximum(_POWERS, 1))


class ScreenFactors:
    """Everything is given at the NODES of each axis."""

    def __init__(self, field: Field) -> None:
        x, y = field.geometry.half_field[:, None] * NODES
        depth = field.depth(x[:, None], y)
        #: a and b: [axis, node]
        self.depths = np.array([depth.mean(1), depth.mean(0)]) - depth.mean() / 2
        self.steepest = float(np.abs(self.depths).max())
        rest = depth - self.depths[0, :, None] - self.depths[1]
        self.rest = float(np.abs(rest).max())
        powers = np.empty((len(_POWERS), *rest.shape))
        powers[0], powers[1:] = 1, rest / (self.rest or 1)
        powers = powers.cumprod(0)

        typical = (self.rest / self.steepest) ** _POWERS / _FACTORIALS  # at a radian of a or b
        rows = (powers[1:5, ::5] * typical[1:5, None, None]).reshape(-1, len(NODES))
        rows = np.concatenate([np.full((1, len(NODES)), 1e3 * typical[1] + 1e-300), rows])
        basis = np.linalg.svd(rows, full_matrices=False)[2][:MAX_TERMS]
        basis[0] = 1
        basis = np.linalg.qr(basis.T)[0].T
        sizes = np.abs(basis).max(1)
        self._along_y = basis / sizes[:, None]  # [term, node], at most 1 in size
        parts = powers @ basis.T
        self._along_x = (parts * sizes).transpose(2, 0, 1)  # [term, power, node]
        self._left_over = np.empty((MAX_TERMS, len(_POWERS)))
        for term in range(MAX_TERMS):
            powers -= parts[:, :, term, None] * basis[term]
            self._left_over[term] = np.abs(powers).reshape(len(_POWERS), -1).max(1)
        self._left_over[:, -1] = 1  # stands for all higher powers

    def _taylor(self, dw: Array) -> Array:
        return (2 * np.pi * self.rest * dw[:, None]) ** _POWERS / _FACTORIALS

    def errors(self, dw: Array) -> Array:
        """The largest, with the terms up to each: [term, dw]."""
        return self._left_over @ self._taylor(dw).T

    def factors(self, dw: Array, terms: int) -> Array:
        """G and H, each with the screen of its own axis: [axis, term, dw, node]."""
        factors = np.exp(2j * np.pi * dw[:, None] * self.depths[:, None, None]).repeat(terms, 1)
        factors[0] *= (self._taylor(dw) * 1j**_POWERS) @ self._along_x[:terms]
        factors[1] *= self._along_y[:terms, None]
        return factors
