"""Facets as a DS9 region file gives them: polygons on the sky, each perhaps with a point."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats import angles, directions
from rascil_hankel.formats.directions import PhaseCentre, SkyFrame
from rascil_hankel.formats.faults import warn

_FRAMES = {
    "fk5": directions.J2000,
    "j2000": directions.J2000,
    "icrs": directions.ICRS,
    "fk4": directions.B1950,
    "b1950": directions.B1950,
    "galactic": directions.GALACTIC,
    "ecliptic": directions.ECLIPTIC,
}
_PIXEL_FRAMES = "image", "physical", "linear", "amplifier", "detector"
_FRAME_NAMES = "|".join([*_FRAMES, *_PIXEL_FRAMES])
#: A frame; or a shape, with its numbers in brackets or else up to the end of the statement.
_STATEMENT = re.compile(
    rf"(?P<frame>{_FRAME_NAMES})\b|(?P<sign>-?)(?P<shape>[a-z]\w*)[ \t]*"
    r"(?:\((?P<bracketed>[^()]*)\)|(?P<bare>[^;\n]*))"
)


class Region(NamedTuple):
    """Its directions are longitudes and latitudes in the field's frame, in radians."""

    vertices: Array  # [vertex, 2]
    point: Array | None  # the direction of its gains


def read_regions(path: Path, field_frame: SkyFrame) -> list[Region]:
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not a DS9 region file in UTF-8 text: save it as one")
    regions: list[Region] = []
    frame = "fk5"
    for line, statement in _statements(text):
        shape = statement["shape"]
        try:
            if statement["frame"]:
                frame = statement["frame"]
            elif shape == "polygon":
                regions.append(Region(_vertices(statement, frame, field_frame), None))
            elif shape == "point":
                if not regions:
                    raise ValueError("a point must follow the polygon that it belongs to")
                point = _directions(statement, frame, field_frame)
                if len(point) != 1:
                    raise ValueError("a point has two numbers")
                regions[-1] = regions[-1]._replace(point=point[0])
            elif statement["bracketed"] and shape != "text":
                warn("%s, line %d: a %s is no facet, and is left out", path, line, shape)
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from None
    if not regions:
        raise ValueError(f"{path} holds no polygon, so it gives no facet")
    return regions


def _statements(text: str) -> Iterator[tuple[int, re.Match[str]]]:
    """Each with the number of its line."""
    plain = re.sub(r"#.*", "", text.lower())
    line = 1
    counted = 0
    for statement in _STATEMENT.finditer(plain):
        line += plain.count("\n", counted, statement.start())
        counted = statement.start()
        yield line, statement


def _vertices(statement: re.Match[str], frame: str, field_frame: SkyFrame) -> Array:
    if statement["sign"]:
        raise ValueError("a polygon that is excluded cannot be a facet")
    vertices = _directions(statement, frame, field_frame)
    if len(vertices) < 3:
        raise ValueError("a polygon needs at least three vertices")
    return vertices


def _directions(statement: re.Match[str], frame_name: str, field_frame: SkyFrame) -> Array:
    if frame_name not in _FRAMES:
        raise ValueError(f"its coordinates are of the kind '{frame_name}': save them in fk5")
    numbers = statement["bracketed"] or statement["bare"] or ""
    if "(" in numbers:
        raise ValueError("a bracket is not closed")
    words = numbers.replace(",", " ").split()
    if len(words) % 2:
        raise ValueError(f"its {len(words)} numbers are not pairs")
    frame = _FRAMES[frame_name]
    places = []
    for longitude, latitude in zip(words[::2], words[1::2], strict=True):
        longitude_rad = angles.signed_rad(longitude, "deg", in_hours=frame.axes[0] == "RA")
        latitude_rad = angles.signed_rad(latitude, "deg")
        if abs(latitude_rad) > math.pi / 2:
            raise ValueError(f"({longitude}, {latitude}) is no place on the sky")
        place = PhaseCentre(math.degrees(longitude_rad), math.degrees(latitude_rad), frame)
        if not frame.agrees_with(field_frame):
            if field_frame not in directions.FIXED_FRAMES.values():
                raise ValueError(f"it cannot be placed in the field's frame, {field_frame}")
            place = place.converted(field_frame)
        places.append((place.longitude_deg, place.latitude_deg))
    return np.radians(places)
