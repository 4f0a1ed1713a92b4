"""RA and Dec as source lists spell them."""

import math
import re

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_WITH_UNIT = re.compile(rf"({_NUMBER})\s*(deg|d|°|rad|h|)")
_DOTTED = re.compile(rf"(\d+)(\.)(\d+)\.({_NUMBER})?")
_MARKED = re.compile(rf"(\d+)([hd°: ])\s*(\d+)(?:[m:' ]\s*({_NUMBER})[s\"]?|[m':])?")
_DEGREES = {"deg": 1.0, "d": 1.0, "°": 1.0, "rad": 180 / math.pi, "h": 15.0}
_SECOND = 10**9  # in units of the last digit that is written


def ra_rad(text: str) -> float:
    return _radians("Ra", text, 360, "08:20:00.0 or 125.0deg")


def dec_rad(text: str) -> float:
    return _radians("Dec", text, 90, "-42.45.00.0 or -42.75deg")


def _radians(name: str, text: str, most_deg: float, example: str) -> float:
    size, degrees = text.lower()[text.startswith(("-", "+")) :], math.nan
    if found := _MARKED.fullmatch(size) or _DOTTED.fullmatch(size):
        whole, minutes, seconds = int(found[1]), int(found[3]), float(found[4] or 0)
        in_hours = found[2] == "h" or (name == "Ra" and found[2] in ": ")
        if max(minutes, seconds) <= 60:  # writers round up to it
            degrees = (whole + minutes / 60 + seconds / 3600) * (15 if in_hours else 1)
    elif found := _WITH_UNIT.fullmatch(size):
        if not found[2] and float(found[1]):
            raise ValueError(
                f"{name} is {text}, which DP3 takes for radians and LSMTool for degrees: write "
                f"{text}deg or {text}rad"
            )
        degrees = float(found[1]) * _DEGREES.get(found[2], 0)
    if not degrees <= most_deg * (1 + 1e-12):
        raise ValueError(f"{name} is {text!r}, not an angle such as {example}")
    return math.radians(-degrees if text.startswith("-") else degrees)


def ra_text(ra_rad: float) -> str:
    return _text(math.degrees(ra_rad) % 360 / 15, ":")


def dec_text(dec_rad: float) -> str:
    return "-" * (dec_rad < 0) + _text(abs(math.degrees(dec_rad)), ".")


def _text(value: float, mark: str) -> str:
    seconds, fraction = divmod(round(value * 3600 * _SECOND), _SECOND)
    return f"{seconds // 3600:02}{mark}{seconds // 60 % 60:02}{mark}{seconds % 60:02}.{fraction:09}"
