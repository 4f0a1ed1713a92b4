"""Directions on the sky, as an observer on the turning Earth sees them.

Aberration and the Earth's uneven turning are left out. They move a direction by under 40 arcsec,
and move the pointing with it.
"""

from typing import NamedTuple

import erfa
import numpy as np

from rascil_hankel.core.arrays import Array

_MJD_ZERO = 2400000.5


def unit_vectors(directions: Array) -> Array:
    """From longitudes and latitudes [..., 2]."""
    return np.asarray(erfa.s2c(directions[..., 0], directions[..., 1]))


def axes_at(directions: Array) -> tuple[Array, Array]:
    """The unit vectors to the north and to the east of some directions."""
    longitude, latitude = np.moveaxis(directions, -1, 0)
    north = erfa.s2c(longitude, latitude + np.pi / 2)
    east = erfa.s2c(longitude + np.pi / 2, 0 * latitude)
    return north, east


def to_earth(time_s: float) -> Array:
    """The matrix that turns a vector from the J2000 frame into the Earth's own."""
    mjd = time_s / 86400
    return np.asarray(erfa.c2t00b(_MJD_ZERO, mjd, _MJD_ZERO, mjd, 0, 0))


class Site(NamedTuple):
    longitude_rad: float
    latitude_rad: float

    def to_local(self, time_s: float) -> Array:
        """The matrix that turns a vector from the J2000 frame into north, east and up."""
        place = np.array(self)
        return np.array([*axes_at(place), unit_vectors(place)]) @ to_earth(time_s)


def horizontal(local: Array) -> Array:
    """The azimuths and the elevations [..., 2] of vectors in north, east and up."""
    return np.stack(erfa.c2s(local), -1)
