"""A power beam from the user's FITS image, which is fixed on the sky."""

import math
from pathlib import Path

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.changes import Unchanged
from rascil_hankel.formats.fits import axes
from rascil_hankel.formats.fits.files import image_unit, open_fits, wcs_of


class PictureBeam:
    """A `BeamModel`. It is linear between pixels and planes, and zero where the image is blank."""

    elements = 1
    steady_s = math.inf

    def __init__(self, path: Path, centre: Array) -> None:
        """`centre` is a direction that the image must cover."""
        self._path = path.resolve()
        name = f"the beam {path}"
        with open_fits(path) as hdus:
            hdu = image_unit(hdus, name)
            wcs = wcs_of(hdu.header, name)
            if not wcs.has_celestial or {wcs.wcs.lng, wcs.wcs.lat} != {0, 1}:
                raise ValueError(f"{name} needs coordinates on the sky along its first two axes")
            planes = math.prod(hdu.shape[:-2])
            if planes > 1 and not (wcs.wcs.spec >= 0 and hdu.shape[-1 - wcs.wcs.spec] == planes):
                raise ValueError(f"{name} may have several planes only along an axis of frequency")
            self._freq_hz = np.zeros(1)
            if planes > 1:
                axis_hz = axes.frequencies_hz(path, wcs, planes, 0.0)
                self._freq_hz = axes.bands_of(hdus, wcs, axis_hz).freq_hz
        self._unchanged = Unchanged(self._path, [self._path])
        self._sky = wcs.celestial.to_header()  # since a WCS is not for two threads
        self._pixel_rad = math.radians(np.hypot(*wcs.celestial.pixel_scale_matrix).min())
        if not self.jones(np.zeros(1), self._freq_hz, centre[None]).any():
            raise ValueError(f"{name} is zero or blank at the field's centre")

    def detail_rad(self, freq_hz: float) -> float:
        return self._pixel_rad

    def jones(self, times_s: Array, freq_hz: Array, directions: Array) -> Array:
        from astropy.coordinates import SkyCoord
        from scipy import ndimage

        places = SkyCoord(*directions.T, unit="rad", frame="fk5")
        x, y = np.nan_to_num(wcs_of(self._sky, "").world_to_pixel(places), nan=-1)
        shares = self._shares(freq_hz)
        power = np.zeros((len(freq_hz), len(directions)))
        with open_fits(self._path) as hdus:
            pixels = image_unit(hdus, "").data
            planes = pixels.reshape(-1, *pixels.shape[-2:])
            is_inside = np.abs(x - (planes.shape[2] - 1) / 2) <= planes.shape[2] / 2 + 1e-6
            is_inside &= np.abs(y - (planes.shape[1] - 1) / 2) <= planes.shape[1] / 2 + 1e-6
            for plane in np.flatnonzero(shares.any(0)):
                image = np.nan_to_num(planes[plane].astype(np.float32), posinf=0, neginf=0)
                values = ndimage.map_coordinates(image, [y, x], order=1, mode="nearest")
                power += np.outer(shares[:, plane], values * is_inside)
        self._unchanged.check()
        roots = np.sqrt(power.clip(min=0))[:, None, :, None]
        return np.broadcast_to(roots, (len(times_s), *roots.shape))

    def _shares(self, freq_hz: Array) -> Array:
        """How much of each plane each frequency takes, as [frequency, plane]."""
        order = np.argsort(self._freq_hz)
        rising = self._freq_hz[order]
        if len(rising) > 1:
            lowest = 2 * rising[0] - rising[1]
            highest = 2 * rising[-1] - rising[-2]
            if freq_hz.min() < lowest or freq_hz.max() > highest:
                raise ValueError(
                    f"the beam {self._path} has planes from {rising[0] / 1e6:.7g} to "
                    f"{rising[-1] / 1e6:.7g} MHz, and the data lie from {freq_hz.min() / 1e6:.7g} "
                    f"to {freq_hz.max() / 1e6:.7g} MHz"
                )
        planes = range(len(order))
        return np.transpose([np.interp(freq_hz, rising, order == plane) for plane in planes])
