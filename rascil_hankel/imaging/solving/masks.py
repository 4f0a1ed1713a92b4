"""Where a clean may put components: on the sky, and within the user's mask."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.fits import axes
from rascil_hankel.formats.fits.files import image_unit, open_fits, wcs_of
from rascil_hankel.formats.fits.image import SkyImage, describe
from rascil_hankel.formats.observation import POLARISATION_CODES
from rascil_hankel.imaging.effects.mosaic import NO_FACET
from rascil_hankel.imaging.options.definitions import GriddingOptions
from rascil_hankel.imaging.reading.job import Job

_PIXELS_AT_ONCE = 1 << 20
_SAME_PIXEL = 0.25  # grids whose pixels lie this near each other are one grid
_LEAST_OVERLAP = 0.1  # of the narrower of a plane and a band, which rounding cannot give


def on_sky(job: Job, elevation_rad: float = 0.0) -> Array | None:
    """Whether each pixel [y, x] is so far above the horizon. None if all are."""
    nx, ny = job.shape
    east, north = job.grid.cosines_at(np.arange(nx), np.arange(ny))
    limit = math.cos(max(elevation_rad, 0)) ** 2
    if np.square(east).max() + np.square(north).max() < limit:
        return None
    return east**2 < limit - north[:, None] ** 2


def predictable(job: Job, elevation_rad: float = 0.0) -> Array | None:
    """Whether each pixel [y, x] is so far above the horizon, and in a facet. None if all are."""
    sky = on_sky(job, elevation_rad)
    if not (facets := job.effects.facets) or facets.mosaic.is_whole:
        return sky
    is_in_facet = facets.mosaic.labels != NO_FACET
    return is_in_facet if sky is None else is_in_facet & sky


def within_margins(job: Job, options: GriddingOptions) -> Array | None:
    """Whether each pixel [y, x] is far enough from the horizon and the sides. None if all are."""
    elevation_rad, border = options.margins
    allowed = predictable(job, elevation_rad)
    left, bottom = (round(border * side) for side in job.shape)
    if not (left or bottom):
        return allowed
    inner = np.zeros(job.shape[::-1], bool)
    inner[bottom : job.shape[1] - bottom, left : job.shape[0] - left] = True
    return inner if allowed is None else inner & allowed


def mask_for(options: GriddingOptions, job: Job, image: SkyImage) -> "Mask | None":
    """The user's mask, placed on this image. It refuses one that leaves nothing to clean."""
    if options.mask is None:
        return None
    mask = Mask(options.mask, image)
    sky = within_margins(job, options)
    planes = mask.of_bands(range(job.selection.bands))
    if not any((plane if sky is None else plane & sky).any() for plane in planes):
        raise ValueError(
            f"the mask {mask.name} is zero everywhere on the image's sky: nothing may be cleaned"
        )
    return mask


class Mask:
    """A FITS image, placed by its coordinates, or an array that has the image's own axes.

    A pixel counts unless it is zero or NaN.
    """

    def __init__(self, source: Path | Array, image: SkyImage) -> None:
        self._source = source
        self._bands = len(image.freq_hz)
        self._pols = len(image.polarisations)
        self._shape = image.pixels.shape[2:]
        self.name = str(source) if isinstance(source, Path) else "that is given"
        #: For an axis of the stored array: [band, plane], or [polarisation, plane], True if taken.
        self._planes_of_bands: dict[int, Array] = {}
        self._planes_of_pols: dict[int, Array] = {}
        self._sky_axes = -2, -1  # those of y and x
        self._sources: Array | None = None
        if isinstance(source, Path):
            self._place_file(source, image)
        else:
            self._place_array(source.shape)

    def of_bands(self, bands: range) -> list[Array]:
        """Each polarisation's [y, x]: the union of the planes that these bands span."""
        if not isinstance(self._source, Path):
            return self._unions(self._source, bands)
        with open_fits(self._source) as hdus:
            return self._unions(image_unit(hdus, f"the mask {self._source}").data, bands)

    def _unions(self, pixels: Array, bands: range) -> list[Array]:
        chosen: dict[int, Any] = {
            axis: planes[bands].any(0) for axis, planes in self._planes_of_bands.items()
        }
        if not self._planes_of_pols:
            return [self._union(pixels, chosen)] * self._pols
        ((axis, planes),) = self._planes_of_pols.items()
        return [self._union(pixels, chosen | {axis: taken}) for taken in planes]

    def _union(self, pixels: Array, chosen: dict[int, Array]) -> Array:
        """The union of the planes that are chosen along some axes, and of all along the others."""
        others = np.delete(np.arange(pixels.ndim), self._sky_axes)
        planes = np.moveaxis(pixels, self._sky_axes, (-2, -1))
        mask = np.zeros(planes.shape[-2:], bool)
        for index in np.ndindex(planes.shape[:-2]):
            places = dict(zip(others, index, strict=True))
            if all(taken[places[axis]] for axis, taken in chosen.items()):
                mask |= np.abs(planes[index]) > 0
        return mask if self._sources is None else np.append(mask, False)[self._sources]

    def _place_array(self, shape: tuple[int, ...]) -> None:
        """Place an array with the last axes of [polarisation, band, y, x]; length 1 serves all."""
        wanted = self._pols, self._bands, *self._shape
        leading = zip(shape[-3::-1], wanted[1::-1], strict=False)
        fits = 2 <= len(shape) <= 4 and all(size in (1, most) for size, most in leading)
        if not fits or shape[-2:] != self._shape:
            raise ValueError(
                f"the mask has the shape {shape}, and the image {wanted}, as "
                "[polarisation, band, y, x]"
            )
        if len(shape) >= 3 and shape[-3] > 1:
            self._planes_of_bands[len(shape) - 3] = np.eye(self._bands, dtype=bool)
        if len(shape) == 4 and shape[0] > 1:
            self._planes_of_pols[0] = np.eye(self._pols, dtype=bool)

    def _place_file(self, path: Path, image: SkyImage) -> None:
        with open_fits(path) as hdus:
            hdu = image_unit(hdus, f"the mask {path}")
            shape = hdu.data.shape
            wcs = wcs_of(hdu.header, f"the mask {path}")
            kinds = [kind.upper() for kind in wcs.wcs.ctype][: len(shape)][::-1]
            last = len(shape) - 1  # the array's axes run against those of FITS
            if wcs.has_celestial:
                first, second = sorted((wcs.wcs.lng, wcs.wcs.lat))
                self._sky_axes = last - second, last - first
            self._sources = self._pixel_sources(path, wcs, shape, image)
            for axis in np.delete(np.arange(len(shape)), self._sky_axes).tolist():
                if shape[axis] == 1:
                    continue
                if last - axis == wcs.wcs.spec:
                    self._planes_of_bands[axis] = _spanned(path, hdus, wcs, shape[axis], image)
                elif kinds[axis] == "STOKES":
                    codes = wcs.sub([last - axis + 1]).wcs_pix2world(np.arange(shape[axis]), 0)[0]
                    self._planes_of_pols[axis] = _of_polarisations(np.rint(codes), image)
                elif axis == last - 2 and wcs.wcs.spec < 0 and self._bands > 1:
                    self._planes_of_bands[axis] = self._counted(shape[axis])

    def _counted(self, planes: int) -> Array:
        if planes != self._bands:
            raise ValueError(
                f"the mask {self.name} has {planes} planes and no frequencies, and the image has "
                f"{self._bands} bands"
            )
        return np.eye(planes, dtype=bool)

    def _pixel_sources(
        self, path: Path, mask_wcs: Any, stored_shape: tuple[int, ...], image: SkyImage
    ) -> Array | None:
        """The mask's flat index for each of our pixels, or -1. None if the grids are one."""
        ny, nx = self._shape
        mask_ny, mask_nx = (stored_shape[axis] for axis in self._sky_axes)
        is_same_size = (ny, nx) == (mask_ny, mask_nx)
        if not mask_wcs.has_celestial:
            if not is_same_size:
                raise ValueError(
                    f"the mask {path} has {mask_nx} x {mask_ny} pixels and no coordinates, "
                    f"and the image has {nx} x {ny}"
                )
            return None
        image_wcs = wcs_of(describe(image, np.zeros(image.pixels.shape[:2]), {})[0], "the image")
        y, x = np.meshgrid(np.linspace(0, ny - 1, 9), np.linspace(0, nx - 1, 9))
        slips = np.abs(_converted(image_wcs, mask_wcs, x, y) - [x, y])
        if is_same_size and np.isfinite(slips).any() and np.nanmax(slips) < _SAME_PIXEL:
            return None
        warn("the mask %s is on another grid, and is placed by its coordinates", path)
        sources = np.empty((ny, nx), np.int64)
        for rows in np.array_split(np.arange(ny), min(ny * nx // _PIXELS_AT_ONCE + 1, ny)):
            x, y = np.rint(_converted(image_wcs, mask_wcs, *np.meshgrid(np.arange(nx), rows)))
            is_inside = (x >= 0) & (x < mask_nx) & (y >= 0) & (y < mask_ny)
            sources[rows] = np.where(is_inside, y * mask_nx + x, -1)
        return sources


def _spanned(path: Path, hdus: Any, wcs: Any, count: int, image: SkyImage) -> Array:
    """Whether each band overlaps each plane in frequency, as [band, plane]."""
    axis_hz = axes.frequencies_hz(path, wcs, count, image.description.rest_hz)
    planes = axes.bands_of(hdus, wcs, axis_hz)
    frame = wcs.wcs.specsys.upper()
    axes.check_spectral_frames("mask", frame, planes.freq_hz, image.description.spectral_frame)
    plane_low, plane_high = _edges_hz(*planes)
    band_low, band_high = _edges_hz(image.freq_hz, image.widths_hz, image.spans_hz)[..., None]
    overlaps_hz = np.minimum(band_high, plane_high) - np.maximum(band_low, plane_low)
    narrower_hz = np.minimum(band_high - band_low, plane_high - plane_low)
    spanned = overlaps_hz >= _LEAST_OVERLAP * narrower_hz
    if not spanned.any():
        raise ValueError(
            f"the planes of the mask {path} lie from {plane_low.min() / 1e6:.7g} to "
            f"{plane_high.max() / 1e6:.7g} MHz, and cover none of the data"
        )
    if uncovered := np.count_nonzero(~spanned.any(1)):
        warn("the mask %s has no plane for %d of the bands, so it is closed there", path, uncovered)
    return spanned


def _edges_hz(freq_hz: Array, widths_hz: Array, spans_hz: Array | None) -> Array:
    """The edges [(low, high), band] of bands of these widths, about their channels' middles."""
    middles_hz = freq_hz if spans_hz is None else spans_hz.mean(1)
    return middles_hz + widths_hz * [[-0.5], [0.5]]


def _of_polarisations(codes: Array, image: SkyImage) -> Array:
    """The planes [polarisation, plane] that serve each one: its own or, if it has none, all."""
    is_own = np.equal.outer([POLARISATION_CODES[name] for name in image.polarisations], codes)
    return is_own | ~is_own.any(1, keepdims=True)


def _converted(ours: Any, theirs: Any, x: Array, y: Array) -> Array:
    """Our pixels in theirs, as [(x, y), ...]. NaN beyond either's horizon."""
    from astropy.wcs.utils import pixel_to_pixel

    ours, theirs = ours.celestial, theirs.celestial
    systems = {wcs.wcs.radesys for wcs in (ours, theirs)}
    if list(ours.wcs.ctype) == list(theirs.wcs.ctype) and (
        len(systems) == 1 or systems == {"ICRS", "FK5"}
    ):
        return np.array(theirs.all_world2pix(*ours.wcs_pix2world(x, y, 0), 0))  # as models are read
    return np.array(pixel_to_pixel(ours, theirs, x, y))
