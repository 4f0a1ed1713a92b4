"""Units as files spell them."""

import re
from typing import Any

_SPELLINGS = {
    "deg": "degree|degrees|deg",
    "rad": "radian|radians|rad",
    "arcmin": "arcmins?",
    "arcsec": "arcsecs?",
    "Hz": "hz",
    "kHz": "khz",
    "MHz": "mhz",  # nobody observes in millihertz
    "GHz": "ghz",
    "m": "m|metres?|meters?",
    "km": "km",
    "s": "s|sec|seconds?",
}
_FLUX = re.compile(r"(\w*?)\s*(?i:jy|jansky)\s*(?i:/\s*(\w+)|[ .*](\w+)(?:\^|\*\*)?\(?-1\)?)?")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "micro": 1e-6, "n": 1e-9}


def spelled(unit: Any) -> str:
    """The unit in the standard's spelling, if it is a known variant."""
    text = str(unit).strip()
    return next((name for name, ways in _SPELLINGS.items() if re.fullmatch(ways, text, re.I)), text)


def factor(unit: Any, wanted: str, what: str) -> float:
    """The factor from `unit` to `wanted`. No unit at all means the one that is wanted."""
    if spelled(unit or wanted) in (wanted, ""):
        return 1.0
    from astropy import units

    try:
        return float(units.Unit(spelled(unit)).to(wanted))
    except ValueError:
        raise ValueError(f"{what} is in {unit!r}, which cannot be converted to {wanted}") from None


def janskys(unit: str) -> tuple[float, str] | None:
    """The Jy in one unit of flux density, and what it is per. None for anything else.

    That includes "MJY/PIXEL", which may be milli or mega.
    """
    match = _FLUX.fullmatch(unit.strip())
    if not match or match[1] not in _PREFIXES:
        return None
    return _PREFIXES[match[1]], (match[2] or match[3] or "").lower()
