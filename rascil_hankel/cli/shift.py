"""The flag --shift: an image's centre, away from the phase centre."""

import argparse
import math
import re
from typing import Any

_NUMBER = r"\d+(?:\.\d*)?|\.\d+"
_SEXAGESIMAL = re.compile(rf"(\d+)([hd°: .])\s*(\d+)(?:[m':. ]\s*({_NUMBER})[s\"]?|[m'])?")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "the image's centre, such as 08h20m00s -42d45m00s, 08:20:00 -42:45:00 or 125 -42.75"
    parser.add_argument("--shift", nargs=2, metavar=("RA", "DEC"), help=about)
    # Or argparse takes -42d45m for a flag. Python 3.14 has this pattern already.
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def direction_rad(texts: list[str]) -> tuple[float, float]:
    ra_deg, dec_deg = _degrees(texts[0], hours=True), _degrees(texts[1], hours=False)
    if abs(ra_deg) > 360 or abs(dec_deg) > 90:
        raise ValueError(f"--shift {' '.join(texts)} is no place on the sky")
    return math.radians(ra_deg), math.radians(dec_deg)


def _degrees(text: str, hours: bool) -> float:
    """A decimal is in degrees. `hours` says what the fields of 08:20:00 are."""
    signed = text.strip().lower().replace("\N{MINUS SIGN}", "-")
    sign, size = -1 if signed.startswith("-") else 1, signed[signed.startswith(("-", "+")) :]
    if match := re.fullmatch(rf"((?:{_NUMBER})(?:e[-+]?\d+)?)\s*(d|deg|°)?", size):
        return sign * float(match[1])
    if match := _SEXAGESIMAL.fullmatch(size):
        whole, mark, minutes, seconds = int(match[1]), match[2], int(match[3]), float(match[4] or 0)
        if max(minutes, seconds) < 60 and (hours or mark != "h"):
            return (
                sign
                * (whole + minutes / 60 + seconds / 3600)
                * (15 if hours and mark in "h: " else 1)
            )
    example = "08h20m00s, 08:20:00 or 125.0" if hours else "-42d45m00s, -42:45:00 or -42.75"
    raise ValueError(f"--shift cannot read {text!r} as an angle such as {example}")


def cosines(direction: tuple[float, float], phase_centre: Any) -> tuple[float, float]:
    """The l and m of a direction in the phase centre's own frame."""
    if phase_centre.frame.axes != ("RA", "DEC"):
        raise ValueError(f"--shift takes RA and Dec, but the field is in {phase_centre.frame}")
    l, m, n = phase_centre.cosines_of(*direction)
    if n <= 0:
        away = math.degrees(math.acos(max(n, -1)))
        place = f"({phase_centre.longitude_deg:.4f}, {phase_centre.latitude_deg:.4f})"
        raise ValueError(f"--shift must lie within 90 degrees of {place}, not {away:.0f}")
    return l, m
