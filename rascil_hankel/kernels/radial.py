"""The tuned path's kernel: a radial profile for every dw, as a short series in rho^2.

The profile is the projection-slice Hankel transform of T(r) exp(2 pi i dw (n - 1)). Cutting it
off at a rim costs accuracy, so the series is fitted to it *and* to what the image sees: the
series' own transform must match at the pixels and vanish at their aliases, weighted by 1/T.
Lengths on the sky are in units of the padded side; rho is in cells of the matching grid.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import solve_triangular

from rascil_hankel.arrays import Array
from rascil_hankel.compiled.simd import LANES
from rascil_hankel.geometry import Geometry, n_minus_one
from rascil_hankel.kernels.bundle import Correction, Kernel, correction_series, horner_fit
from rascil_hankel.kernels.hankel import disc_nodes, hankel_matrix, projection_slice
from rascil_hankel.kernels.series import KNOTS, MAX_TERMS, newton_basis
from rascil_hankel.kernels.tapers import kaiser_bessel

SUPPORTS = (8, 12, 16, 24, 32)
_FIT_SHARE = 0.6  # of epsilon; the rest is for dw pieces, resampling and rounding
_PIECE_PHASE_RAD = 0.16  # at the corner of the image
# The corner, and each radius near it, count for more than their few pixels. That holds their
# errors to about three times the rms.
_CORNER_WEIGHT, _NEAR_CORNER_WEIGHT = 1 / 12, 1 / 80
_PROFILE_NODES = 48
_PROBES, _PIXEL_RADII, _ALIAS_RADII = 25, 40, 200
_ALIASES = np.array([(i, j) for i in range(-2, 3) for j in range(-2, 3) if i or j])


@dataclass(frozen=True)
class _Fit:
    """The least-squares problem of one support, solved for a run of dw pieces."""

    support: int
    triangle: Array
    projections: Array  # [degree, piece, node]
    degrees: Array  # [piece]


class RadialDesign:
    """The narrowest, shortest series that meets epsilon for each piece of |dw|."""

    def __init__(self, geometry: Geometry, padded_sides: Array, epsilon: float) -> None:
        self._geometry, self._epsilon = geometry, epsilon
        self.side = float(max(padded_sides))
        self._periods = padded_sides / self.side
        self._half = geometry.half_field / self.side
        self.rim = 1.1 * float(min(self._periods - self._half))  # a little past the first alias
        self.beta = 6.5 - 1.5 * math.log(epsilon)
        self._depth = -geometry.depth_range()[0]
        self.w_step = _PIECE_PHASE_RAD / (2 * np.pi * self._depth)
        self._order = 2
        while 2 * (_PIECE_PHASE_RAD / 4) ** self._order / math.factorial(self._order) > epsilon / 4:
            self._order += 1
        self._fits: list[_Fit] = []
        self._radii, self._weights, self.amplification = self._weigh_radii()

    def taper(self, r: Array) -> Array:
        return kaiser_bessel(r / self.rim, self.beta)

    def screen(self, r: Array, dw: Array) -> Array:
        """T(r) exp(2 pi i dw (n - 1)): [r, dw]. n stops short of the horizon; no pixel is there."""
        depth = n_minus_one(np.minimum(r * self.side, 0.95) ** 2)
        return self.taper(r)[:, None] * np.exp(2j * np.pi * np.outer(depth, dw))

    def profile(self, rho: Array, dw: Array) -> Array:
        """The Hankel transform of the screen: [rho, dw]."""
        radii, _ = disc_nodes(_PROFILE_NODES)
        return self.rim**2 * projection_slice(self.screen(radii * self.rim, dw), rho * self.rim)

    def extend(self, largest_dw: float, enough: float) -> tuple[Array, Array]:
        """Fit pieces out to `largest_dw`, or as far as they reach. Returns supports and terms.

        No wider support is tried once there are `enough` pieces.
        """
        wanted = int(largest_dw / self.w_step) + 1
        done = 0
        for support in SUPPORTS:
            # A chirp of corner phase p spreads over about p / (pi r) cells in radius.
            bound = int(np.pi * math.hypot(*self._half) * support / 2 / _PIECE_PHASE_RAD) + 2
            if done < min(wanted, bound) and done <= enough:
                fit = self._fit(support, np.arange(done, min(wanted, bound)))
                if len(fit.degrees):
                    self._fits.append(fit)
                    done += len(fit.degrees)
        return self._supports_and_terms()

    def kernel(self, dtype: type, pieces: int) -> Kernel:
        """The table of the first `pieces` on either side of dw = 0."""
        supports, terms = (values[:pieces] for values in self._supports_and_terms())
        series = np.concatenate([self._series(fit) for fit in self._fits])[:pieces]
        series /= np.prod(self._periods)
        _, powers = horner_fit(self._order)
        table = np.zeros((2 * pieces, self._order, MAX_TERMS), np.complex128)
        # The kernel at -dw is the conjugate of that at dw.
        table[:pieces] = np.linalg.solve(powers, series[::-1, ::-1].conj())
        table[pieces:] = np.linalg.solve(powers, series)
        lanes = -(-2 * int(terms.max()) // LANES) * LANES
        return Kernel(
            np.ascontiguousarray(table.view(np.float64)[..., :lanes], dtype),
            np.concatenate([supports[::-1], supports]),
            np.concatenate([terms[::-1], terms]),
            KNOTS.astype(dtype),
            self.w_step,
            float(1 / self._periods[0]),
            float(1 / self._periods[1]),
            True,
        )

    def correction(self) -> Correction:
        half_depth = self._depth / 2

        def taper(t: Array) -> Array:
            depth = (t - 1) * half_depth
            return self.taper(np.sqrt(-depth * (2 + depth)) / self.side)

        series = correction_series(taper, self._epsilon / 20)
        along_x, along_y = (np.ones(size) for size in self._geometry.shape)
        return Correction(along_x, along_y, series, -half_depth, 1 / half_depth)

    def _supports_and_terms(self) -> tuple[Array, Array]:
        supports = [fit.support for fit in self._fits for _ in fit.degrees]
        terms = [degree for fit in self._fits for degree in fit.degrees]
        return np.array(supports, np.int64), np.array(terms, np.int64)

    def _weigh_radii(self) -> tuple[Array, Array, float]:
        """Radii of pixels, then of aliases, each with the root of its share in the squared error.

        Also the factor by which the correction magnifies rounding errors.
        """
        x, y = (np.linspace(0, half, _PROBES) for half in self._half)
        # The probes stand for a continuous field; the last, for the pixels on its edge too.
        along = np.full((2, _PROBES), 1 / _PROBES)
        along[:, -1] += 2 / np.maximum(self._geometry.shape, 2)
        share = np.outer(*along)
        share[-1, -1] = max(share[-1, -1], _CORNER_WEIGHT)
        radius = np.hypot(x[:, None], y)
        share /= self.taper(radius) ** 2
        shifts = (_ALIASES * self._periods)[..., None, None]
        distance = np.sqrt((x[:, None] + shifts[:, 0]) ** 2 + (y + shifts[:, 1]) ** 2)
        # Errors change fastest at the corner and at the first alias, so the radii crowd there.
        inside = radius[-1, -1] * np.sin(np.linspace(0, np.pi / 2, _PIXEL_RADII))
        outside = distance.min() + np.ptp(distance) * np.linspace(0, 1, _ALIAS_RADII) ** 1.5
        floor = _NEAR_CORNER_WEIGHT * (inside > 0.92 * inside[-1]) / self.taper(inside) ** 2
        pixels = np.maximum(_share_out(radius, share, inside), floor)
        weights = np.sqrt(np.r_[pixels, _share_out(distance, share, outside)])
        return np.r_[inside, outside], weights, math.sqrt(share.sum())

    def _fit(self, support: int, pieces: Array) -> _Fit:
        tolerance, rim = _FIT_SHARE * self._epsilon, support / 2
        nodes, _ = horner_fit(self._order)
        dw = ((pieces[:, None] + 0.5 + nodes) * self.w_step).ravel()

        rho, areas = disc_nodes(_PROFILE_NODES)
        # How firmly the series is held to the profile where the image does not care.
        norm = self.rim * math.sqrt(areas @ self.taper(rho * self.rim) ** 2)
        hold = (min(30 * tolerance, 0.1) * rim * np.sqrt(areas) / norm)[:, None]
        near = self._weights[:, None] * _transform(support, self._radii)
        far = self.amplification / math.sqrt(np.prod(self._periods)) * _far_aliases(support)
        q, triangle = np.linalg.qr(np.r_[hold * _basis(support, rho), near, far])
        pixels = slice(_PIXEL_RADII)
        target = np.r_[
            hold * self.profile(rho * rim, dw),
            self._weights[pixels, None] * self.screen(self._radii[pixels], dw),
        ].view(np.float64)
        projections = q[: len(target)].T @ target
        residual = q @ projections
        residual[: len(target)] -= target
        # Row d of `squares` is the squared error of the series of degree d.
        dropped = np.r_[projections**2, (residual**2).sum(0, keepdims=True)]
        squares = np.cumsum(dropped[::-1], axis=0)[::-1]
        squares = squares.reshape(len(squares), len(pieces), -1, 2).sum(3).max(2)
        reached = int(np.argmin(np.r_[squares[-1] < (0.9 * tolerance) ** 2, False]))
        degrees = (squares[:, :reached] > tolerance**2).sum(0) | 1
        by_piece = projections.view(np.complex128).reshape(len(triangle), len(pieces), -1)
        return _Fit(support, triangle, by_piece[:, :reached], degrees)

    def _series(self, fit: _Fit) -> Array:
        """[piece, node, term]"""
        size = len(fit.triangle)
        kept = fit.projections * (np.arange(size)[:, None] < fit.degrees)[..., None]
        solved = solve_triangular(fit.triangle, kept.reshape(size, -1).view(np.float64))
        series = np.zeros((len(fit.degrees), self._order, MAX_TERMS), np.complex128)
        series[..., :size] = np.moveaxis(solved.reshape(*kept.shape, 2) @ [1, 1j], 0, 2)
        return series


def _basis(support: int, rho: Array) -> Array:
    return newton_basis(rho, min(support + 19, MAX_TERMS - 1))


def _transform(support: int, r: Array) -> Array:
    """What each function of the basis makes of the sky at r."""
    count = 8 * math.ceil(support * (r.max() + 1) / 9) + 24
    matrix = hankel_matrix(r * support / 2, count)
    return support**2 / 4 * matrix @ _basis(support, disc_nodes(count)[0])


@cache
def _far_aliases(support: int) -> Array:
    """A square root of the basis' power beyond the aliases that are counted one by one."""
    step = 0.7 / support
    r = np.arange(2.0, 10.0, step)
    return np.linalg.qr(np.sqrt(2 * np.pi * r * step)[:, None] * _transform(support, r), "r")


def _share_out(points: Array, weights: Array, nodes: Array) -> Array:
    """Weights moved to the nodes about each point, so that the fit cannot hide between them."""
    place = np.interp(points.ravel(), nodes, np.arange(len(nodes)))
    node, weights = place.astype(int), np.broadcast_to(weights, points.shape).ravel()
    upper = weights * (place - node)
    sums = np.bincount(node, weights - upper, len(nodes) + 1) + np.bincount(
        node + 1, upper, len(nodes) + 1
    )
    return np.convolve(sums[:-1], [0.1, 0.8, 0.1], "same")
