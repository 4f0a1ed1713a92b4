"""The direct sum over points and Gaussians."""

import numpy as np
from reference import C


def source_sum(uvw_m, freq_hz, lm, flux, shapes=None):
    """In the signs of `Plan.predict`. `flux` is [source, channel]. n is linear in a Gaussian."""
    u, v, w = uvw_m.T[..., None]
    l, m = np.transpose(lm)
    n = np.sqrt(1 - l * l - m * m)
    major, minor, angle = np.zeros((3, len(l))) if shapes is None else np.transpose(shapes)
    east, north = u - w * l / n, v - w * m / n
    along, across = (
        east * np.sin(angle) + north * np.cos(angle),
        east * np.cos(angle) - north * np.sin(angle),
    )
    fading = np.pi**2 / (4 * np.log(2)) * ((along * major) ** 2 + (across * minor) ** 2)
    path = u * l + v * m - w * (l * l + m * m) / (1 + n)
    flux = np.broadcast_to(flux, (len(l), len(freq_hz)))
    return np.stack(
        [
            np.exp(-2j * np.pi * path * f / C - fading * (f / C) ** 2) @ flux[:, c]
            for c, f in enumerate(freq_hz)
        ],
        1,
    )
