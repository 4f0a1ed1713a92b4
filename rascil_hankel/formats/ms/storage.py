"""What each of casacore's storage managers keeps of a column, and in which files."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array

_TILED = "TiledColumnStMan", "TiledShapeStMan", "TiledCellStMan", "TiledDataStMan"
#: Engines that round to 16 bits, and store those in other columns.
_COMPRESSING = "CompressComplex", "CompressComplexSD"
_COMPRESSION_ERROR = 1e-4  # safely above 16 bits of each row's own range
#: In these a write changes its own cells alone.
_CELL_BY_CELL = "StandardStMan", "IncrementalStMan", "StManAipsIO", "StokesIStMan"


class Write(NamedTuple):
    """What a run will do to a column."""

    matrices: list[Array]  # for each window, [stored correlation, model plane]
    replaces_all_in_order: bool
    keeps_values: bool  # some of the old ones, which it must read
    epsilon: float


class Storage:
    """The storage manager of one column of a plain table."""

    def __init__(self, table: Any, column: str) -> None:
        manager = table.getdminfo(column)
        self.kind = manager["TYPE"]
        self._options = manager.get("SPEC", {})
        self._folder = Path(table.name())
        self._number = manager["SEQNR"]

    def objection(self, write: Write) -> str:
        """Why the column cannot take this write; empty if it can."""
        if self.kind == "DyscoStMan":
            return "rounds the values to a few bits"
        if self.kind in _COMPRESSING:
            if not self._options.get("AUTOSCALE"):
                return "clips and rounds the values on a fixed scale"
            return "rounds the values to 16 bits" if write.epsilon < _COMPRESSION_ERROR else ""
        has_cross_hands = any(matrix[1:-1].any() for matrix in write.matrices)
        hands_differ = any(not np.array_equal(matrix[0], matrix[-1]) for matrix in write.matrices)
        if self.kind == "StokesIStMan" and (has_cross_hands or hands_differ):
            return "keeps Stokes I alone"
        if self.is_streamed:
            # Rewritten unread, it keeps every correlation. Once it is read, its old mode stays.
            if write.keeps_values and (has_cross_hands or hands_differ):
                return "cannot keep the other Stokes parameters beside these"
            return "" if write.replaces_all_in_order else "can only be written whole, and in order"
        return "" if self.kind in _TILED + _CELL_BY_CELL else "may harm other rows as it writes"

    @property
    def is_streamed(self) -> bool:
        return bool(self.kind == "SiscoStMan")

    @property
    def rounds(self) -> bool:
        """Whether a value that is read may differ from the one that was written."""
        return self.kind in _COMPRESSING

    def files(self) -> list[Path]:
        """The files that hold the values. An engine keeps them in other columns' files."""
        number = r"\d+" if self.kind in _COMPRESSING else self._number
        return self._matching(rf"table\.(mf.*|f{number}(\D.*)?)")

    @property
    def writes_in_place(self) -> bool:
        """Whether a filled cell keeps its place on disk, so that a half-done write is harmless."""
        return self.kind in (*_TILED, "StandardStMan") and not self._shared_files()

    def rewritten_files(self) -> list[str]:
        """The files that a write may leave broken. The bulk that is changed in place is not."""
        if shared := self._shared_files():
            return shared
        if self.writes_in_place:
            return [path.name for path in self._matching(rf"table\.f{self._number}")]
        return [path.name for path in self.files()]

    def _matching(self, pattern: str) -> list[Path]:
        return [path for path in self._folder.iterdir() if re.fullmatch(pattern, path.name)]

    def _shared_files(self) -> list[str]:
        """A table may keep all its managers in one file."""
        return [path.name for path in self._folder.glob("table.mf*")]
