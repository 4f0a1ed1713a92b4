"""Angles as options and source lists spell them.

Astropy converts its quantities. Text is read here, since Astropy knows neither WSClean's `60asec`
nor the lists' `-42.45.00.0`, and would take a minute over a million sources.
"""

import math
import re
from typing import Any

from rascil_hankel.core.spelling import Message

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_WITH_UNIT = re.compile(rf"({_NUMBER})\s*(.*)")
_DOTTED = re.compile(rf"(\d+)(\.)(\d+)\.({_NUMBER})?")
_MARKED = re.compile(rf"(\d+)([hd°: ])\s*(\d+)(?:[m:' ]\s*({_NUMBER})[s\"]?|[m':])?")
_DEGREES = {
    **dict.fromkeys(["deg", "degree", "degrees", "d", "°"], 1.0),
    **dict.fromkeys(["amin", "arcmin", "arcmins", "arcminute", "arcminutes", "'"], 1 / 60),
    **dict.fromkeys(
        ["asec", "arcsec", "arcsecs", "arcsecond", "arcseconds", "as", '"', "''"], 1 / 3600
    ),
    **dict.fromkeys(["mas", "masec"], 1e-3 / 3600),
    **dict.fromkeys(["uas", "uasec"], 1e-6 / 3600),
    **dict.fromkeys(["rad", "radian", "radians"], 180 / math.pi),
    "h": 15.0,
}
_UNREADABLE = "{shift} cannot read {!r} as an angle such as {}"
_SECOND = 10**9  # in units of the last digit that is written


def _degrees(value: Any, bare_unit: str = "", in_hours: bool = False) -> float:
    """NaN if it is no angle. `in_hours` says what the fields of 08:20:00 are."""
    if hasattr(value, "to_value"):
        is_angle = value.isscalar and value.unit.is_equivalent("deg")
        return float(value.to_value("deg")) if is_angle else math.nan
    text = str(value).strip().lower().replace("\N{MINUS SIGN}", "-")
    sign = -1 if text.startswith("-") else 1
    size = text[1:] if text.startswith(("-", "+")) else text
    if fields := _MARKED.fullmatch(size) or _DOTTED.fullmatch(size):
        whole = int(fields[1])
        mark = fields[2]
        minutes = int(fields[3])
        seconds = float(fields[4] or 0)
        if max(minutes, seconds) > 60:  # writers round up to 60 itself
            return math.nan
        unit = 15 if mark == "h" or (in_hours and mark in ": ") else 1
        return sign * unit * (whole + minutes / 60 + seconds / 3600)
    if number := _WITH_UNIT.fullmatch(size):
        return sign * float(number[1]) * _DEGREES.get(number[2] or bare_unit, math.nan)
    return math.nan


def signed_rad(value: Any, bare_unit: str, in_hours: bool = False) -> float:
    if not math.isfinite(degrees := _degrees(value, bare_unit, in_hours)):
        raise ValueError(f"{value!r} is not an angle, such as 30deg")
    return math.radians(degrees)


def size_rad(value: Any, bare_unit: str = "") -> float:
    if not 0 < (degrees := _degrees(value, bare_unit)) < math.inf:
        raise ValueError(
            f"{value!r} is not a positive angle with a unit, such as 60asec, 1.5amin or 0.1deg"
        )
    return math.radians(degrees)


def direction_rad(ra: Any, dec: Any) -> tuple[float, float]:
    """The direction of a shift, in which a bare number is in degrees."""
    ra_deg, dec_deg = _degrees(ra, "deg", in_hours=True), _degrees(dec, "deg")
    if math.isnan(ra_deg):
        raise ValueError(Message(_UNREADABLE, ra, "08h20m00s, 08:20:00 or 125.0"))
    if math.isnan(dec_deg) or (isinstance(dec, str) and "h" in dec.lower()):
        raise ValueError(Message(_UNREADABLE, dec, "-42d45m00s, -42:45:00 or -42.75"))
    if abs(ra_deg) > 360 or abs(dec_deg) > 90:
        raise ValueError(Message("{shift} {} {} is no place on the sky", ra, dec))
    return math.radians(ra_deg), math.radians(dec_deg)


def ra_rad(text: str) -> float:
    return _radians("Ra", text, 360, "08:20:00.0 or 125.0deg")


def dec_rad(text: str) -> float:
    return _radians("Dec", text, 90, "-42.45.00.0 or -42.75deg")


def _radians(name: str, text: str, most_deg: float, example: str) -> float:
    """The angle in a source list's column, in which only zero may lack a unit."""
    degrees = _degrees(text, in_hours=name == "Ra")
    if math.isnan(degrees) and not math.isnan(bare := _degrees(text, bare_unit="deg")):
        if bare:
            raise ValueError(
                f"{name} is {text}, which DP3 takes for radians and LSMTool for degrees: write "
                f"{text}deg or {text}rad"
            )
        degrees = 0.0
    if not abs(degrees) <= most_deg * (1 + 1e-12):
        raise ValueError(f"{name} is {text!r}, not an angle such as {example}")
    return math.radians(degrees)


def ra_text(ra_rad: float) -> str:
    return _text(math.degrees(ra_rad) % 360 / 15, ":")


def dec_text(dec_rad: float) -> str:
    return "-" * (dec_rad < 0) + _text(abs(math.degrees(dec_rad)), ".")


def _text(value: float, mark: str) -> str:
    seconds, fraction = divmod(round(value * 3600 * _SECOND), _SECOND)
    return f"{seconds // 3600:02}{mark}{seconds // 60 % 60:02}{mark}{seconds % 60:02}.{fraction:09}"
