"""The framework's SkyComponents, predicted with the conventions of its DFT."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.framework import datasets
from rascil_hankel.framework.polarisation import conversion
from rascil_hankel.sources.predict import predict_sources


def listed(model: Any) -> list[Any] | None:
    """None unless it is one component or a list of them."""
    if isinstance(model, list | tuple):
        return list(model)
    return [model] if hasattr(model, "direction") and hasattr(model, "flux") else None


def predict_components(
    vis: Any, components: Sequence[Any], epsilon: float, threads: int | None
) -> Array:
    """The values of `vis["vis"]`. Each component is a point, without 1 / n."""
    freq_hz, correlations = vis["frequency"].values.astype(float), datasets.polarisations(vis)
    uvw_m = vis["uvw"].values.reshape(-1, 3)
    if not (located := np.isfinite(uvw_m).all(1)).all():
        if not datasets.Visibilities.of(vis).flagged(~located).all():
            raise ValueError("uvw holds NaN or infinity in a row that is not flagged")
        uvw_m = np.where(located[:, None], uvw_m, 0)
    by_frame = defaultdict(list)
    for component in components:
        by_frame[tuple(component.polarisation_frame.names)].append(component)
    result = np.zeros((len(uvw_m), len(freq_hz), len(correlations)), complex)
    for names, members in by_frame.items():
        flux, matrix = (
            _fluxes(members, freq_hz),
            conversion(names, correlations, absent_is_zero=True),
        )
        flux, matrix = np.dstack([flux.real, flux.imag]), np.hstack([matrix, 1j * matrix])
        planes, lm = flux.any((0, 1)), _cosines(members, vis.attrs["phasecentre"])
        values = predict_sources(
            uvw_m, freq_hz, lm, flux[..., planes], epsilon=epsilon, threads=threads
        )
        for correlation, plane in np.argwhere(matrix := matrix[:, planes]):
            result[..., correlation] += matrix[correlation, plane] * values[..., plane]
    result[~located] = 0
    return result.reshape(vis["vis"].shape)


def _fluxes(components: Sequence[Any], freq_hz: Array) -> Array:
    """[component, channel, polarisation]: as given, constant, or on a cubic spline."""
    by_channels = defaultdict(list)
    for number, component in enumerate(components):
        by_channels[np.asarray(component.frequency, float).tobytes()].append(number)
    flux = np.zeros((len(components), len(freq_hz), np.shape(components[0].flux)[1]), complex)
    for channels, numbers in by_channels.items():
        own_hz, given = np.frombuffer(channels), np.array([components[n].flux for n in numbers])
        if len(own_hz) > 1 and not (
            own_hz.shape == freq_hz.shape and np.allclose(own_hz, freq_hz, 1e-15)
        ):
            from scipy.interpolate import make_interp_spline  # slow to import

            if freq_hz.min() < own_hz.min() or freq_hz.max() > own_hz.max():
                raise ValueError(
                    f"a component's spectrum, from {own_hz.min():g} to {own_hz.max():g} Hz, does "
                    "not cover every channel"
                )
            order, degree = np.argsort(own_hz), min(len(own_hz) - 1, 3)
            given = make_interp_spline(own_hz[order], given[:, order], degree, axis=1)(freq_hz)
        flux[numbers] = given
    return flux


def _cosines(components: Sequence[Any], centre: Any) -> Array:
    angles, here = np.empty((2, len(components))), centre.represent_as("unitspherical")
    for number, component in enumerate(components):
        frame = component.direction.frame
        if frame.name != "icrs" or centre.frame.name != "icrs":
            frame = component.direction.transform_to(centre.frame, merge_attributes=False).frame
        spherical = frame.data if hasattr(frame.data, "lon") else frame.spherical
        angles[:, number] = spherical.lon.rad.item(), spherical.lat.rad.item()
    ra, dec = angles
    places = np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], 1)
    return places @ datasets.east_north_up(here.lon.rad.item(), here.lat.rad.item())[:2].T
