"""A phase centre, and the frame in which it is given."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

#: By how much rounding, or a proper motion, may move a direction that is taken to be another.
TOLERANCE_PIXELS = 0.1


class SkyFrame(NamedTuple):
    """A frame of sky coordinates, in the terms of a FITS header."""

    axes: tuple[str, str] = ("RA", "DEC")
    system: str = ""  # RADESYS, if it is known
    equinox: float | None = None

    def __str__(self) -> str:
        words = self.system or "/".join(self.axes), f"{self.equinox:g}" if self.equinox else ""
        return " ".join(words).strip()

    def agrees_with(self, other: "SkyFrame") -> bool:
        """Writers use ICRS and J2000 for each other, and bare RA and Dec for anything."""
        first, second = (J2000 if frame == ICRS else frame for frame in (self, other))
        return first == second or SkyFrame() in (first, second)


J2000 = SkyFrame(system="FK5", equinox=2000.0)
ICRS = SkyFrame(system="ICRS")
B1950 = SkyFrame(system="FK4", equinox=1950.0)
APPARENT = SkyFrame(system="GAPPT")
GALACTIC = SkyFrame(("GLON", "GLAT"))
SUPERGALACTIC = SkyFrame(("SLON", "SLAT"))
ECLIPTIC = SkyFrame(("ELON", "ELAT"), "FK5", 2000.0)
#: For a direction that is not fixed on the sky, such as an azimuth and an elevation.
UNFIXED = SkyFrame(("ULON", "ULAT"))
#: By casacore's names.
FIXED_FRAMES = {
    "J2000": J2000,
    "ICRS": ICRS,
    "B1950": B1950,
    "B1950_VLA": B1950._replace(equinox=1979.9),
    "GALACTIC": GALACTIC,
    "SUPERGAL": SUPERGALACTIC,
    "ECLIPTIC": ECLIPTIC,
}
SKY_AXES = tuple(frame.axes for frame in (J2000, GALACTIC, SUPERGALACTIC, ECLIPTIC, UNFIXED))


def frame_of(axes: tuple[str, str], system: Any, equinox: Any) -> SkyFrame:
    """The frame that a header's RADESYS and EQUINOX name. Either may be missing."""
    if axes not in (J2000.axes, ECLIPTIC.axes):
        return SkyFrame(axes)
    name = str(system or "").strip().upper()
    text = str(equinox or 0).strip().upper()
    try:
        year = max(float(text.lstrip("JB")), 0)
    except ValueError:
        raise ValueError(f"the equinox {equinox!r} is not a year") from None
    name = name or ("" if not year else "FK4" if year < 1984 else "FK5")
    if name.startswith("FK"):
        return SkyFrame(axes, name, round(year, 3) or (2000.0 if name == "FK5" else 1950.0))
    return SkyFrame(axes, name)


@dataclass(frozen=True)
class PhaseCentre:
    longitude_deg: float
    latitude_deg: float
    frame: SkyFrame

    def __post_init__(self) -> None:
        if not (math.isfinite(self.longitude_deg) and abs(self.latitude_deg) <= 90 + 1e-5):
            raise ValueError(
                f"({self.longitude_deg:g}, {self.latitude_deg:g}) degrees is no place on the sky: "
                "check the phase centre and its units"
            )
        object.__setattr__(self, "longitude_deg", float(self.longitude_deg) % 360)
        object.__setattr__(self, "latitude_deg", min(max(float(self.latitude_deg), -90.0), 90.0))

    def converted(self, frame: SkyFrame) -> "PhaseCentre":
        """This centre in another frame. Both frames must be fixed on the sky."""
        from astropy.coordinates import SkyCoord

        source_frame = _astropy_frame(self.frame)
        place = SkyCoord(self.longitude_deg, self.latitude_deg, unit="deg", frame=source_frame)
        angles = place.transform_to(_astropy_frame(frame), merge_attributes=False).spherical
        return PhaseCentre(angles.lon.deg, angles.lat.deg, frame)

    def in_this_frame(self, coordinate: Any) -> tuple[float, float]:
        """The longitude and the latitude of one of Astropy's SkyCoords, in radians."""
        frame = J2000 if self.frame == SkyFrame() else self.frame
        if frame not in FIXED_FRAMES.values():
            raise ValueError(f"a SkyCoord cannot be placed in the field's frame, {frame}")
        angles = coordinate.transform_to(_astropy_frame(frame), merge_attributes=False).spherical
        return float(angles.lon.rad), float(angles.lat.rad)

    def cosines_of(self, longitude_rad: Any, latitude_rad: Any) -> tuple[Any, Any, Any]:
        """The l, m and n of directions in this frame."""
        turn = longitude_rad - math.radians(self.longitude_deg)
        centre_latitude = math.radians(self.latitude_deg)
        rise = latitude_rad - centre_latitude
        fall = 2 * np.cos(latitude_rad) * np.sin(turn / 2) ** 2
        l = np.cos(latitude_rad) * np.sin(turn)
        return (
            l,
            np.sin(rise) + fall * math.sin(centre_latitude),
            np.cos(rise) - fall * math.cos(centre_latitude),
        )

    def direction_of(self, l: Any, m: Any) -> tuple[Any, Any]:
        """The longitude and the latitude, in radians."""
        n = np.sqrt(1 - l * l - m * m)
        centre_latitude = math.radians(self.latitude_deg)
        outward = n * math.cos(centre_latitude) - m * math.sin(centre_latitude)
        up = m * math.cos(centre_latitude) + n * math.sin(centre_latitude)
        longitude = math.radians(self.longitude_deg) + np.arctan2(l, outward)
        return longitude % math.tau, np.arctan2(up, np.hypot(l, outward))

    def nearest_direction_of(self, l: Any, m: Any) -> tuple[Any, Any]:
        """The same, but a place beyond the horizon gives the nearest direction on it."""
        inward = 1 / np.maximum(np.hypot(l, m) * (1 + 1e-9), 1)
        return self.direction_of(l * inward, m * inward)

    def projection_at(self, longitude_rad: Any, latitude_rad: Any) -> Any:
        """How steps from there move in our plane, as [direction, (east, north), (l, m)]."""
        turn = longitude_rad - math.radians(self.longitude_deg)
        centre_latitude = math.radians(self.latitude_deg)
        sine, cosine = np.sin(latitude_rad), np.cos(latitude_rad)
        east = np.cos(turn), math.sin(centre_latitude) * np.sin(turn)
        north = (
            -sine * np.sin(turn),
            cosine * math.cos(centre_latitude) + sine * math.sin(centre_latitude) * np.cos(turn),
        )
        return np.moveaxis(np.array([east, north]), 2, 0)

    def offset_of(self, other: "PhaseCentre") -> tuple[float, float]:
        """The distance to a nearby point, and the angle between the two norths, in radians."""
        l, m, n = self.cosines_of(
            math.radians(other.longitude_deg), math.radians(other.latitude_deg)
        )
        turn = math.remainder(math.radians(other.longitude_deg - self.longitude_deg), math.tau)
        return math.atan2(math.hypot(l, m), n), turn * math.sin(math.radians(self.latitude_deg))


def _astropy_frame(frame: SkyFrame) -> Any:
    from astropy import coordinates

    if frame.axes == J2000.axes and frame.system == "FK4":
        return coordinates.FK4(equinox=f"B{frame.equinox}")
    return {
        J2000: coordinates.FK5,
        ICRS: coordinates.ICRS,
        GALACTIC: coordinates.Galactic,
        SUPERGALACTIC: coordinates.Supergalactic,
        ECLIPTIC: coordinates.BarycentricMeanEcliptic,
    }[frame]()
