"""The fields of an MSv4 processing set, and where they lie on the sky."""

import re
from typing import Any

import numpy as np

from rascil_hankel.formats import directions, notes, units
from rascil_hankel.formats.directions import PhaseCentre
from rascil_hankel.formats.faults import warn

#: By astropy's names, as the schema has them.
_FRAMES = {
    "fk5": directions.J2000,
    "icrs": directions.ICRS,
    "fk4": directions.B1950,
    "galactic": directions.GALACTIC,
    "supergalactic": directions.SUPERGALACTIC,
    "barycentricmeanecliptic": directions.ECLIPTIC,
}
_DIRECTIONS = "FIELD_PHASE_CENTER_DIRECTION", "FIELD_PHASE_CENTER"  # the second is in drafts


def number_fields(labels: list[str]) -> dict[str, tuple[int, str]]:
    """Each label's number and name. xradio ends a label with the field's number in the original."""
    matches = [re.fullmatch(r"(.*)_(\d{1,9})", label) for label in labels]
    found = [(int(match[2]), match[1]) for match in matches if match]
    if len({number for number, _ in found}) < len(labels):
        found = list(enumerate(labels))
    return dict(zip(labels, found, strict=True))


def in_unit(variable: Any, wanted: str) -> float:
    """The factor from a variable's unit."""
    return units.factor(
        str(np.ravel(variable.attrs.get("units", wanted))[0]), wanted, str(variable.name)
    )


def rest_hz(fields: Any) -> float:
    lines = fields.get("LINE_REST_FREQUENCY")
    return 0.0 if lines is None else notes.first_line_hz(lines.values * in_unit(lines, "Hz"))


def phase_centre(fields: Any, label: str, uvw_frame: str) -> tuple[PhaseCentre, bool]:
    """The field's first centre, in the frame whose north v points to; and whether it moves."""
    direction = fields[next((name for name in _DIRECTIONS if name in fields), _DIRECTIONS[0])]
    angles = np.atleast_2d(direction.values)[np.ravel(fields["field_name"].values) == label][:, :2]
    if not len(angles):
        raise ValueError(f"it gives no direction for field {label}")
    frame = _FRAMES.get(str(direction.attrs.get("frame", "icrs")).lower(), directions.UNFIXED)
    longitude, latitude = np.degrees(angles[0] * in_unit(direction, "rad"))
    centre = PhaseCentre(longitude, latitude, frame)
    baseline_frame = _FRAMES.get(uvw_frame.lower(), frame)
    if frame != directions.UNFIXED and not frame.agrees_with(baseline_frame):
        centre = centre.converted(baseline_frame)
    return centre, "time" in direction.dims


def warn_of_centre(centre: PhaseCentre, moves: bool) -> None:
    if moves:
        warn(
            "the phase centre follows an ephemeris: so does the image, whose header gives its "
            "place at the start"
        )
    if centre.frame == directions.UNFIXED:
        warn(
            "the phase centre is not fixed on the sky, so an image has no RA and Dec: rephase the "
            "data to get them"
        )
