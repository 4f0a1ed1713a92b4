"""The plans of recent calls, since solvers repeat one geometry hundreds of times."""

import os
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.compiled.buffers import limit_idle_memory
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array, bytes_in
from rascil_hankel.core.bounded_cache import PLANS
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.settings import OPTIONS
from rascil_hankel.core.variables import CACHE_VARIABLE
from rascil_hankel.core.windows import Windows
from rascil_hankel.tuned.plan import Plan

_KEY_ROWS = 64


class Coordinates(NamedTuple):
    """Where a call's samples are. `uvw_m` and `mask` are private copies."""

    uvw_m: Array
    freq_hz: Any
    per_metre: Array
    windows: Windows | None
    mask: Array | None


class PlanOptions(NamedTuple):
    """The keywords of `Plan` that a call sets."""

    epsilon: float
    w_term: bool
    divide_by_n: bool
    threads: int
    precision: str


class _Entry(NamedTuple):
    plan: Plan
    arrays: list[Array]

    @property
    def nbytes(self) -> int:
        return bytes_in(self)


_limit_mb: int | None = None


def set_cache_mb(megabytes: int | None) -> None:
    """Bound the memory of the plans that these functions keep between calls; 0 keeps none.

    None restores the default: the variable RASCIL_HANKEL_CACHE_MB, or else 1024.
    """
    global _limit_mb
    _limit_mb = None if megabytes is None else OPTIONS["cache_mb"].checked("megabytes", megabytes)
    PLANS.resize(_limit_bytes())
    limit_idle_memory(_limit_bytes())


def _limit_bytes() -> int:
    if _limit_mb is not None:
        return _limit_mb << 20
    text = os.environ.get(CACHE_VARIABLE) or str(OPTIONS["cache_mb"].default)
    return (
        OPTIONS["cache_mb"].checked(CACHE_VARIABLE, int(text) if text.isdecimal() else text) << 20
    )


def plan_for(coordinates: Coordinates, geometry: Geometry, options: PlanOptions) -> Plan:
    """A kept plan, or a new one. A few rows find a plan, and all must then be equal.

    A first call so pays nothing, where a digest would read every byte.
    """
    uvw_m, freq_hz, per_metre, windows, mask = coordinates
    arrays = [uvw_m, per_metre]
    arrays += [windows.of_row, windows.edges] if windows else []
    arrays += [] if mask is None else [mask]

    def make() -> _Entry:
        plan = Plan(
            uvw_m.view(checks.Spare),
            freq_hz,
            geometry.shape,
            geometry.cell_rad,
            centre=geometry.centre,
            mask=mask,
            windows=windows,
            **options._asdict(),
        )
        return _Entry(plan, arrays)

    def fits(entry: _Entry) -> bool:
        return all(map(_same_bytes, entry.arrays, arrays))

    glimpses = [(a.shape, hash(a[:: len(a) // _KEY_ROWS + 1].tobytes())) for a in arrays]
    key = geometry, options, windows is None, mask is None, *glimpses
    limit_bytes = _limit_bytes()
    limit_idle_memory(limit_bytes)
    entry: _Entry = PLANS.get(key, make, limit_bytes, fits)
    return entry.plan


def _same_bytes(first: Array, second: Array) -> bool:
    kind = np.uint8 if first.nbytes % 8 else np.uint64
    return np.array_equal(first.ravel().view(kind), second.ravel().view(kind))
