"""The framework's polarisation matrices."""

import numpy as np

from rascil_hankel.arrays import Array

# Each product in terms of I, Q, U, V. RL and LR are the framework's, not the textbook's.
_PRODUCTS = {
    "I": (1, 0, 0, 0),
    "Q": (0, 1, 0, 0),
    "U": (0, 0, 1, 0),
    "V": (0, 0, 0, 1),
    "XX": (1, 1, 0, 0),
    "XY": (0, 0, 1, 1j),
    "YX": (0, 0, 1, -1j),
    "YY": (1, -1, 0, 0),
    "RR": (1, 0, 0, 1),
    "RL": (0, -1j, 1, 0),
    "LR": (0, -1j, -1, 0),
    "LL": (1, 0, 0, -1),
}


def conversion(source: tuple[str, ...], target: tuple[str, ...], absent_is_zero: bool) -> Array:
    """The matrix [target, source].

    A model without some Stokes parameter has none of it. Data without it cannot be imaged in it.
    """
    if unknown := set(source + target) - set(_PRODUCTS):
        raise ValueError(f"unknown polarisation {sorted(unknown)[0]!r}")
    given, wanted = (
        np.array([_PRODUCTS[name] for name in names], complex) for names in (source, target)
    )
    matrix = np.round(wanted @ np.linalg.pinv(given), 12)
    if not (absent_is_zero or np.allclose(matrix @ given, wanted)):
        raise ValueError(f"an image of {' '.join(target)} cannot be made from {' '.join(source)}")
    return matrix
