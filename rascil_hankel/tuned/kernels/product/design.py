"""The taps of each product, fitted by least squares to what the image must see.

Along one axis, a sample at a fraction f of a cell needs taps c with

    sum_j c_j exp(2 pi i j x) / T(x) = exp(2 pi i f x) G(x; dw)

across the field, where x is in padded sides and T is the taper that the image is divided by.
"""

import math
from itertools import groupby

import numpy as np
from numpy.polynomial import chebyshev

from rascil_hankel.compiled.buffers import aligned_empty
from rascil_hankel.core import costs
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.kernels.product.screen import MAX_TERMS, NODES, ScreenFactors
from rascil_hankel.tuned.kernels.product.stamps import (
    MAX_ORDER,
    PRODUCT,
    SUPPORTS,
    TERM,
    ProductTables,
)
from rascil_hankel.tuned.planning.job import Job
from rascil_hankel.tuned.stages.correction import Correction

# The parts of a cell, and a step's phase at the edge of the field. Finer ones make each sample
# cheaper, but the tables dearer.
_FINE, _COARSE, _FEW_SAMPLES = (8, 0.16), (2, 0.4), 100_000
# Shares of epsilon for the error at the worst pixel, fraction and dw. The rms is about a quarter
# of that, unless the image is so thin that most of its pixels are on an edge.
_FIT_SHARE, _THIN_FIT_SHARE, _THIN_PIXELS = 1.1, 0.55, 8
_DROPPED_SHARE = 0.25  # of the fit's, for one coefficient of the polynomials
_TAPS_SHARE = 0.2  # of epsilon, as the price of a tap of size 1: large taps magnify rounding
_MINOR_SHARE = 0.1  # of the squared error, for each term after the first, and for those left out
_COARSE_EPSILON = 1e-6  # below it, coarse polynomials would be too long
_FRACTIONS = np.array([-0.5, 0.0, 0.5])
_ORDERS = np.arange(MAX_ORDER)


def least_padding(support: int, epsilon: float) -> float:
    """That leaves this support some reach in dw; infinite if none does."""
    room = 1 - ((2.2 - 1.22 * math.log(epsilon)) / (np.pi * support)) ** 2
    return max(1 / room, 1.25) if room > 0 else math.inf


class ProductDesign:
    """For each step of |dw|, the fewest terms that meet epsilon, each as narrow as can be."""

    def __init__(self, job: Job, screen: ScreenFactors, sides: Array) -> None:
        field, epsilon = job.field, job.epsilon
        self._geometry, self._screen, self._sides = field.geometry, screen, sides
        few = job.extent.samples < _FEW_SAMPLES and epsilon > _COARSE_EPSILON
        self._parts, self._step_rad = _COARSE if few else _FINE
        self._widths = SUPPORTS[few:]  # each costs a fit
        self._epsilon, self._beta = epsilon, max(4 - 1.1 * math.log(epsilon), 10)
        thin = min(field.geometry.shape) < _THIN_PIXELS
        self._tolerance = epsilon * (_THIN_FIT_SHARE if thin else _FIT_SHARE)
        self._half = field.geometry.half_field / sides
        self._x = self._half[:, None] * NODES  # [axis, node]
        self._gains = self._gain(self._x, self._half[:, None])
        #: The factor by which the division by T magnifies rounding errors.
        self.amplification = float(self._gains[:, 0].prod()) / (1 if thin else 3)
        self.w_step = self._step_rad / (2 * np.pi * screen.steepest)
        self._solvers: dict[int, tuple[Array, Array]] = {}

    def _gain(self, x: Array, half: Array) -> Array:
        """1 / T: a Kaiser-Bessel function's transform, whose main lobe ends at the first alias."""
        root = np.sqrt(1 - (x / (1 - half)) ** 2)
        return root * math.sinh(self._beta) / np.sinh(self._beta * root)

    def correction(self) -> Correction:
        along_x, along_y = (
            self._gain(self._geometry.offsets(i) / self._sides[i], self._half[i]) for i in (0, 1)
        )
        return Correction(along_x, along_y, np.ones(1), 0.0, 0.0)

    def fit(self, largest_dw: float) -> Array:
        """A stamp's cost in each step out to `largest_dw`, or as far as the steps reach."""
        farthest = int((0.8 * SUPPORTS[-1] - 2) / self._step_rad)  # then the chirp fills it
        dw = np.arange(1, min(int(largest_dw / self.w_step) + 1, farthest) + 1) * self.w_step
        left_out = (self._screen.errors(dw) / self._tolerance) ** 2  # [term, step]
        last_terms = np.minimum((left_out > _MINOR_SHARE).sum(0), MAX_TERMS - 1)
        factors = self._screen.factors(dw, last_terms[-1] + 1)
        sizes = np.abs(factors[0]).max(2)  # [term, step]
        factors[1] *= sizes[..., None]
        self._count_products(sizes)

        #: [term, step]; zero where a term is not needed.
        self.supports = np.zeros(sizes.shape, np.int64)
        waiting = np.arange(len(sizes))[:, None] <= last_terms
        shares = np.full(sizes.shape, _MINOR_SHARE)
        shares[0] = 1 - left_out[last_terms, np.arange(len(dw))] - _MINOR_SHARE * last_terms
        for support in self._widths:
            if waiting.any():
                met = waiting & (self._misfits(support, factors) < shares)
                self.supports[met], waiting = support, waiting & ~met
        stamp_ns = (
            self.supports
            / 8
            * (costs.PRODUCT_TERM_NS * self._counts + costs.PRODUCT_ROW_NS * self.supports)
        )
        return stamp_ns.sum(0)[: (~waiting.any(0)).cumprod().sum()]

    def _misfits(self, support: int, factors: Array) -> Array:
        """The square of each term's largest error over the tolerance: [term, step]."""
        taps = np.arange(support) - (support - 1) / 2
        matrix = np.zeros((2, len(NODES) + support, support), complex)
        matrix[:, : len(NODES)] = np.exp(2j * np.pi * self._x[..., None] * taps)
        matrix[:, : len(NODES)] *= self._gains[..., None]
        matrix[:, len(NODES) :] = _TAPS_SHARE * self._epsilon * len(NODES) ** 0.5 * np.eye(support)
        q, triangle = np.linalg.qr(matrix)
        q = q[:, : len(NODES)]
        # Kept apart, since their product would lose the last digits.
        self._solvers[support] = q.conj(), np.linalg.inv(triangle).swapaxes(1, 2)
        shifts = np.exp(2j * np.pi * _FRACTIONS[:, None] * self._x[:, None])
        targets = (factors[:, :, :, None] * shifts[:, None, None]).reshape(2, -1, len(NODES))
        targets -= targets @ q.conj() @ q.swapaxes(1, 2)
        squares = (targets.real**2 + targets.imag**2).reshape(*factors.shape[:3], -1)
        return squares.max(3).sum(0) / self._tolerance**2

    def _count_products(self, sizes: Array) -> None:
        """A tap is a sum of products T_a(f) T_b(dw), largest first. Each term keeps some."""
        half_phases = np.array([np.pi * self._half.max() / self._parts, self._step_rad / 2])
        rest = np.pi * self.w_step * self._screen.rest
        half_phases[1] += rest
        # These bound the Chebyshev coefficients of exp(i phase t).
        in_f, in_dw = 2 * np.cumprod(half_phases[:, None] / 2 / np.maximum(_ORDERS, 1), 1)
        in_f, in_dw = (np.r_[1, 2 * bound[1:] / bound[0]] for bound in (in_f, in_dw))
        a, b = np.divmod(np.argsort(-np.outer(in_f, in_dw).ravel(), kind="stable"), MAX_ORDER)
        # A later term also changes as it takes its part of the one before.
        bounds = sizes[..., None] * in_dw[b]
        bounds[1:] += 2 * rest * sizes[:-1, :, None] * np.r_[0, in_dw][b]
        needed = bounds * in_f[a] > _DROPPED_SHARE * self._tolerance
        self._counts = np.maximum((needed * np.arange(1, len(a) + 1)).max(2), 1)  # [term, step]
        self._products = np.empty(self._counts.max(), PRODUCT)
        self._products["in_f"], self._products["in_dw"] = (v[: self._counts.max()] for v in (a, b))

    def tables(self, dtype: type, reach: int) -> ProductTables:
        """Of `reach` steps on either side of dw = 0."""
        supports = self.supports[self.supports[:, :reach].any(1), :reach]
        products = self._products[: self._counts[:, :reach].max()]
        in_f, in_dw = self._polynomials(products, reach, len(supports))
        projectors = {
            support: (in_f[..., None] * q[:, None, :, None]).reshape(*in_f.shape[:3], -1)
            for support, (q, _) in self._solvers.items()
            if support in supports
        }
        terms, parts, done = [], [], 0
        for term, step_supports in enumerate(supports.tolist()):
            end = 0
            for support, steps in groupby(step_supports):
                first, end = end, end + len(list(steps))
                if support:
                    count = int(self._counts[term, first:end].max())
                    taps = (
                        in_dw[:, :count, term, 2 * first : 2 * end] @ projectors[support][:, :count]
                    )
                    taps = taps.reshape(2, -1, support) @ self._solvers[support][1]
                    parts.append(
                        taps.reshape(2, count, -1, self._parts, support)
                        .transpose(2, 0, 3, 1, 4)
                        .ravel()
                    )
                    terms.append((first, end, support, count, done))
                    done += 2 * taps.size
        coefficients = aligned_empty(done, dtype)
        np.concatenate([part.view(np.float64) for part in parts], out=coefficients)
        orders = int(max(products["in_f"].max(), products["in_dw"].max())) + 1
        return ProductTables(coefficients, np.array(terms, TERM), products, self._parts, orders)

    def _polynomials(self, products: Array, reach: int, terms: int) -> tuple[Array, Array]:
        """Each product's Chebyshev coefficient of the shift, and of the screen's factors.

        They are [axis, product, node, part] and [axis, product, term, signed step, node].
        """
        order = max(products["in_f"].max(), products["in_dw"].max()) + 1
        nodes = chebyshev.chebpts1(order)
        fit = np.linalg.inv(chebyshev.chebvander(nodes, order - 1))
        fractions = (np.arange(self._parts) + 0.5 + nodes[:, None] / 2) / self._parts - 0.5
        shifts = np.exp(2j * np.pi * self._x[:, None, :, None] * fractions[:, None])
        middles = np.outer(np.arange(reach) + 0.5, [1, -1]).ravel()
        dw = (middles + nodes[:, None] / 2) * self.w_step
        factors = self._screen.factors(dw.ravel(), terms).reshape(2, terms, *dw.shape, -1)
        factors = factors.swapaxes(1, 2)
        in_f, in_dw = (
            (fit[products[name]] @ values.reshape(2, order, -1)).reshape(2, -1, *values.shape[2:])
            for name, values in (("in_f", shifts), ("in_dw", factors))
        )
        return in_f, in_dw
