"""Stokes parameters and correlations, in the IAU's convention."""

import numpy as np

from rascil_hankel.arrays import Array

IMAGEABLE = ("I", "Q", "U", "V", "XX", "YY", "RR", "LL")  # the others' images are complex

# Each in terms of I, Q, U, V.
_PRODUCTS = {
    **dict(zip("IQUV", np.eye(4).tolist(), strict=True)),
    "XX": [1, 1, 0, 0],
    "XY": [0, 0, 1, 1j],
    "YX": [0, 0, 1, -1j],
    "YY": [1, -1, 0, 0],
    "RR": [1, 0, 0, 1],
    "RL": [0, 1, 1j, 0],
    "LR": [0, 1, -1j, 0],
    "LL": [1, 0, 0, -1],
}


def _matrix(names: tuple[str, ...]) -> Array:
    return np.array([_PRODUCTS.get(name, [0] * 4) for name in names], complex)


def from_correlations(wanted: str, correlations: tuple[str, ...]) -> dict[int, complex]:
    """The correlations that make a polarisation, by position, with their coefficients."""
    given, target = _matrix(correlations), _matrix((wanted,))[0]
    coefficients = np.round(target @ np.linalg.pinv(given), 12)
    if not np.allclose(coefficients @ given, target):
        label = f"Stokes {wanted}" if len(wanted) == 1 else wanted
        usable = [name for name in correlations if name in IMAGEABLE]
        hint = f": try --pol {usable[0]}" if usable else ""
        raise ValueError(f"there is no {label} in the correlations {' '.join(correlations)}{hint}")
    return {int(i): complex(coefficients[i]) for i in np.flatnonzero(coefficients)}


def to_correlations(model: tuple[str, ...], correlations: tuple[str, ...]) -> Array:
    """[correlation, model plane]. A Stokes parameter that the model lacks is zero."""
    if unknown := [name for name in model if name not in IMAGEABLE] + [
        name for name in correlations if name not in _PRODUCTS
    ]:
        raise ValueError(f"cannot predict with the polarisation {unknown[0]}")
    return np.round(_matrix(correlations) @ np.linalg.pinv(_matrix(model)), 12)
