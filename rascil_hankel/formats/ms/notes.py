"""What a Measurement Set's writer has noted in keywords, and in the tables FEED and SOURCE."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.spelling import Message
from rascil_hankel.formats import notes
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.ms.tables import open_table, optional_cell, optional_column, scale
from rascil_hankel.formats.observation import SCAN_ROWS, spans

EVERY_WINDOW = -1


def keyword(table: Any, name: str) -> Any:
    return table.getkeyword(name) if name in table.keywordnames() else None


def refuse_shifted_phases(fields: Any, path: Path) -> None:
    if keyword(fields, "WSCLEAN_DL") or keyword(fields, "WSCLEAN_DM"):
        template = (
            "{} has phases that chgcentre -shiftback has moved off its PHASE_DIR (WSCLEAN_DL and "
            "WSCLEAN_DM): run chgcentre again without that, and image with {shift}"
        )
        raise ValueError(Message(template, path))


def rest_frequencies(path: Path, fields: Any, field: int) -> dict[int, float]:
    """The rest frequencies of the field's source, by spectral window."""
    found: dict[int, float] = {}
    with suppress(OSError, ValueError), open_table(path, "SOURCE") as sources:
        is_source = sources.getcol("SOURCE_ID") == optional_cell(fields, "SOURCE_ID", field, -1)
        for row in np.flatnonzero(is_source).tolist():
            if rest := notes.first_line_hz(optional_cell(sources, "REST_FREQUENCY", row, [])):
                window = optional_cell(sources, "SPECTRAL_WINDOW_ID", row, EVERY_WINDOW)
                found.setdefault(window, rest * scale(sources, "REST_FREQUENCY", "Hz"))
    return found


def warn_of_beams(path: Path, used: list[int]) -> None:
    """Warn of rows of several beams, or of a beam that FEED offsets from the field."""
    feeds = optional_column(path, "FEED", "FEED_ID")
    if len(used) > 1:
        warn(
            "the field has rows of %d beams (FEED1 is %s), which are taken to share its phase "
            "centre: if each is phased to its own, split the set by FEED1",
            len(used),
            ", ".join(map(str, used)),
        )
    offsets = optional_column(path, "FEED", "BEAM_OFFSET", "rad")
    if offsets.ndim == 3 and len(offsets) == len(feeds):
        means = [offsets[feeds == feed].mean((0, 1)) for feed in used if feed in feeds]
        if (arcsec := math.degrees(max((math.hypot(*m) for m in means), default=0)) * 3600) > 1:
            warn(
                "the FEED table offsets the beam by %.0f arcsec: if the data are phased to the "
                "beam, move the field's PHASE_DIR there first",
                arcsec,
            )


def feed_note(path: Path, table: Any, used: list[int]) -> str:
    feeds = optional_column(path, "FEED", "FEED_ID")
    angles = optional_column(path, "FEED", "RECEPTOR_ANGLE", "deg")
    known = angles.ndim == 2 and angles.size and len(angles) == len(feeds)
    first_angles = angles[np.isin(feeds, used), 0] if known else np.zeros(0)
    return notes.feed_note(keyword(table, "pyuvdata_xorient"), first_angles)


def feeds_in_use(table: Any, field: int) -> list[int]:
    if "FEED1" not in table.colnames():
        return [0]
    used: set[int] = set()
    for rows in spans(range(table.nrows()), SCAN_ROWS):
        feeds = table.getcol("FEED1", rows.start, len(rows))
        if not used or np.ptp(feeds) or feeds[0] not in used:
            feeds = feeds[table.getcol("FIELD_ID", rows.start, len(rows)) == field]
            used.update(np.unique(feeds).tolist())
    return sorted(used)
