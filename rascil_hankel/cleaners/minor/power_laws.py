"""Spectra that are power laws, with curvature:

    S = S0 exp(a1 x + a2 x^2 + ...),    x = ln(frequency / reference)

They are fitted to the fluxes themselves, which noise may make negative, by weighted least squares.
A spectrum that no power law fits is drawn towards a flat one, in proportion to its misfit.
"""

from typing import NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array

_STEPS = 20
_USUAL_TERM = 3.0  # the size of a spectral index, or a curvature, beyond which it is unlikely
_LONGEST_STEP = 1.0  # in the logarithm of any band's flux


class PowerLaws(NamedTuple):
    reference_hz: float
    amplitudes: Array  # [component]: S0
    terms: Array  # [component, term]: a1, a2, ...

    def at(self, freq_hz: Array) -> Array:
        """The fluxes [component, band]."""
        powers = _powers(freq_hz / self.reference_hz, self.terms.shape[1])
        return self.amplitudes[:, None] * np.exp(self.terms @ powers.T)


def fit_power_laws(fluxes: Array, weights: Array, freq_hz: Array, terms: int) -> PowerLaws:
    """The laws of so many terms, S0 included, for `fluxes[component, band]`."""
    shares = weights / weights.sum()
    reference_hz = float(shares @ freq_hz)
    count = min(terms, int(np.count_nonzero(shares))) - 1
    powers = _powers(freq_hz / reference_hz, count)
    units = np.abs(fluxes).max(1, keepdims=True).clip(min=1e-300)
    wanted = fluxes / units
    found = np.zeros((len(fluxes), count))
    for step in range(_STEPS + 1):
        shapes = np.exp(found @ powers.T)
        amplitudes = (wanted * shapes) @ shares / (np.square(shapes) @ shares)
        if step == _STEPS or not count:
            break
        found += _gauss_newton_step(wanted, shapes, amplitudes, found, powers, shares)
    return PowerLaws(reference_hz, amplitudes * units[:, 0], found)


def _gauss_newton_step(
    wanted: Array, shapes: Array, amplitudes: Array, terms: Array, powers: Array, shares: Array
) -> Array:
    """The change of the terms, where the amplitude follows them."""
    fitted = amplitudes[:, None] * shapes
    errors = wanted - fitted
    emphases = np.square(shapes) * shares
    mean_powers = emphases @ powers / emphases.sum(1, keepdims=True)
    slopes = fitted[..., None] * (powers - mean_powers[:, None])  # [component, band, term]
    ridge = np.square(errors) @ shares / (len(shares) * _USUAL_TERM**2) + 1e-14
    weighted = (slopes * shares[:, None]).swapaxes(1, 2)
    matrices = weighted @ slopes + ridge[:, None, None] * np.eye(terms.shape[1])
    pulls = weighted @ errors[..., None] - (ridge[:, None] * terms)[..., None]
    steps = np.linalg.solve(matrices, pulls)[..., 0]
    lengths = np.abs(steps @ powers.T).max(1, keepdims=True)
    return steps / np.maximum(lengths / _LONGEST_STEP, 1)


def _powers(ratios: Array, count: int) -> Array:
    return np.log(ratios)[:, None] ** np.arange(1, count + 1)
