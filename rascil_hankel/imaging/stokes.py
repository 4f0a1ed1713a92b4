"""Stokes parameters and correlations, in the IAU's convention."""

import numpy as np

from rascil_hankel import products
from rascil_hankel.arrays import Array

IMAGEABLE = ("I", "Q", "U", "V", "XX", "YY", "RR", "LL")  # the others' images are complex


def from_correlations(wanted: str, correlations: tuple[str, ...]) -> dict[int, complex]:
    """The correlations that make a polarisation, by position, with their coefficients."""
    (coefficients,), determined = products.convert(correlations, (wanted,))
    if not determined:
        label = f"Stokes {wanted}" if len(wanted) == 1 else wanted
        usable = [name for name in correlations if name in IMAGEABLE]
        hint = f": try --pol {usable[0]}" if usable else ""
        raise ValueError(f"there is no {label} in the correlations {' '.join(correlations)}{hint}")
    return {int(i): complex(coefficients[i]) for i in np.flatnonzero(coefficients)}


def to_correlations(model: tuple[str, ...], correlations: tuple[str, ...]) -> Array:
    """[correlation, model plane]. A Stokes parameter that the model lacks is zero."""
    if unknown := [name for name in model if name not in IMAGEABLE] + [
        name for name in correlations if name not in products.IAU
    ]:
        raise ValueError(f"cannot predict with the polarisation {unknown[0]}")
    return products.convert(model, correlations)[0]
