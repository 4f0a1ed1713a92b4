"""The polynomials in which a radial kernel is written.

The argument x runs from 2 at the centre to -2 at the rim. It is a quadratic in rho^2 that moves
fastest at the centre, where the kernel does: that needs a quarter fewer terms than rho^2 itself.
A kernel of 2n terms is

    c0 + (x - k0) (c1 + (x - k0) (c2 + (x - k1) (c3 + (x - k1) (... (c_(2n-2) + x c_(2n-1)))))).

This is Newton's form. With Leja points for the knots k it is as stable as a Chebyshev series,
yet it keeps one running value where Clenshaw's recurrence keeps two, so an octet of the kernel
fits in the 16 registers of AVX2. A short series is stable with every knot at zero too. That
plain form is Horner's rule, and saves a third of the arithmetic.
"""

import numpy as np

from rascil_hankel.core.arrays import Array

MAX_TERMS = 40
#: x = t^2 - SHIFT, where t = T_CENTRE - T_SLOPE (rho / rim)^2 falls to T_RIM.
T_RIM, T_CENTRE, SHIFT = 0.375, 4.140625**0.5, 2.140625
T_SLOPE = T_CENTRE - T_RIM


def _leja_points() -> Array:
    """From the rim on, each where the product of the factors before it is largest."""
    x = -2 * np.cos(np.linspace(0, np.pi, 1025))
    product, knots = np.ones(len(x)), []
    for _ in range(MAX_TERMS // 2):
        knots.append(x[np.argmax(product)])
        product *= (x - knots[-1]) ** 2
    return np.array(knots, np.float32).astype(np.float64)  # the same in both precisions


KNOTS = _leja_points()
_EACH_KNOT = np.repeat(KNOTS, 2)


def argument(rho: Array) -> Array:
    return (T_CENTRE - T_SLOPE * rho**2) ** 2 - SHIFT


def newton_basis(rho: Array, degree: int) -> Array:
    """[rho, term], for the terms after c0. They all vanish at the rim, rho = 1."""
    return np.cumprod(argument(rho)[:, None] - _EACH_KNOT[:degree], axis=1)


def _to_powers() -> Array:
    """[term, power]"""
    rows = [np.eye(MAX_TERMS)[0]]
    for knot in _EACH_KNOT[:-1]:
        rows.append(np.roll(rows[-1], 1) - knot * rows[-1])
    return np.array(rows)


_TO_POWERS = _to_powers()


def for_the_loops(series: Array, terms: Array, largest_sum: float) -> tuple[Array, Array]:
    """From `series[step, node, term]` in Newton's form; and which steps are now plain.

    Plain form suits a step whose terms sum in size to less than `largest_sum` times its peak.
    """
    powers = series @ _TO_POWERS
    sizes = 2.0 ** np.arange(MAX_TERMS)
    plain = (np.abs(powers) @ sizes < largest_sum * np.abs(powers @ sizes).max(initial=0)).all(1)
    steps, newton = np.arange(len(series)), series.copy()
    # The innermost factor is x in both forms.
    newton[steps, :, terms - 2] -= _EACH_KNOT[terms - 2, None] * series[steps, :, terms - 1]
    return np.where(plain[:, None, None], powers, newton), plain
