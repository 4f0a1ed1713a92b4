"""Reading and copying the framework's Visibility, Image and GridData, which are xarray Datasets."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S, Geometry, n_minus_one

_THREADED_BYTES = 1 << 24
_WEIGHT_SLOT = "_imaging_weight"
_SAME_DIRECTION_RAD = 2e-14  # what the framework's trips through degrees can add


@dataclass(frozen=True)
class Visibilities:
    """Views of a Visibility, with time and baseline merged into rows."""

    uvw_m: Array  # [row, 3]
    freq_hz: Array
    vis: Array  # [row, channel, correlation]
    weights: Array
    flags: Array
    correlations: tuple[str, ...]

    @classmethod
    def of(cls, vis: Any) -> "Visibilities":
        _require(vis, "a Visibility", "vis", "weight", "flags", "uvw", "frequency", "polarisation")
        shape = vis["vis"].shape
        weights, flags, uvw = imaging_weight(vis), vis["flags"].values, vis["uvw"].values
        if (
            len(shape) != 4
            or not weights.shape == flags.shape == shape
            or uvw.shape != (*shape[:2], 3)
        ):
            raise ValueError(
                "vis, its weights and its flags must all be [time, baseline, channel, "
                f"polarisation]; they have shapes {shape}, {weights.shape} and {flags.shape}"
            )
        rows = (shape[0] * shape[1], *shape[2:])
        return cls(
            uvw.reshape(-1, 3).astype(float, copy=False),
            vis["frequency"].values.astype(float),
            checks.visibilities(vis["vis"].values.reshape(rows), rows[:2]),
            checks.numbers("the weights", weights, "fiu").reshape(rows),
            checks.numbers("the flags", flags, "biuf").reshape(rows),
            polarisations(vis),
        )

    @property
    def per_metre(self) -> Array:
        return self.freq_hz / SPEED_OF_LIGHT_M_S

    def plan_uvw(self) -> Array:
        """For a plan whose axes are the image's [y, x], where l falls as x grows."""
        uvw_m = self.uvw_m.take([1, 0, 2], 1)
        uvw_m[:, 1] *= -1
        return uvw_m.view(checks.Spare)

    def junk_rows(self, geometry: Geometry, w_term: bool) -> Array:
        """The numbers of the wholly flagged rows whose uvw no plan could take."""
        per_metre = self.per_metre.max(initial=0)
        longest = np.maximum(self.uvw_m.max(initial=0), -self.uvw_m.min(initial=0))
        if not checks.beyond_limits(np.full((1, 3), longest), per_metre, geometry, w_term)[0]:
            return np.zeros(0, int)
        rows = np.flatnonzero(checks.beyond_limits(self.plan_uvw(), per_metre, geometry, w_term))
        flagged = self.flagged(rows)
        if not np.isfinite(self.uvw_m[rows[~flagged]]).all():
            raise ValueError("uvw holds NaN or infinity in a row that is not flagged")
        return rows[flagged]

    def flagged(self, rows: Array) -> Array:
        """Whether each of these rows is without data."""
        return ((self.flags[rows] != 0) | (self.weights[rows] == 0)).all((1, 2))


def _require(dataset: Any, what: str, *names: str) -> None:
    missing = [name for name in names if name not in getattr(dataset, "variables", ())]
    if missing:
        raise ValueError(
            f"expected {what}, but this {type(dataset).__name__} has no {missing[0]!r}"
        )


def _weight_slot(vis: Any) -> Any:
    """Read directly: the property that fronts the slot changes the caller's object."""
    try:
        return object.__getattribute__(vis, _WEIGHT_SLOT)
    except AttributeError:
        return None


def imaging_weight(vis: Any) -> Array:
    if "imaging_weight" in vis.variables:
        return vis["imaging_weight"].values
    slot = _weight_slot(vis)
    return np.asarray(vis["weight"] if slot is None else slot)


def set_imaging_weight(vis: Any, values: Array) -> None:
    """In place. The newest data models make the variable when their accessor first reads it."""
    has_own = "imaging_weight" in vis.variables or hasattr(type(vis), "imaging_weight")
    holder = vis if has_own else vis.visibility_acc
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        holder.imaging_weight.data[...] = values


def polarisations(dataset: Any) -> tuple[str, ...]:
    return tuple(str(name) for name in dataset["polarisation"].values)


def plain(dataset: Any) -> Any:
    """xarray's own class. The framework's copy() fails on a Visibility that has been sliced."""
    return next(base for base in type(dataset).__mro__ if base.__module__.startswith("xarray."))


def copy_with(dataset: Any, name: str, values: Array, threads: int = 1) -> Any:
    """A copy of the caller's own type, with one variable replaced and none shared."""
    copy = plain(dataset).copy(dataset, deep=False)
    for key in copy.data_vars:
        copy.variables[key].data = (
            values if key == name else _copy(copy.variables[key].values, threads)
        )
    if hasattr(type(copy), _WEIGHT_SLOT):
        slot = _weight_slot(dataset)
        setattr(copy, _WEIGHT_SLOT, None if slot is None else slot.copy(deep=True))
    return copy


def _copy(array: Array, threads: int) -> Array:
    if array.nbytes < _THREADED_BYTES or not array.flags.c_contiguous:
        return array.copy()
    source, target = array.ravel(), np.empty(array.size, array.dtype)
    with Team(threads) as team:
        team.map(
            lambda part: np.copyto(target[part], source[part]), team.slices(array.size, array.size)
        )
    return target.reshape(array.shape)


def channels_by_plane(freq_hz: Array, cube: Any) -> dict[int, Array]:
    """The channels that lie nearest to each plane of an Image or a GridData."""
    planes = cube["frequency"].values.astype(float)
    if len(planes) == 1:
        return {0: np.arange(len(freq_hz))}
    order = np.argsort(planes)
    # One more plane at either end shows which channels lie outside the band.
    ends = 2 * planes[order[[0, -1]]] - planes[order[[1, -2]]]
    places = np.interp(
        freq_hz, np.r_[ends[0], planes[order], ends[1]], np.arange(-1, len(planes) + 1)
    )
    outside = (places < -0.5) | (places > len(planes) - 0.5)
    if outside.any():
        raise ValueError(
            f"the channel at {freq_hz[outside][0] / 1e6:g} MHz lies outside the image's planes, "
            f"{planes.min() / 1e6:g} to {planes.max() / 1e6:g} MHz"
        )
    width = (planes[-1] - planes[0]) / (len(planes) - 1)
    if np.allclose(np.diff(planes), width, 1e-6, 0):
        # The arithmetic of the framework's WCS, which counts from 1: its rounding decides a tie.
        places, order = (freq_hz - planes[0]) / width + 1 - 1, np.arange(len(planes))
    nearest = order[np.clip(np.rint(places).astype(int), 0, len(planes) - 1)]
    return {int(plane): np.flatnonzero(nearest == plane) for plane in np.unique(nearest)}


def step(dataset: Any, axis: str) -> float:
    values = dataset[axis].values
    if len(values) < 2:
        raise ValueError(f"the {axis} axis needs two pixels to define its pixel size")
    mean = float(values[-1] - values[0]) / (len(values) - 1)
    if np.abs(np.diff(values) - mean).max() > 1e-3 * abs(mean):
        raise ValueError(f"the {axis} coordinates are not evenly spaced")
    return mean


def image_geometry(image: Any) -> tuple[tuple[int, int], tuple[float, float]]:
    """The shape and the pixel size, as [y, x]."""
    _require(image, "an Image", "pixels", "x", "y", "frequency", "polarisation")
    if image["pixels"].ndim != 4:
        raise ValueError(
            f"pixels must be [channel, polarisation, y, x], not {image['pixels'].shape}"
        )
    projection = image.attrs.get("_projection", ("RA---SIN", "DEC--SIN"))
    if tuple(projection) != ("RA---SIN", "DEC--SIN"):
        raise ValueError(f"the image must be in the SIN projection, not {projection}")
    return image["pixels"].shape[2:], (step(image, "y"), step(image, "x"))


def image_direction(image: Any, vis: Any) -> Array:
    """The (l, m, n - 1) of the image's centre pixel, about the visibilities' phase centre."""
    (ny, nx), (dy, dx) = image_geometry(image)
    # The framework's coordinates put the reference point half a pixel on, along an odd axis.
    ra = float(image["x"].values[nx // 2]) + nx % 2 * dx / 2
    dec = float(image["y"].values[ny // 2]) + ny % 2 * dy / 2
    reference_x, reference_y = image.attrs.get("refpixel", (nx // 2 + 1, ny // 2 + 1))[:2]
    l, m = -(nx // 2 + 1 - reference_x) * dx, (ny // 2 + 1 - reference_y) * dy
    centre = np.array([l, m, 1 + n_minus_one(l * l + m * m)]) @ east_north_up(ra, dec)

    phase_centre = vis.attrs["phasecentre"]
    if phase_centre.frame.name != "icrs":
        from astropy.coordinates import ICRS, CartesianRepresentation, SkyCoord

        moved = SkyCoord(ICRS(CartesianRepresentation(centre))).transform_to(phase_centre.frame)
        centre = moved.cartesian.xyz.value
    angles = phase_centre.represent_as("unitspherical")
    l, m, n = east_north_up(angles.lon.rad.item(), angles.lat.rad.item()) @ centre
    if np.hypot(l, m) < _SAME_DIRECTION_RAD and n > 0:
        return np.zeros(3)
    return np.array([l, m, n_minus_one(l * l + m * m) if n > 0.5 else n - 1])


def east_north_up(ra: float, dec: float) -> Array:
    up = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    east = np.array([-np.sin(ra), np.cos(ra), 0.0])
    return np.array([east, np.cross(up, east), up])


def grid_geometry(grid: Any, data: Visibilities) -> tuple[tuple[int, int], tuple[float, float]]:
    """The shape and the pixel size, as [y, x], of the image that a GridData belongs to."""
    _require(grid, "a GridData", "pixels", "u", "v", "frequency", "polarisation")
    if polarisations(grid) != data.correlations:
        raise ValueError(
            f"the GridData holds {' '.join(polarisations(grid))}, but the visibilities hold "
            + " ".join(data.correlations)
        )
    nv, nu = grid["pixels"].shape[2:]
    return (nv, nu), (1 / (nv * step(grid, "v")), -1 / (nu * step(grid, "u")))
