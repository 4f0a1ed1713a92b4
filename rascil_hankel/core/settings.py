"""Every setting, defined once for the gridder's class, the configuration file and the flags."""

import difflib
import math
import numbers
import reprlib
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from rascil_hankel.core.checks import EPSILON_RANGE, MOST_THREADS, PRECISIONS

METHODS = ("auto", "wp-hankel", "wp-fft", "wp-off")
_TABLES, _PLANES, _HANKEL = METHODS[1:], METHODS[1:3], METHODS[1:2]


@dataclass(frozen=True)
class Option:
    kind: type
    default: Any
    help: str
    methods: tuple[str, ...] = METHODS
    choices: tuple[str, ...] = ()
    limits: tuple[float, float] = (1, math.inf)

    @property
    def valid(self) -> str:
        """The values that it takes, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if self.kind is bool:
            return "true or false"
        low, high = self.limits
        span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        return f"a {'whole ' * (self.kind is int)}number {span}"

    def checked(self, name: str, value: Any) -> Any:
        nearest = ""
        if self.choices:
            if isinstance(value, str) and value in self.choices:
                return value
            nearest = repr(nearest_word(value if isinstance(value, str) else "", self.choices))
        elif isinstance(value, bool | np.bool_):
            if self.kind is bool:
                return bool(value)
        elif self.kind is not bool and _is_finite(value):
            closest = self.kind(min(max(float(value), self.limits[0]), self.limits[1]))
            if math.isclose(closest, value, rel_tol=1e-7 * (self.kind is float)):
                return closest
            nearest = f"{closest:g}"
        hint = f"; the nearest valid value is {nearest}" if nearest else ""
        raise ValueError(f"{name} must be {self.valid}, not {reprlib.repr(value)}{hint}")


def _is_finite(value: Any) -> bool:
    """A whole number may be too long for a float."""
    if isinstance(value, int):
        return abs(value) <= sys.float_info.max
    return isinstance(value, numbers.Real) and math.isfinite(value)


def _setting(*description: Any, **details: Any) -> Any:
    return field(default=None, metadata={"option": Option(*description, **details)})


@dataclass(frozen=True)
class Settings:
    """A method and its settings. One that is left out takes its default.

    A setting that the method would not use is refused, and reads as None.
    """

    epsilon: float = _setting(
        float, 1e-4, "the bound on the relative L2 error", ("auto",), limits=EPSILON_RANGE
    )
    threads: int | None = _setting(
        int, None, "threads for each call (default: the free cores)", limits=(1, MOST_THREADS)
    )
    method: str = _setting(str, "auto", "the tuned path, or one of the paper's", choices=METHODS)
    do_wstacking: bool = _setting(bool, True, "correct for the w-term")
    divide_by_n: bool = _setting(bool, True, "divide the image by n, as ducc0 does")
    cache_mb: int = _setting(int, 1024, "memory for plans kept between calls", limits=(0, math.inf))
    num_wplanes: int = _setting(int, 128, "planes in |w|, with equal numbers of samples", _PLANES)
    plane_w: str = _setting(str, "mean", "a plane's w", _PLANES, ("mean", "median"))
    max_support: int = _setting(
        int, 127, "the largest half-width of a kernel, in cells", _TABLES, limits=(1, 2047)
    )
    undersampling: bool = _setting(bool, True, "size the workspace by the largest support", _TABLES)
    hankel_transform: str = _setting(
        str, "projection-slice", "the Hankel transform", _HANKEL, ("projection-slice", "matrix")
    )
    oversampling: int = _setting(int, 8, "kernel positions in a cell", _TABLES, limits=(1, 128))
    truncation_percent: float = _setting(
        float, 1.0, "cut a kernel where it falls to this much of its peak", _TABLES, limits=(0, 99)
    )
    interpolation: str = _setting(
        str, "cubic", "from the radial profile to the 2-D kernel", _HANKEL, ("linear", "cubic")
    )
    anti_aliasing: str = _setting(
        str, "gaussian", "the anti-aliasing function", _TABLES, ("gaussian", "pswf")
    )
    precision: str = _setting(
        str,
        "auto",
        "work in single precision where it meets epsilon, or always in double",
        ("auto",),
        PRECISIONS,
    )

    def __post_init__(self) -> None:
        method = OPTIONS["method"].checked("method", "auto" if self.method is None else self.method)
        for name, option in OPTIONS.items():
            value = getattr(self, name)
            if method in option.methods:
                value = option.default if value is None else option.checked(name, value)
                object.__setattr__(self, name, value)
            elif value is not None:
                users = " and ".join(option.methods)
                raise ValueError(f"method {method} does not use {name}: that is for {users}")

    def as_dict(self) -> dict[str, Any]:
        """The settings in force."""
        return {name: getattr(self, name) for name in OPTIONS if getattr(self, name) is not None}

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in self.as_dict().items())
        return f"{type(self).__name__}({values})"


OPTIONS: dict[str, Option] = {entry.name: entry.metadata["option"] for entry in fields(Settings)}


def nearest_word(word: str, valid: Iterable[str]) -> str:
    return difflib.get_close_matches(word.lower(), list(valid), 1, 0)[0]


def check_each(values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        if name not in OPTIONS:
            raise ValueError(
                f"unknown setting {reprlib.repr(name)}; the nearest is "
                f"{nearest_word(name, OPTIONS)!r}"
            )
        OPTIONS[name].checked(name, value)
