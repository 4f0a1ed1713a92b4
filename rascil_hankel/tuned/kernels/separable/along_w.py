"""Three ways to make a sample's screen of the stacks'.

At every depth d, exp(2 pi i w d) = sum over k of c_k(w) exp(2 pi i w_k d).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from scipy import linalg

from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.kernels.polynomials import horner_fit
from rascil_hankel.tuned.kernels.separable.design import SeparableDesign
from rascil_hankel.tuned.planning.job import Job
from rascil_hankel.tuned.stages.correction import correction_series

_MOST_TURNS = 8  # of the w range across the depth, beyond which a sliding kernel always wins
_STEP_PHASE_RAD = 0.2
_FEW_SHARE = 0.7  # of epsilon, at the worst w and depth


class Screens(NamedTuple):
    """All are [stack]."""

    w: Array  # from the least |w|
    first_bin: Array
    end_bin: Array
    first_step: Array


def _of_one_bin(w: Array) -> Screens:
    zeros = np.zeros(len(w), np.int64)
    return Screens(w, zeros, zeros + 1, zeros)


class AlongW(Protocol):
    w_step: float
    each: int  # the stacks that one sample lies in
    total: int
    amplification: float  # of rounding errors

    def bin_of_step(self) -> Array: ...

    def screens(self, occupied_bins: Array) -> Screens: ...

    def factors(self) -> Array:
        """c_k, as [stack or all, step, power of the place in a step]."""

    def series(self) -> tuple[Array, float]:
        """The correction's series in the depth, and its scale."""


@dataclass
class Flat:
    """One stack, where the w-term is too small to matter."""

    w_step: float = 0.0
    each: int = 1
    total: int = 1
    amplification: float = 1.0

    def bin_of_step(self) -> Array:
        return np.zeros(1, np.int64)

    def screens(self, occupied_bins: Array) -> Screens:
        return _of_one_bin(np.zeros(1))

    def factors(self) -> Array:
        return np.ones((1, 1, 1))

    def series(self) -> tuple[Array, float]:
        return np.ones(1), 0.0


class Sliding:
    """A stack at every step. The samples of step s lie in those from s on, as along u and v."""

    def __init__(self, job: Job, design: SeparableDesign) -> None:
        low, high = job.field.depth_range
        self._design, self.w_step = design, 1 / (design.padding * (high - low))
        self._steps, self.each = job.steps(self.w_step), design.support
        self.total = min(self._steps + self.each - 1, job.extent.samples * self.each)
        self.amplification = design.amplification(3) / design.amplification(2)

    def bin_of_step(self) -> Array:
        return np.arange(self._steps)

    def screens(self, occupied_bins: Array) -> Screens:
        ends = np.unique(occupied_bins[:, None] + np.arange(1, self.each + 1))
        return Screens(
            (ends - self.each / 2) * self.w_step, ends - self.each, ends, ends - self.each
        )

    def factors(self) -> Array:
        return self._design.taps().T[None, self.each - 1 :: -1].copy()

    def series(self) -> tuple[Array, float]:
        design = self._design
        series = correction_series(
            lambda t: design.taper(t / (2 * design.padding)), design.epsilon / 20
        )
        return series, 2 * design.padding * self.w_step


class Few:
    """Over a short range of w the screens have a low rank, and every sample takes their basis.

    That needs no stacks beyond the ends of the range, and no correction.
    """

    amplification = 2.0

    @classmethod
    def if_short(cls, job: Job) -> "Few | None":
        span, (low, high) = job.extent.w_most - job.extent.w_least, job.field.depth_range
        return cls(span, high - low, job.epsilon) if span * (high - low) < _MOST_TURNS else None

    def __init__(self, span: float, depth: float, epsilon: float) -> None:
        self._steps = int(np.pi * span * depth / _STEP_PHASE_RAD) + 1
        self.w_step, self._epsilon = (span or epsilon / depth) / self._steps, epsilon
        self._depths = depth / 2 * np.cos(np.linspace(0, np.pi / 2, 32))
        span = self.w_step * self._steps
        probes = self._fringes(span * (1 - np.cos(np.linspace(0, np.pi, 97))) / 2)
        for self.each in range(1, 48):
            self._w = span * (1 + chebpts1(self.each)) / 2
            basis = np.linalg.qr(self._fringes(self._w))[0]
            errors = (probes - basis @ (basis.T @ probes)).reshape(2, len(self._depths), -1)
            if np.hypot(*errors).max() < _FEW_SHARE * epsilon:
                break
        self.total = self.each

    def _fringes(self, w: Array) -> Array:
        """[real and imaginary parts by depth, w]. The negative depths mirror these."""
        angles = 2 * np.pi * np.outer(self._depths, w)
        return np.concatenate([np.cos(angles), np.sin(angles)])

    def bin_of_step(self) -> Array:
        return np.zeros(self._steps, np.int64)

    def screens(self, occupied_bins: Array) -> Screens:
        return _of_one_bin(self._w)

    def factors(self) -> Array:
        order = 2
        while 2 * (_STEP_PHASE_RAD / 4) ** order / math.factorial(order) > self._epsilon / 10:
            order += 1
        nodes, powers = horner_fit(order)
        w = (np.arange(self._steps) + 0.5 + nodes[:, None]) * self.w_step
        q, triangle = np.linalg.qr(self._fringes(self._w))
        values = linalg.solve_triangular(triangle, q.T @ self._fringes(w.ravel()))
        return np.linalg.solve(powers, values.reshape(-1, *w.shape)).swapaxes(1, 2).copy()

    def series(self) -> tuple[Array, float]:
        return np.ones(1), 0.0
