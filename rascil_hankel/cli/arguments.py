"""The flags and the kinds of value that several commands share."""

import argparse
import math
import re
from pathlib import Path
from typing import Any

from rascil_hankel.core.config import ENVIRONMENT_VARIABLE, read_config
from rascil_hankel.core.geometry import CELL_RANGE_RAD
from rascil_hankel.core.settings import METHODS, OPTIONS, Settings

_FILE_DEFAULTS: dict[str, Any] = {"divide_by_n": False}  # as in WSClean's images
_UNITS_DEG = {
    **dict.fromkeys(["deg", "degree", "degrees", "d", "°"], 1.0),
    **dict.fromkeys(["amin", "arcmin", "arcmins", "arcminute", "arcminutes", "'"], 1 / 60),
    **dict.fromkeys(
        ["asec", "arcsec", "arcsecs", "arcsecond", "arcseconds", "as", '"', "''"], 1 / 3600
    ),
    **dict.fromkeys(["mas", "masec"], 1e-3 / 3600),
    **dict.fromkeys(["uas", "uasec"], 1e-6 / 3600),
    **dict.fromkeys(["rad", "radian", "radians"], 180 / math.pi),
}


def angle_rad(text: str) -> float:
    match = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*?)\s*", text.lower())
    if not match or match[2] not in _UNITS_DEG or not 0 < float(match[1]) < math.inf:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a positive angle with a unit, such as 60asec, 1.5amin or 0.1deg"
        )
    angle = math.radians(float(match[1]) * _UNITS_DEG[match[2]])
    if not CELL_RANGE_RAD[0] <= angle <= CELL_RANGE_RAD[1]:
        raise argparse.ArgumentTypeError(f"{text!r} is no size for a pixel")
    return angle


def count(text: str) -> int:
    if not text.isdecimal() or len(text) > 12 or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 1e12")
    return int(text)


def add_config(parser: argparse.ArgumentParser) -> None:
    about = f"a TOML file of settings (default: the one that {ENVIRONMENT_VARIABLE} names)"
    parser.add_argument("--config", type=Path, metavar="FILE", help=about)


def add_memory(parser: argparse.ArgumentParser) -> None:
    about = "for the samples, beside the images (default: 2048, or more for a very large image)"
    parser.add_argument("--memory-mb", type=count, metavar="N", help=about)


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace existing output")


def add_settings(parser: argparse.ArgumentParser, for_files: bool = True) -> None:
    add_config(parser)
    group = parser.add_argument_group("gridder settings, which override the file's")
    for name, option in OPTIONS.items():
        default = _FILE_DEFAULTS.get(name, option.default) if for_files else option.default
        about = option.help + ("" if default is None else f" (default: {default})")
        about += "" if option.methods == METHODS else f" [{', '.join(option.methods)}]"
        flag = "--" + name.replace("_", "-")
        if option.kind is bool:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=about)
        elif name != "cache_mb" or not for_files:  # a file's plans are each used once
            choices, value = option.choices or None, None if option.choices else "N"
            group.add_argument(flag, type=option.kind, choices=choices, metavar=value, help=about)


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    return {
        name: value for name, value in vars(args).items() if name in OPTIONS and value is not None
    }


def settings_from(args: argparse.Namespace) -> Settings:
    return Settings(**_FILE_DEFAULTS | read_config(args.config) | given_settings(args))
