"""The centre of an ASKAP beam, to which its data are phased, though FIELD holds the footprint's."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.formats.directions import PhaseCentre
from rascil_hankel.formats.ms.tables import open_table, optional_column, scale


def beam_centre(path: Path, footprint: PhaseCentre, beams: list[int], time_s: float) -> PhaseCentre:
    """A beam's centre as FixMS computes it, from the offset in FEED, which FixMS then zeroes."""
    if not optional_column(path, "FEED", "BEAM_OFFSET").any():
        return footprint
    if len(beams) > 1:
        raise ValueError(
            f"{path} has rows of {len(beams)} ASKAP beams, each phased to its own centre: split "
            "the set by FEED1"
        )
    mounts = optional_column(path, "ANTENNA", "MOUNT")
    if len(mounts) and mounts[0].lower() not in ("", "equatorial"):
        raise ValueError(
            f"{path} has ASKAP's mount {mounts[0]}, on which a beam moves across the sky: rephase "
            "the data, and zero BEAM_OFFSET"
        )
    with open_table(path, "FEED") as feeds:
        row = _row_of(feeds, beams[0], time_s)
        if row is None:
            raise ValueError(f"the FEED table of {path} has no row for its beam, {beams[0]}")
        west, north = feeds.getcell("BEAM_OFFSET", row)[0] * scale(feeds, "BEAM_OFFSET", "rad")
    # The step in longitude is along a great circle, and is taken after that in latitude.
    latitude = math.radians(footprint.latitude_deg) + north
    turn = math.atan2(-math.sin(west), math.cos(west) * math.cos(latitude))
    return PhaseCentre(
        footprint.longitude_deg + math.degrees(turn),
        math.degrees(math.asin(math.cos(west) * math.sin(latitude))),
        footprint.frame,
    )


def _row_of(feeds: Any, beam: int, time_s: float) -> int | None:
    """The first row of the beam whose span holds this time, or else the one that is nearest."""
    rows = np.flatnonzero(feeds.getcol("FEED_ID") == beam)
    if not len(rows):
        return None
    gaps_s = np.abs(feeds.getcol("TIME") - time_s) - feeds.getcol("INTERVAL") / 2
    return int(rows[np.nan_to_num(gaps_s[rows]).clip(min=0).argmin()])
