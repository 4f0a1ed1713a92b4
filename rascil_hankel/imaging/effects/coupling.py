"""How Jones matrices take an image's polarisations to those of the samples.

A baseline sees V = P B Q^H, where B is the sky's brightness. In terms of the matrices' elements,

    sample[a] = sum over b, i, j of  C[a, b, i, j] P[i] Q[j]* plane[b]

The samples are of the image's own kind, Stokes parameters or hands. They are its polarisations,
and then any others into which those leak.
"""

from typing import NamedTuple

import numpy as np

from rascil_hankel.core import polarisations
from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.jones import ELEMENTS

STOKES = "I", "Q", "U", "V"
LINEAR = "XX", "XY", "YX", "YY"
CIRCULAR = "RR", "RL", "LR", "LL"


class Coupling(NamedTuple):
    sampled: tuple[str, ...]
    tensor: Array  # C


def scalar_coupling(imaged: tuple[str, ...]) -> Coupling:
    return Coupling(imaged, np.eye(len(imaged), dtype=complex)[..., None, None])


def coupling_of(
    imaged: tuple[str, ...], feeds: tuple[str, ...], elements: int, used: tuple[str, ...]
) -> Coupling:
    """For matrices of so many elements. Leakage counts where the `used` correlations show it."""
    basis = STOKES if imaged[0] in STOKES else feeds
    if not set(imaged) <= set(basis):
        raise ValueError(f"Jones matrices cannot be applied to an image of {','.join(imaged)}")
    others = [name for name in basis if used and polarisations.convert(used, (name,))[1]]
    names = tuple(dict.fromkeys([*imaged, *others]))
    brightness = polarisations.convert(imaged, feeds)[0].reshape(2, 2, -1)
    readings = polarisations.convert(feeds, names)[0].reshape(-1, 2, 2)
    units = ELEMENTS[elements]
    tensor = np.einsum("apq,ipr,rsb,jqs->abij", readings, units, brightness, units).round(12)
    is_kept = tensor.any((1, 2, 3))
    return Coupling(tuple(np.array(names)[is_kept].tolist()), tensor[is_kept])


def without_leakage(coupling: Coupling) -> Coupling:
    """Each polarisation of the image goes into its own samples alone."""
    planes = coupling.tensor.shape[1]
    diagonal = coupling.tensor[:planes] * np.eye(planes)[..., None, None]
    return Coupling(coupling.sampled[:planes], diagonal)


def trace_coupling(planes: int, elements: int) -> Array:
    """The C that multiplies every plane by half the trace of P Q^H."""
    units = ELEMENTS[elements]
    return np.eye(planes)[..., None, None] * np.einsum("ipr,jpr->ij", units, units) / (2 + 0j)
