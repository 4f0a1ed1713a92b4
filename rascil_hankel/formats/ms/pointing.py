"""What a Measurement Set says of its antennas' beams."""

from typing import NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.ms.reader import MeasurementSet
from rascil_hankel.formats.ms.tables import cell, open_table, optional_cell, reference

_PARTS = {"default": "full", "full": "full", "arrayfactor": "arrayfactor", "element": "element"}


class AppliedBeam(NamedTuple):
    """The part of LOFAR's beam, in one direction, for which the data have been corrected."""

    part: str  # full, arrayfactor or element
    direction: Array  # RA and Dec, in radians


def field_direction(ms: MeasurementSet, column: str, default: Array | None = None) -> Array:
    """One of the field's directions, as RA and Dec in radians. Zeros stand for none."""
    with open_table(ms.path, "FIELD") as fields:
        if default is not None and not np.any(optional_cell(fields, column, ms.field, 0)):
            return default
        if (frame := reference(fields, column, ms.field, ("J2000",))) not in ("J2000", "ICRS"):
            raise ValueError(f"{ms.path}: the beam needs {column} in J2000, and it is in {frame}")
        return np.ravel(cell(fields, column, ms.field, "rad"))[:2]


def applied_beam(ms: MeasurementSet) -> AppliedBeam | None:
    with open_table(ms.path) as table:
        keywords = table.getcolkeywords(ms.column)
        mode = str(keywords.get("LOFAR_APPLIED_BEAM_MODE", "none"))
        if (spelling := mode.lower().replace("_", "")) == "none":
            return None
        if spelling not in _PARTS:
            raise ValueError(f"{ms.path}: {ms.column} has an applied beam of unknown kind, {mode}")
        measure = keywords["LOFAR_APPLIED_BEAM_DIR"]
        direction = np.array([measure[angle]["value"] for angle in ("m0", "m1")])
    return AppliedBeam(_PARTS[spelling], direction)


def mwa_delays(ms: MeasurementSet) -> Array:
    """The sixteen delays of the tiles' dipoles."""
    with open_table(ms.path, "MWA_TILE_POINTING") as pointings:
        delays = np.array(cell(pointings, "DELAYS", 0))
        if (pointings.getcol("DELAYS") != delays).any():
            raise ValueError(f"{ms.path} has several pointings of its tiles: split it by pointing")
    return delays
