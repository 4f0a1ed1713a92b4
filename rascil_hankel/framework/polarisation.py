"""The framework's polarisation matrices."""

from rascil_hankel.core import polarisations
from rascil_hankel.core.arrays import Array

_FRAMEWORK: polarisations.Convention = {
    **polarisations.IAU,
    "RL": (0, -1j, 1, 0),
    "LR": (0, -1j, -1, 0),
}


def conversion(source: tuple[str, ...], target: tuple[str, ...], absent_is_zero: bool) -> Array:
    """The matrix [target, source].

    A model without some Stokes parameter has none of it. Data without it cannot be imaged in it.
    """
    if unknown := set(source + target) - set(_FRAMEWORK):
        raise ValueError(f"unknown polarisation {sorted(unknown)[0]!r}")
    matrix, determined = polarisations.convert(source, target, _FRAMEWORK)
    if not (absent_is_zero or determined):
        raise ValueError(f"an image of {' '.join(target)} cannot be made from {' '.join(source)}")
    return matrix
