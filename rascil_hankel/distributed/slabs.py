"""Dividing samples among workers by |w|, so that each makes only the FFTs of its own stacks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array

_PROBES = 1024


def probe_w(uvw_m: Array) -> Array:
    """Evenly spaced quantiles of |w|, the largest among them."""
    w = np.abs(uvw_m[:, 2])
    w = np.sort(w[np.isfinite(w)])
    return w[np.linspace(0, len(w) - 1, min(len(w), _PROBES)).astype(int)]


def slab_edges(probes: Array, slabs: int) -> Array:
    """From 0 to infinity. Work is partly by the sample and partly by the range, so both count."""
    w = np.sort(np.r_[0, probes])
    work = 0.55 * np.linspace(0, 1, len(w)) + 0.45 * w / (w[-1] or 1)
    return np.r_[0, np.interp(np.arange(1, slabs) / slabs, work, w), np.inf]


def tree(parts: list[Any], merge: Callable[[Any, Any], Any]) -> Any:
    """Merge in pairs, so that no worker has to hold every part."""
    while len(parts) > 1:
        parts = [*map(merge, parts[::2], parts[1::2]), *parts[len(parts) // 2 * 2 :]]
    return parts[0]
