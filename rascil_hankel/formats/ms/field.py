"""Where a Measurement Set's field lies on the sky."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats import directions
from rascil_hankel.formats.directions import FIXED_FRAMES, PhaseCentre, SkyFrame
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.ms.tables import cell, open_table, optional_cell, reference

_OF_DATE = {"APP": directions.APPARENT}
_CODES = (
    "J2000", "JMEAN", "JTRUE", "APP", "B1950", "B1950_VLA", "BMEAN", "BTRUE", "GALACTIC", "HADEC",
    "AZEL", "AZELSW", "AZELGEO", "AZELSWGEO", "JNAT", "ECLIPTIC", "MECLIPTIC", "TECLIPTIC",
    "SUPERGAL", "ITRF", "TOPO", "ICRS",
)  # fmt: skip
_MOVES = "the phase centre follows %s: so does the image, whose header gives its place at the start"


def phase_centre(fields: Any, field: int, start_s: float, uvw_frame: str) -> PhaseCentre:
    """The field's centre at `start_s`, in the frame whose north the v axis points to."""
    terms = np.degrees(cell(fields, "PHASE_DIR", field, "rad")).reshape(-1, 2)
    angles = terms[0]
    name = reference(fields, "PHASE_DIR", field, _CODES)
    if terms[1:].any() and np.isfinite(start_s):
        angles = polynomial.polyval(start_s - cell(fields, "TIME", field, "s"), terms)
        warn(_MOVES, "a polynomial")
    if (number := optional_cell(fields, "EPHEMERIS_ID", field, -1)) >= 0:
        if found := sorted(Path(fields.name()).glob(f"EPHEM{number}_*")):
            angles, name = _on_ephemeris(found[0], start_s / 86400, angles)
            warn(_MOVES, f"the ephemeris {found[0].name}")
        elif not angles.any():  # else the number is a writer's default
            raise ValueError(
                f"field {field} follows ephemeris {number}, which {fields.name()} lacks"
            )
    centre = PhaseCentre(angles[0], angles[1], _frame(name))
    if (
        name in FIXED_FRAMES
        and uvw_frame in FIXED_FRAMES
        and not centre.frame.agrees_with(FIXED_FRAMES[uvw_frame])
    ):
        warn("the phase centre is converted from %s to %s, the frame of UVW", name, uvw_frame)
        return centre.converted(FIXED_FRAMES[uvw_frame])
    return centre


def _frame(name: str) -> SkyFrame:
    frame = (FIXED_FRAMES | _OF_DATE).get(name, directions.UNFIXED)
    if frame == directions.UNFIXED:
        warn(
            "the phase centre is in frame %s, which is not fixed on the sky, so an image has no RA "
            "and Dec: rephase the data to get them",
            name,
        )
    return frame


def _on_ephemeris(path: Path, mjd: float, offset_deg: Array) -> tuple[Array, str]:
    """The body's direction, moved by the field's offset, and the name of its frame."""
    with open_table(path) as table:
        days, ra, dec = (table.getcol(name) for name in ("MJD", "RA", "DEC"))
        system = str(table.getkeywords().get("posrefsys", "APP")).upper()
    if not days[0] <= mjd <= days[-1]:
        raise ValueError(f"the ephemeris {path} does not cover the observation, at MJD {mjd:.3f}")
    ra, dec = np.interp(mjd, days, np.unwrap(ra, period=360)), np.interp(mjd, days, dec)
    name = next((name for name in ("J2000", "B1950", "ICRS", "APP") if name in system), system)
    return np.array([ra + offset_deg[0] / np.cos(np.radians(dec)), dec + offset_deg[1]]), name
