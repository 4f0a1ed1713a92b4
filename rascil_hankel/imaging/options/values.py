"""Readers of options' values. Each takes a flag's text, or what a Python caller would pass."""

import math
import numbers
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import CELL_RANGE_RAD
from rascil_hankel.formats import angles, units
from rascil_hankel.formats.stokes import IMAGEABLE

Reader = Callable[[Any], Any]
_FLUX = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*(.*)")


def _real(value: Any) -> float:
    """NaN if it is no plain number."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return math.nan
    try:
        return float(value)
    except (ValueError, OverflowError):
        return math.nan


def number(value: Any) -> float:
    if math.isnan(_real(value)) and str(value).lower() != "nan":
        raise ValueError(f"{value!r} is not a number")
    return _real(value)


def whole(value: Any, least: float = 0) -> int:
    if not (_real(value).is_integer() and least <= _real(value) <= 1e12):
        raise ValueError(f"{value!r} is not a whole number from {least:g} to 1e12")
    return int(_real(value))


def count(value: Any) -> int:
    return whole(value, least=1)


def integer(value: Any) -> int:
    return whole(value, least=-1e12)


def positive(value: Any, most: float = 1e30) -> float:
    if not 0 < _real(value) <= most:
        raise ValueError(f"{value!r} is not a number above 0, and up to {most:g}")
    return _real(value)


def not_negative(value: Any) -> float:
    return 0.0 if _real(value) == 0 else positive(value)


def share(value: Any) -> float:
    return positive(value, most=1)


def size_in_pixels(value: Any) -> float:
    return 0.0 if _real(value) == 0 else positive(value, most=1e6)


def _between(value: Any, least: float, most: float) -> float:
    if not least <= _real(value) <= most:
        raise ValueError(f"{value!r} is not a number from {least:g} to {most:g}")
    return _real(value)


def padding(value: Any) -> float:
    return _between(value, 1, 10)


def cell_factor(value: Any) -> float:
    return _between(value, 0.1, 1e4)


def window_cells(value: Any) -> int:
    return count(_between(value, 2, 1e4))


def border_percent(value: Any) -> float:
    return _between(value, 0, 49)


def strength(value: Any) -> float:
    return _between(value, 0, 4)


def switch(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{value!r} is not True or False")
    return bool(value)


def text(value: Any) -> str:
    """A list of fields becomes the text that its flag would have."""
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{value!r} is not a path")
    return Path(value)


def paths(value: Any) -> tuple[Path, ...]:
    """One path, a sequence of them, or text in which commas part them."""
    if isinstance(value, str) and not Path(value).exists():
        value = value.split(",")
    return several(path)(value if isinstance(value, list | tuple) else [value])


def seconds(value: Any) -> float:
    return _between(value, 1e-3, 1e9)


def path_or_default(value: Any) -> Path | bool:
    return value if isinstance(value, bool) else path(value)


def path_or_array(value: Any) -> Path | Array:
    if isinstance(value, str | os.PathLike):
        return Path(value)
    array = np.ma.filled(value, 0)
    if array.dtype.kind not in "biuf" or array.ndim < 2:
        raise ValueError(f"a {type(value).__name__} is neither a path nor an image of numbers")
    return np.asarray(array)


def column(value: Any) -> str:
    if not (
        isinstance(value, str) and 0 < len(value) <= 100 and value.isascii() and value.isprintable()
    ):
        raise ValueError(f"{value!r} is not a name of 1 to 100 ASCII characters")
    return value


def one_of(*choices: str) -> Reader:
    def read(value: Any) -> str:
        if not (isinstance(value, str) and value in choices):
            raise ValueError(f"{value!r} is not one of {', '.join(choices)}")
        return value

    return read


def several(read: Reader, length: int | None = None) -> Reader:
    """One value, a sequence of them, or text in which commas or spaces part them."""

    def read_all(value: Any) -> tuple[Any, ...]:
        if isinstance(value, str):
            value = value.replace(",", " ").split()
        items = tuple(value) if np.iterable(value) else (value,)
        if not items or length not in (None, len(items)):
            raise ValueError(f"{value!r} is not a list of {length or 'some'} values")
        return tuple(map(read, items))

    return read_all


def polarisations(value: Any) -> tuple[str, ...]:
    names = tuple(re.findall("[XYRL]{2}|[^, ]", text(value).upper()))
    if not names or not set(names) <= set(IMAGEABLE):
        raise ValueError(f"{value!r} is not made of {', '.join(IMAGEABLE)}")
    return names


def flux_jy(value: Any) -> float:
    """A bare number is in Jy. A quantity's text has its unit."""
    found = _FLUX.fullmatch(str(value))
    if not (found and (unit := units.janskys(found[2] or "Jy"))):
        raise ValueError(f"{value!r} is not a flux, such as 0.002 or 2mJy")
    return float(found[1]) * unit[0]


def pixel_rad(value: Any) -> float:
    angle = angles.size_rad(value)
    if not CELL_RANGE_RAD[0] <= angle <= CELL_RANGE_RAD[1]:
        raise ValueError(f"{value!r} is no size for a pixel")
    return angle


def beam_rad(value: Any) -> float:
    """A beam's width. As in WSClean, a bare number is in arcseconds."""
    return angles.size_rad(value, bare_unit="arcsec")


def taper_rad(value: Any) -> float:
    """The width of a beam, or zero for none."""
    return 0.0 if angles.signed_rad(value, bare_unit="arcsec") == 0 else beam_rad(value)


def elevation_rad(value: Any) -> float:
    """An angle above the horizon, for which a bare number is in degrees."""
    if not abs(angle := angles.signed_rad(value, bare_unit="deg")) < math.pi / 2:
        raise ValueError(f"{value!r} is not an angle below 90 degrees")
    return angle


def beam_shape_rad(value: Any) -> tuple[float, float, float]:
    """The two full widths, and the first one's angle, for which a bare number is in degrees."""
    major, minor, angle = several(lambda item: item, length=3)(value)
    if beam_rad(major) < beam_rad(minor):
        raise ValueError("the major axis must come first")
    return beam_rad(major), beam_rad(minor), angles.signed_rad(angle, bare_unit="deg")


def direction(value: Any) -> tuple[Any, ...]:
    """A SkyCoord, or RA and Dec. They are read once the field's frame is known."""
    return (value,) if hasattr(value, "spherical") else several(lambda item: item, length=2)(value)
