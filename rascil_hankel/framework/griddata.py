"""Compiled twins of the framework's two gridding functions, for any ConvolutionFunction."""

import logging
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.machine import free_cores
from rascil_hankel.framework import datasets
from rascil_hankel.framework.datasets import Visibilities
from rascil_hankel.paper.gridding import Placement, add_to_grid, read_from_grid

_FAR_M = 1e100  # off any grid, yet safe from overflow


def grid_visibility_to_griddata(vis: Any, griddata: Any, cf: Any) -> tuple[Any, Array]:
    """Replace the pixels of `griddata`, in place, and return it with the sum of weights.

    As in the framework, a sample whose kernel crosses the edge is skipped with a warning, and
    NaN counts as zero.
    """
    data = Visibilities.of(vis)
    pixels, sumwt = (
        np.zeros(griddata["pixels"].shape, complex),
        np.zeros(griddata["pixels"].shape[:2]),
    )
    with Team(free_cores()) as team:
        for plane, channel, rows, tables, place in _channels(data, griddata, cf, _finite):
            flags = data.flags[:, channel][rows]
            weights = _finite(np.where(flags, 0, data.weights[:, channel][rows]))
            values = _finite(np.where(flags, 0, data.vis[:, channel][rows])) * weights
            sumwt[plane] += weights.sum(0)
            for pol, table in enumerate(tables):
                add_to_grid(pixels[plane, pol], table, place, values[:, pol], team)
    griddata["pixels"].data = pixels.astype(griddata["pixels"].dtype, copy=False)
    return griddata, sumwt


def degrid_visibility_from_griddata(vis: Any, griddata: Any, cf: Any, **kwargs: Any) -> Any:
    """The visibilities on `griddata`, in a copy of `vis`. Skipped samples are zero."""
    data, pixels = Visibilities.of(vis), griddata["pixels"].values
    result = np.zeros(data.vis.shape, data.vis.dtype)
    with Team(free_cores()) as team:
        for plane, channel, rows, tables, place in _channels(data, griddata, cf, np.asarray):
            for pol, table in enumerate(tables):
                result[rows, channel, pol] = read_from_grid(pixels[plane, pol], table, place, team)
    return datasets.copy_with(vis, "vis", result.reshape(vis["vis"].shape))


def _finite(values: Array) -> Array:
    return values if np.isfinite(values).all() else np.nan_to_num(values)


def _channels(
    data: Visibilities, griddata: Any, cf: Any, clean: Callable[[Array], Array]
) -> Iterator[tuple[int, int, Array, Array, Placement]]:
    """Each channel's plane, the rows that fit on the grid, its kernels [pol], and their places."""
    shape, cell_rad = datasets.grid_geometry(griddata, data)
    kernels, uvw_m = clean(cf["pixels"].values), _finite(data.uvw_m).clip(-_FAR_M, _FAR_M)
    _check_match(griddata, cf)
    size, nodes, support = (
        np.array(pair)[:, None] for pair in (shape, kernels.shape[3:5], kernels.shape[5:])
    )
    cells_m = np.array([uvw_m[:, 1], -uvw_m[:, 0]]) * (size * np.array(cell_rad)[:, None])
    for plane, channels in datasets.channels_by_plane(data.freq_hz, griddata).items():
        tables = kernels[plane].reshape(kernels.shape[1], -1, *kernels.shape[5:])
        for channel in channels:
            position = cells_m * data.per_metre[channel] + size // 2
            nearest = np.rint(position)
            offset = np.clip(np.rint((position - nearest) * nodes) + nodes // 2, 0, nodes - 1)
            w_plane = _w_planes(uvw_m[:, 2] * data.per_metre[channel], cf, data)
            kernel = (w_plane * nodes[0] + offset[0]) * nodes[1]
            first = nearest - support // 2
            fits = ((first >= 0) & (nearest + support - support // 2 < size)).all(0) & (
                w_plane >= 0
            )
            # In order of kernel, so that a large table is read once.
            rows = np.flatnonzero(fits)[np.argsort((kernel + offset[1])[fits])]
            if not fits.all():
                message = "skipped %d visibilities whose kernels cross the edge of the grid"
                logging.getLogger("rascil_hankel").warning(message, (~fits).sum())
            top, left, kernel = (
                values[rows].astype(np.int64) for values in (*first, kernel + offset[1])
            )
            yield (
                plane,
                channel,
                rows,
                tables,
                Placement(top, left, kernel, np.zeros(fits.sum(), bool)),
            )


def _check_match(griddata: Any, cf: Any) -> None:
    if cf["pixels"].ndim != 7 or cf["pixels"].shape[:2] != griddata["pixels"].shape[:2]:
        raise ValueError(
            f"a ConvolutionFunction of shape {cf['pixels'].shape} does not have the channels and "
            f"polarisations of a GridData of shape {griddata['pixels'].shape}"
        )
    for axis in "uv":
        if not np.isclose(
            datasets.step(cf, axis), datasets.step(griddata, axis), rtol=1e-6, atol=0
        ):
            raise ValueError(f"the ConvolutionFunction was made for another cell size in {axis}")


def _w_planes(w: Array, cf: Any, data: Visibilities) -> Any:
    """Each row's, or -1 for a flagged row beyond the table."""
    planes = cf["w"].values
    if len(planes) == 1:
        return 0
    middle = len(planes) // 2
    plane = np.rint(
        (w - planes[middle]) / ((planes[-1] - planes[0]) / (len(planes) - 1) or 1e15) + middle
    )
    beyond = np.flatnonzero((plane < 0) | (plane >= len(planes)))
    plane[beyond] = -1
    if not data.flagged(beyond).all():
        raise ValueError(
            f"w runs from {w.min():.4g} to {w.max():.4g} wavelengths, beyond the "
            f"ConvolutionFunction's {planes[0]:.4g} to {planes[-1]:.4g}: raise nw or wstep"
        )
    return plane
