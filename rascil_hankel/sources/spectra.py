"""Many spectra as a few: each channel's flux is a sum of factors on a few images."""

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.sources.sky import Sky, spread_over

_PROBED_SOURCES, _PROBED_CHANNELS = 256, 48


def likely_rank(sky: Sky, numbers: Array, channels: Array, error: float) -> int:
    """The images that all planes need, judged by a few sources."""
    probes = numbers[spread_over(len(numbers), _PROBED_SOURCES)]
    found = bases(sky, probes, channels[spread_over(len(channels), _PROBED_CHANNELS)], error)
    return max(sum(map(len, found)), 1)


def bases(sky: Sky, numbers: Array, channels: Array, error: float) -> list[Array]:
    """For each plane, orthonormal spectra [term, channel] that hold all but `error` of the flux."""
    # Rows with the same singular values and vectors as the spectra so far, to far within the error.
    sketches = [np.zeros((0, len(channels)))] * sky.planes
    chunks = sky.chunks(numbers, len(channels))
    for chunk in chunks:
        flux = sky.flux_jy(chunk, channels)
        sketches = [
            _sketch(np.vstack([sketch, flux[..., plane]]), error / 8 / len(chunks))
            for plane, sketch in enumerate(sketches)
        ]
    lost = error**2 * sum(np.square(sketch).sum() for sketch in sketches) / sky.planes
    found = []
    for sketch in sketches:
        _, sizes, vectors = (
            np.linalg.svd(sketch, full_matrices=False) if len(sketch) else (0, np.zeros(0), sketch)
        )
        found.append(vectors[np.cumsum(sizes[::-1] ** 2)[::-1] > lost])
    return found


def _sketch(spectra: Array, error: float) -> Array:
    """By Gram-Schmidt on the largest that is left, which takes as many passes as the rank."""
    left, basis = spectra.copy(), np.zeros((0, spectra.shape[1]))
    powers = np.einsum("ij,ij->i", left, left)
    enough = max(error, 1e-15) ** 2 * powers.sum()
    while powers.sum() > enough and len(basis) < min(spectra.shape):
        vector = left[powers.argmax()] - basis @ left[powers.argmax()] @ basis
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        left -= np.outer(left @ basis[-1], basis[-1])
        powers = np.einsum("ij,ij->i", left, left)
    return np.linalg.qr(spectra @ basis.T, "r") @ basis if len(basis) else basis
