"""Stokes parameters and correlations, in the IAU's convention."""

import numpy as np

from rascil_hankel.core import polarisations
from rascil_hankel.core.arrays import Array

IMAGEABLE = ("I", "Q", "U", "V", "XX", "YY", "RR", "LL")  # the others' images are complex
#: Where I = XX + YY.
_SUMMED = {
    name: tuple(np.multiply(terms, 1 if name in "IQUV" else 0.5))
    for name, terms in polarisations.IAU.items()
}


def _convention(sums_hands: bool) -> polarisations.Convention:
    return _SUMMED if sums_hands else polarisations.IAU


def from_correlations(
    wanted: str, correlations: tuple[str, ...], sums_hands: bool = False
) -> dict[int, complex]:
    """The correlations that make a polarisation, by position, with their coefficients; or none."""
    (coefficients,), determined = polarisations.convert(
        correlations, (wanted,), _convention(sums_hands)
    )
    return {int(i): complex(coefficients[i]) for i in np.flatnonzero(coefficients) if determined}


def to_correlations(
    model: tuple[str, ...], correlations: tuple[str, ...], sums_hands: bool = False
) -> tuple[Array, Array]:
    """The places of the correlations that a model gives, and their matrix [place, model plane].

    A model in Stokes parameters gives all, and has none of a parameter that it lacks. A model in
    hands says nothing of the other correlations.
    """
    if unknown := [name for name in model if name not in polarisations.IAU] + [
        name for name in correlations if name not in polarisations.IAU
    ]:
        raise ValueError(f"cannot predict with the polarisation {unknown[0]}")
    in_stokes = set(model) <= set("IQUV")
    given = np.flatnonzero(
        [in_stokes or bool(from_correlations(name, model)) for name in correlations]
    )
    return given, polarisations.convert(model, correlations, _convention(sums_hands))[0][given]


def label(name: str) -> str:
    return f"Stokes {name}" if len(name) == 1 else name
