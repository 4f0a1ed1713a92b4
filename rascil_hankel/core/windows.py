"""Rows that have different lists of channels. Their samples lie in one flat array, row by row."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array


@dataclass(frozen=True)
class Windows:
    of_row: Array
    per_metre: Array  # of every window's channels in turn
    edges: Array  # [window + 1]: where each begins

    @classmethod
    def checked(cls, windows: Any, freq_hz: Any, rows: int) -> "Windows":
        if isinstance(windows, cls):
            return windows
        if not np.iterable(freq_hz):
            raise ValueError("with windows, freq must hold one list of frequencies for each")
        lists = [checks.numbers("freq", listed, "fiu") for listed in freq_hz]
        if shapes := [listed.shape for listed in lists if listed.ndim > 1]:
            raise ValueError(f"freq must have shape (channels,), not {shapes[0]}")
        flat_hz = np.concatenate([np.zeros(0), *lists], None)
        return cls.of_flat(windows, flat_hz, [listed.size for listed in lists], rows)

    @classmethod
    def of_flat(cls, windows: Any, freq_hz: Array, widths: Any, rows: int) -> "Windows":
        per_metre = checks.wavenumbers(freq_hz)
        of_row = checks.numbers("windows", windows, "iu" if rows else "fiu").astype(np.int64)
        if of_row.shape != (rows,):
            raise ValueError(f"windows must have shape (rows,) = {(rows,)}, not {of_row.shape}")
        if (unknown := (of_row < 0) | (of_row >= len(widths))).any():
            raise ValueError(
                f"row {unknown.argmax()} is in window {of_row[unknown][0]}, but freq has "
                f"{len(widths)} lists of frequencies"
            )
        return cls(of_row, per_metre, _edges(widths))

    def refuse_non_finite(self, uvw_m: Array, mask: Array) -> None:
        """Only a row without selected samples may have such coordinates."""
        if not np.isfinite(uvw_m).all():
            selected = np.r_[0, np.cumsum(mask)][self.starts]
            checks.refuse_non_finite(uvw_m, np.diff(selected)[:, None] > 0)

    @cached_property
    def widths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def starts(self) -> Array:
        """Each row's first sample, and then the end."""
        return _edges(self.widths[self.of_row])


def _edges(lengths: Any) -> Array:
    edges = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, dtype=np.int64, out=edges[1:])
    return edges
