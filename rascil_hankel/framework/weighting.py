"""Compiled twins of the two functions behind the framework's uniform and robust weighting.

The generations differ. The SDP's counts each sample at its mirror image too, and starts from
`weight`. RASCIL 0.7's does not, and multiplies the imaging weight that it finds by its factor.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import (
    AnyFlags3,
    AnyReals3,
    Dense,
    Doubles,
    Doubles2,
    Doubles3,
    Ints,
)
from rascil_hankel.compiled.jit import inline, loop
from rascil_hankel.core.arrays import Array
from rascil_hankel.framework import datasets
from rascil_hankel.framework.datasets import Visibilities

Grid = Annotated[Array, Dense(np.complex128, 4)]


class OffGridError(ValueError):
    """RASCIL 0.7 refuses a sample beyond the grid, where the SDP leaves it out."""


class _Samples(NamedTuple):
    uvw_m: Doubles2
    per_metre: Doubles
    planes: Ints  # [channel]
    weights: AnyReals3  # [row, channel, polarisation]
    flags: AnyFlags3
    middle: tuple[float, float]  # the u and v of the middle cell
    cell: tuple[float, float]
    mirrored: bool


def _samples(vis: Any, griddata: Any, mirrored: bool) -> _Samples:
    data = Visibilities.of(vis)
    datasets.grid_geometry(griddata, data)
    planes = np.empty(len(data.freq_hz), np.int64)
    for plane, channels in datasets.channels_by_plane(data.freq_hz, griddata).items():
        planes[channels] = plane
    weights = vis["weight"].values.reshape(data.vis.shape) if mirrored else data.weights
    u, v = (float(griddata[axis].values[griddata[axis].size // 2]) for axis in "uv")
    cell = datasets.step(griddata, "u"), datasets.step(griddata, "v")
    uvw_m = np.ascontiguousarray(data.uvw_m)
    return _Samples(uvw_m, data.per_metre, planes, weights, data.flags, (u, v), cell, mirrored)


def grid_weights(vis: Any, griddata: Any, mirrored: bool, sums_mirrors: bool) -> tuple[Any, Array]:
    """Replace the pixels of `griddata` by the weight in each cell. Also returns the sum of weights.

    In func-python 0.3.0 that sum counts the mirror images too, and in 0.1.4 it does not.
    """
    pixels = np.zeros(griddata["pixels"].shape, complex)
    sumwt = np.zeros(pixels.shape[:2])
    if _add_weights(_samples(vis, griddata, mirrored), pixels, sumwt) and not mirrored:
        raise OffGridError
    griddata["pixels"].data = pixels
    return griddata, 2 * sumwt if sums_mirrors else sumwt


def reweight(vis: Any, griddata: Any, robustness: float | None, sumwt: Any, mirrored: bool) -> Any:
    """Set the imaging weights in place. No `robustness` is uniform weighting."""
    samples, pixels = (
        _samples(vis, griddata, mirrored),
        np.ascontiguousarray(griddata["pixels"].values, complex),
    )
    softness = 0.0
    if robustness is not None:
        plane_weights = (
            (samples.weights * (samples.flags == 0)).sum() * (1 + mirrored)
            if sumwt is None
            else np.sum(sumwt)
        )
        softness = (
            25
            * 100.0**-robustness
            * plane_weights
            / np.einsum("ijkl,ijkl", pixels.real, pixels.real)
        )
    result = np.empty(samples.weights.shape)
    if _reweight(samples, pixels, robustness is not None, softness, result) and not mirrored:
        raise OffGridError
    datasets.set_imaging_weight(vis, result.reshape(vis["vis"].shape))
    return vis


@inline
def _cell(samples: _Samples, row: int, channel: int, sign: float, pixels: Array) -> tuple[int, int]:
    """Its v and u, or -1 for both if it is off the grid."""
    u, v = samples.uvw_m[row, 0], samples.uvw_m[row, 1]
    u, v = sign * u if u == u else 0.0, sign * v if v == v else 0.0
    _, _, height, width = pixels.shape
    x = np.rint((u * samples.per_metre[channel] - samples.middle[0]) / samples.cell[0] + width // 2)
    y = np.rint(
        (v * samples.per_metre[channel] - samples.middle[1]) / samples.cell[1] + height // 2
    )
    return (int(y), int(x)) if 0 <= x < width and 0 <= y < height else (-1, -1)


@inline
def _weight(samples: _Samples, row: int, channel: int, pol: int) -> float:
    return samples.weights[row, channel, pol] * (1.0 - samples.flags[row, channel, pol])


@loop
def _add_weights(samples: _Samples, pixels: Grid, sumwt: Doubles2) -> bool:
    """True if some sample lies off the grid."""
    missed = False
    for row in range(len(samples.uvw_m)):
        for channel, plane in enumerate(samples.planes):
            y, x = _cell(samples, row, channel, 1.0, pixels)
            mirror = _cell(samples, row, channel, -1.0, pixels) if samples.mirrored else (y, x)
            if x < 0 or mirror[0] < 0:
                missed = True
                continue
            for pol in range(pixels.shape[1]):
                weight = _weight(samples, row, channel, pol)
                pixels[plane, pol, y, x] += weight
                if samples.mirrored:
                    pixels[plane, pol, mirror[0], mirror[1]] += weight
                sumwt[plane, pol] += weight
    return missed


@loop
def _reweight(
    samples: _Samples, pixels: Grid, robust: bool, softness: float, result: Doubles3
) -> bool:
    missed = False
    for row in range(len(samples.uvw_m)):
        for channel, plane in enumerate(samples.planes):
            y, x = _cell(samples, row, channel, 1.0, pixels)
            off = x < 0 or (samples.mirrored and _cell(samples, row, channel, -1.0, pixels)[0] < 0)
            missed |= off
            for pol in range(pixels.shape[1]):
                weight, crowd = (
                    _weight(samples, row, channel, pol),
                    0.0 if off else pixels[plane, pol, y, x].real,
                )
                if not samples.mirrored:
                    weight *= 1 + softness * weight if robust else weight
                divisor = 1 + softness * crowd if robust else crowd
                result[row, channel, pol] = 0.0 if crowd <= 0 else weight / divisor
    return missed
