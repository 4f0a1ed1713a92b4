"""Where a clean may put components: on the sky, and within the user's mask."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.fits_files import open_fits
from rascil_hankel.formats.fits_image import SkyImage, describe
from rascil_hankel.imaging.job import ImagingJob

_PIXELS_AT_ONCE = 1 << 20
_SAME_PIXEL = 0.25  # grids whose pixels lie this near each other are one grid


def on_sky(job: ImagingJob) -> Array | None:
    """[y, x]: the pixels within the horizon. None if all are."""
    (nx, ny), (l, m) = job.shape, job.centre
    east = l + (nx // 2 - np.arange(nx)) * job.cell_rad
    north = m + (np.arange(ny) - ny // 2) * job.cell_rad
    if np.square(east).max() + np.square(north).max() < 1:
        return None
    return east**2 < 1 - north[:, None] ** 2


class MaskFile:
    """A FITS image, placed by its coordinates. A pixel counts unless it is zero or NaN."""

    def __init__(self, path: Path, image: SkyImage, is_by_band: bool) -> None:
        self._path, self._shape = path, image.pixels.shape[2:]
        with open_fits(path) as hdus:
            hdu = _image_unit(hdus, path)
            self._stored_shape, mask_wcs = hdu.data.shape, _wcs(hdu.header, path)
        self._sources = self._placed(mask_wcs, image)
        self._planes = self._planes_of_bands(mask_wcs, image) if is_by_band else None

    def of_bands(self, bands: range) -> list[Array]:
        """Each band's [y, x]: its own plane of a cube of masks, or else all planes together."""
        with open_fits(self._path) as hdus:
            pixels = _image_unit(hdus, self._path).data
            if self._planes is None:
                return [self._union(pixels)] * len(bands)
            axis, planes = self._planes
            return [self._union(pixels[(slice(None),) * axis + (planes[band],)]) for band in bands]

    def _union(self, pixels: Array) -> Array:
        mask = np.zeros(pixels.shape[-2:], bool)
        for index in np.ndindex(pixels.shape[:-2]):
            mask |= np.abs(pixels[index]) > 0
        return mask if self._sources is None else np.append(mask, False)[self._sources]

    def _placed(self, mask_wcs: Any, image: SkyImage) -> Array | None:
        """For each of our pixels, the mask's flat index, or -1. None if the grids are one."""
        (ny, nx), (mask_ny, mask_nx) = self._shape, self._stored_shape[-2:]
        is_same_size = (ny, nx) == (mask_ny, mask_nx)
        if (mask_wcs.wcs.lng, mask_wcs.wcs.lat) not in ((0, 1), (1, 0)):
            if not is_same_size:
                raise ValueError(
                    f"the mask {self._path} has {mask_nx} x {mask_ny} pixels and no coordinates, "
                    f"and the image has {nx} x {ny}"
                )
            return None
        image_wcs = _wcs(describe(image, np.zeros(image.pixels.shape[:2]), {})[0], self._path)
        y, x = np.meshgrid(np.linspace(0, ny - 1, 9), np.linspace(0, nx - 1, 9))
        slips = np.abs(_converted(image_wcs, mask_wcs, x, y) - [x, y])
        if is_same_size and np.isfinite(slips).any() and np.nanmax(slips) < _SAME_PIXEL:
            return None
        warn("the mask %s is on another grid, and is placed by its coordinates", self._path)
        sources = np.empty((ny, nx), np.int64)
        for rows in np.array_split(np.arange(ny), min(ny * nx // _PIXELS_AT_ONCE + 1, ny)):
            x, y = np.rint(_converted(image_wcs, mask_wcs, *np.meshgrid(np.arange(nx), rows)))
            is_inside = (x >= 0) & (x < mask_nx) & (y >= 0) & (y < mask_ny)
            sources[rows] = np.where(is_inside, y * mask_nx + x, -1)
        return sources

    def _planes_of_bands(self, mask_wcs: Any, image: SkyImage) -> tuple[int, Array] | None:
        """The mask's axis of frequency, and each band's place along it. None if it is no cube."""
        shape, spectral, bands = self._stored_shape, mask_wcs.wcs.spec, len(image.freq_hz)
        has_axis = 2 <= spectral < len(shape)
        axis = len(shape) - 1 - spectral if has_axis else len(shape) - 3
        if axis < 0 or shape[axis] == 1 or bands == 1:
            return None
        if not (has_axis and mask_wcs.wcs.ctype[spectral].startswith("FREQ")):
            if mask_wcs.wcs.ctype[len(shape) - 1 - axis] == "STOKES":
                return None
            if shape[axis] != bands:
                raise ValueError(
                    f"the mask {self._path} has {shape[axis]} planes and no frequencies, and the "
                    f"image has {bands} bands"
                )
            return axis, np.arange(bands)
        freq_hz = mask_wcs.sub([spectral + 1]).wcs_pix2world(np.arange(shape[axis]), 0)[0]
        distances_hz = np.abs(image.freq_hz[:, None] - freq_hz)
        if (distances_hz.min(1) > np.abs(np.diff(freq_hz)).max() + image.widths_hz).any():
            raise ValueError(f"the planes of the mask {self._path} do not cover every band")
        if len(freq_hz) == bands and distances_hz.min(0).max() < np.ptp(image.freq_hz) / 2:
            return axis, np.argsort(freq_hz)  # an even axis only approximates uneven bands
        return axis, distances_hz.argmin(1)


def _image_unit(hdus: Any, path: Path) -> Any:
    for hdu in hdus:
        if hdu.is_image and hdu.data is not None and hdu.data.ndim >= 2:
            return hdu
    raise ValueError(f"the mask {path} holds no image")


def _wcs(header: Any, path: Path) -> Any:
    from astropy.wcs import WCS  # slow to import

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the spellings that it mends
        try:
            wcs = WCS(header)
            wcs.wcs.set()
        except (ValueError, MemoryError) as error:
            raise ValueError(
                f"the mask {path} has invalid coordinates: {str(error).splitlines()[-1]}"
            ) from None
    return wcs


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
