"""Polarisation products in terms of I, Q, U and V, and the matrices between sets of them."""

from collections.abc import Mapping

import numpy as np

from rascil_hankel.core.arrays import Array

Convention = Mapping[str, tuple[complex, complex, complex, complex]]

IAU: Convention = {
    "I": (1, 0, 0, 0),
    "Q": (0, 1, 0, 0),
    "U": (0, 0, 1, 0),
    "V": (0, 0, 0, 1),
    "XX": (1, 1, 0, 0),
    "XY": (0, 0, 1, 1j),
    "YX": (0, 0, 1, -1j),
    "YY": (1, -1, 0, 0),
    "RR": (1, 0, 0, 1),
    "RL": (0, 1, 1j, 0),
    "LR": (0, 1, -1j, 0),
    "LL": (1, 0, 0, -1),
}


def convert(
    source: tuple[str, ...], target: tuple[str, ...], convention: Convention = IAU
) -> tuple[Array, bool]:
    """The matrix [target, source], and whether the source determines the target.

    What the source leaves open is taken as zero. A product of unknown name tells nothing.
    """
    given, wanted = (
        np.array([convention.get(name, (0, 0, 0, 0)) for name in names], complex)
        for names in (source, target)
    )
    matrix = np.round(wanted @ np.linalg.pinv(given), 12)
    return matrix, np.allclose(matrix @ given, wanted)
