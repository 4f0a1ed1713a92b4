"""The tuned path's kernel: a radial profile for every dw, as a short series in rho^2.

The profile is the projection-slice Hankel transform of T(r) exp(2 pi i dw (n - 1)). Cutting it
off at a rim costs accuracy, so the series is fitted to it *and* to what the image sees: the
series' own transform must match at the pixels and vanish at their aliases, weighted by 1/T.
Lengths on the sky are in units of the padded side; rho is in cells of the matching grid.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from rascil_hankel.compiled.buffers import aligned_copy
from rascil_hankel.compiled.simd import LANES
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import Geometry, n_minus_one
from rascil_hankel.kernels.hankel import disc_nodes, projection_slice
from rascil_hankel.kernels.tapers import kaiser_bessel
from rascil_hankel.tuned.kernels.polynomials import horner_fit
from rascil_hankel.tuned.kernels.radial import footprints
from rascil_hankel.tuned.kernels.radial.image_error import ImageError, basis
from rascil_hankel.tuned.kernels.radial.series import KNOTS, MAX_TERMS, T_SLOPE, for_the_loops
from rascil_hankel.tuned.kernels.radial.stamps import SHAPE, RadialTables
from rascil_hankel.tuned.stages.correction import Correction, correction_series

_FIT_SHARE = 0.7  # of epsilon; the rest is for dw steps, resampling and rounding
_ROUNDING_SHARE = 0.6  # of epsilon, for the worst step; it adds in quadrature
_TERM_ROUNDING = 0.3  # the rms, in units of the last place
_STEP_PHASE_RAD = 0.16  # at the corner of the image
_PROFILE_NODES = 48


@dataclass(frozen=True)
class _Fit:
    """The series of one radius, for a run of dw steps."""

    radius: float
    series: Array  # [step, node, term]
    degrees: Array  # [step]


class RadialDesign:
    """The narrowest, shortest series that meets epsilon for each step of |dw|."""

    def __init__(self, geometry: Geometry, padded_sides: Array, epsilon: float) -> None:
        self._geometry, self._epsilon = geometry, epsilon
        self.side = float(max(padded_sides))
        self._periods = padded_sides / self.side
        self._half = geometry.half_field / self.side
        self.rim = 1.1 * float(min(self._periods - self._half))  # a little past the first alias
        self.beta = 6.5 - 1.5 * math.log(epsilon)
        self._depth = -geometry.depth_range()[0]
        self.w_step = _STEP_PHASE_RAD / (2 * np.pi * self._depth)
        self._order = 3
        while 2 * (_STEP_PHASE_RAD / 4) ** self._order / math.factorial(self._order) > epsilon / 4:
            self._order += 1
        rho, areas = disc_nodes(_PROFILE_NODES)
        self._norm = self.rim * math.sqrt(areas @ self.taper(rho * self.rim) ** 2)  # of any kernel
        self._fits: list[_Fit] = []
        self._error = ImageError(geometry.shape, self._half, self._periods, self.taper)
        self.amplification = self._error.amplification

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

    def fit(
        self, largest_dw: float, enough: float, radii: tuple[float, ...] = footprints.RADII
    ) -> tuple[Array, Array]:
        """Fit steps out to `largest_dw`, or as far as they reach. Returns their radii and terms.

        No wider kernel is tried once there are `enough` steps.
        """
        wanted, done, self._fits = int(largest_dw / self.w_step) + 1, 0, []
        # A chirp of corner phase p spreads over about p / (pi r) cells in radius.
        steps_per_cell = np.pi * math.hypot(*self._half) / _STEP_PHASE_RAD
        least_radius = -0.23 * math.log(self._epsilon) / self.rim  # even for dw = 0
        for radius in radii:
            end = min(wanted, int(steps_per_cell * (radius - least_radius)) + 2)
            if radius > least_radius and done < end and done <= enough:
                fit = self._at_radius(radius, np.arange(done, end))
                self._fits += [fit] * bool(len(fit.degrees))
                done += len(fit.degrees)
        radii_of_steps = np.array([fit.radius for fit in self._fits for _ in fit.degrees])
        #: Of each step.
        self.supports = np.array([footprints.support(radius) for radius in radii_of_steps])
        return radii_of_steps, np.array([degree for fit in self._fits for degree in fit.degrees])

    def steps_held(self, dtype: type) -> int:
        """How many of the fitted steps this precision can hold.

        A narrow peak on a wide footprint is a sum of terms that nearly cancel, and the rounding
        of each spreads over the whole footprint.
        """
        rho, areas = disc_nodes(_PROFILE_NODES)
        errors = [np.zeros(0)]  # in units of the last place
        for fit in self._fits:
            terms = np.abs(basis(fit.radius, rho)).T
            sizes = np.abs(fit.series[:, 0, 1 : len(terms) + 1]) @ terms
            errors.append(fit.radius * np.sqrt(sizes**2 @ areas))
        relative = np.concatenate(errors) * _TERM_ROUNDING * self._error.rms_gain / self._norm
        fine = relative * np.finfo(dtype).eps < _ROUNDING_SHARE * self._epsilon
        return int(fine.cumprod().sum())

    def tables(self, dtype: type, steps: int) -> RadialTables:
        """Of the first `steps` on either side of dw = 0."""
        shapes, scales, arguments = [], [], []
        quads: list[Array] = []
        for fit in self._fits:
            octets = footprints.footprint(fit.radius)
            scale = T_SLOPE / (fit.radius * self._periods) ** 2
            support, span = footprints.support(fit.radius), (len(quads), len(quads) + len(octets))
            shapes += [(support, degree + 1, 0, *span) for degree in fit.degrees]
            scales += [scale] * len(fit.degrees)
            arguments += list(footprints.series_arguments(fit.radius, scale, dtype))
            quads += list(octets)
        # The kernel at -dw is the conjugate of that at dw.
        mirrored = np.r_[steps - 1 : -1 : -1, :steps]
        shape = np.array(shapes[:steps], SHAPE)
        series = np.concatenate([fit.series for fit in self._fits])[:steps]
        rounding = float(np.finfo(dtype).eps) * self.amplification
        series, shape["plain"] = for_the_loops(series, shape["terms"], self._epsilon / rounding / 4)
        series = series[mirrored]
        series[:steps] = series[:steps, ::-1].conj()
        table = np.linalg.solve(horner_fit(self._order)[1], series) / np.prod(self._periods)
        lanes = -(-2 * int(shape["terms"].max()) // LANES) * LANES
        return RadialTables(
            aligned_copy(np.ascontiguousarray(table).view(np.float64)[..., :lanes].astype(dtype)),
            shape[mirrored],
            KNOTS.astype(dtype),
            np.array(scales, dtype)[mirrored],
            aligned_copy(np.array(arguments, dtype)),
            footprints.offsets(np.concatenate(quads)),
        )

    def correction(self) -> Correction:
        half_depth = self._depth / 2

        def taper(t: Array) -> Array:
            depth = (t - 1) * half_depth
            return self.taper(np.sqrt(-depth * (2 + depth)) / self.side)

        series = correction_series(taper, self._epsilon / 20)
        along_x, along_y = (np.ones(size) for size in self._geometry.shape)
        return Correction(along_x, along_y, series, -half_depth, 1 / half_depth)

    def _at_radius(self, radius: float, steps: Array) -> _Fit:
        tolerance, error = _FIT_SHARE * self._epsilon, self._error
        nodes, _ = horner_fit(self._order)
        dw = ((steps[:, None] + 0.5 + nodes) * self.w_step).ravel()

        rho, areas = disc_nodes(_PROFILE_NODES)
        # How firmly the series is held to the profile where the image does not care.
        hold = (min(30 * tolerance, 0.1) * radius * np.sqrt(areas) / self._norm)[:, None]
        q, triangle = np.linalg.qr(np.r_[hold * basis(radius, rho), error.matrix(radius)])
        target = np.r_[
            hold * self.profile(rho * radius, dw), error.weights * self.screen(error.radii, dw)
        ].view(np.float64)
        projections = q[: len(target)].T @ target
        residual = q @ projections
        residual[: len(target)] -= target
        # Row d of `squares` is the squared error of the series of degree d.
        dropped = np.r_[projections**2, (residual**2).sum(0, keepdims=True)]
        squares = np.cumsum(dropped[::-1], axis=0)[::-1]
        squares = squares[:, ::2] + squares[:, 1::2]
        squares = np.max([squares[:, node :: self._order] for node in range(self._order)], axis=0)
        reached = int(np.argmin(np.r_[squares[-1] < (0.9 * tolerance) ** 2, False]))
        degrees = (squares[:, :reached] > tolerance**2).sum(0) | 1
        by_step = projections.view(np.complex128).reshape(len(triangle), len(steps), -1)
        return _Fit(radius, _series(triangle, by_step[:, :reached], degrees), degrees)


def _series(triangle: Array, projections: Array, degrees: Array) -> Array:
    """From `projections[degree, step, node]`, each step cut at its own degree."""
    size, steps, nodes = projections.shape
    kept = projections * (np.arange(size)[:, None] < degrees)[..., None]
    series = np.zeros((steps, nodes, MAX_TERMS), np.complex128)
    if steps:
        solved = solve_triangular(
            triangle, kept.reshape(size, -1).view(np.float64), check_finite=False
        )
        series[..., 1 : size + 1] = np.moveaxis(solved.reshape(*kept.shape, 2) @ [1, 1j], 0, 2)
    return series
