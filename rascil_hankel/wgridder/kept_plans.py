"""The plans of recent calls, since solvers repeat one geometry hundreds of times."""

import os
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.buffers import limit_idle_memory
from rascil_hankel.core.arrays import Array, bytes_in
from rascil_hankel.core.bounded_cache import PLANS
from rascil_hankel.core.settings import OPTIONS
from rascil_hankel.core.variables import CACHE_VARIABLE
from rascil_hankel.tuned.plan import Plan

_KEY_ROWS = 64
_PLANS_ON_TRIAL = 2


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


def kept_plan(options: Hashable, arrays: list[Array], make: Callable[[], Plan]) -> Plan:
    """The arrays must be private copies. A few rows find a plan, and all must then be equal.

    A first call so pays nothing, where a digest would read every byte.
    """
    glimpses = ((a.shape, a[:: len(a) // _KEY_ROWS + 1].tobytes()) for a in arrays)

    def fits(entry: _Entry) -> bool:
        return all(map(_same_bytes, entry.arrays, arrays))

    key = options, *((shape, hash(content)) for shape, content in glimpses)
    limit_idle_memory(limit_bytes := _limit_bytes())
    entry: _Entry = PLANS.get(
        key, lambda: _Entry(make(), arrays), limit_bytes, fits, on_trial=_PLANS_ON_TRIAL
    )
    return entry.plan


def _same_bytes(first: Array, second: Array) -> bool:
    kind = np.uint8 if first.nbytes % 8 else np.uint64
    return np.array_equal(first.ravel().view(kind), second.ravel().view(kind))
