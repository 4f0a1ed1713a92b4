"""Reading UVFITS, plain or gzipped."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.formats import foreign, notes
from rascil_hankel.formats.changes import Unchanged
from rascil_hankel.formats.fits.files import open_fits
from rascil_hankel.formats.observation import (
    Block,
    Description,
    Observation,
    RowCensus,
    Rows,
    Times,
    Window,
    check_data_unit,
    spans,
)
from rascil_hankel.formats.uvfits.flags import FlagTable
from rascil_hankel.formats.uvfits.groups import Groups
from rascil_hankel.formats.uvfits.header import MJD_ZERO, UvfitsHeader

_SCAN_BYTES = 1 << 26


class Uvfits(Observation):
    def __init__(
        self, path: Path, field: str | None, column: str | None, weight_column: str | None
    ) -> None:
        self.path = path.resolve()
        self.column = "DATA"
        self._weighted = (weight_column or "").lower() != "none"
        if unknown := (column not in (None, "DATA") and column) or (
            self._weighted and weight_column
        ):
            raise ValueError(f"{path} is UVFITS, which has no column {unknown}")
        self._unchanged = Unchanged(self.path, [self.path])
        with open_fits(path) as hdus:
            foreign.refuse_fits(path, hdus)
            if not hdus[0].header.get("GROUPS"):
                raise ValueError(f"{path} is not UVFITS: it has no random groups to read")
            self._groups = Groups(self.path, hdus[0].header, hdus.fileinfo(0)["datLoc"])
            header = UvfitsHeader(path, hdus, self._groups.axes)
            census = self.census = self._count_rows()
            name, source = self._choose_source(census, header, field)
            self.centre = header.phase_centre(source, self._groups.has("SOURCE"))
            frame = header.spectral_frame
            self.windows = [
                Window(
                    n,
                    *header.channels(n, source),
                    header.correlations(),
                    rows,
                    count,
                    spectral_frame=frame,
                    rest_hz=header.rest_hz(source),
                    sums_hands=notes.sums_hands(header.text("POLCONV"), path),
                    spws=self._groups.band_of_channel,
                )
                for n, rows, count in census.windows(self.field)
            ]
            start = census.starts[self.field]
            start = start if math.isfinite(start) else header.midnight_mjd
            telescope = header.text("TELESCOP")
            self.description = Description(name, telescope, start, header.time_system, frame)
            self._flag_table = self._read_flag_table(header)
            self.feed_note = header.feed_note()
            self._antenna_names = header.antenna_names()
            check_data_unit(header.text("BUNIT"))

    def antenna_names(self, window: Window) -> list[str]:
        return self._antenna_names

    def _count_rows(self) -> RowCensus:
        """The first part stands for the rest, if no parameter can tell rows apart."""
        census = RowCensus()
        several = self._groups.has("SOURCE") or self._groups.has("FREQSEL")
        for rows in spans(range(self._groups.count), _SCAN_BYTES // self._groups.row_bytes + 1):
            if several or not rows.start:
                groups = self._groups.read(rows)
            some = groups[: len(rows)]
            mjd = self._groups.parameter(some, "DATE") - MJD_ZERO
            census.add(rows, *self._field_and_window(some), mjd)
        return census

    def _choose_source(
        self, census: RowCensus, header: UvfitsHeader, field: str | None
    ) -> tuple[str, Any]:
        """The source's name, and its row of the source table if the groups refer to one."""
        sources = {}
        if "AIPS SU" in header.tables and self._groups.has("SOURCE"):
            sources = {int(row["ID. NO."]): row for row in header.tables["AIPS SU"].data}
        names = {number: row["SOURCE"].strip() for number, row in sources.items()}
        names = names or {number: header.text("OBJECT") for number, _ in census.found}
        self.field = census.choose_field(names, field, self.path)
        if (not sources and len(names) > 1) or self.field not in names:
            raise ValueError(
                f"{self.path} has no source table to give field {self.field}'s position"
            )
        return names[self.field], sources.get(self.field)

    def _read_flag_table(self, header: UvfitsHeader) -> FlagTable | None:
        table = header.tables.get("AIPS FG")
        if table is None or not len(table.data):
            return None
        if math.isnan(header.midnight_mjd) or not self._groups.has("DATE"):
            raise ValueError(f"{self.path} has a flag table, but no date to which its times refer")
        source = self.field if self._groups.has("SOURCE") else None
        return FlagTable(table, source, header.midnight_mjd + MJD_ZERO)

    def _field_and_window(self, groups: Array) -> tuple[Array, Array]:
        parameter = self._groups.parameter
        return np.rint(parameter(groups, "SOURCE")), np.rint(parameter(groups, "FREQSEL", 1))

    def _times_s(self, groups: Array) -> Array:
        return (self._groups.parameter(groups, "DATE", MJD_ZERO) - MJD_ZERO) * 86400

    def scan_times(self) -> Iterator[Times]:
        for rows in spans(range(self._groups.count), _SCAN_BYTES // self._groups.row_bytes + 1):
            fields, windows = self._field_and_window(groups := self._groups.read(rows))
            row_windows = np.where(fields == self.field, windows, -1)
            yield Times(
                rows, row_windows, self._times_s(groups), self._groups.parameter(groups, "INTTIM")
            )

    def _select(self, block: Block) -> tuple[Array, Array]:
        groups = self._groups.read(block.rows)
        seconds = np.stack([self._groups.parameter(groups, n) for n in ("UU", "VV", "WW")], 1)
        with np.errstate(over="ignore"):  # a flagged row may hold anything
            uvw_m = seconds * SPEED_OF_LIGHT_M_S
        fields, windows = self._field_and_window(groups)
        chosen = (fields == self.field) & (windows == block.window.number)
        chosen &= block.holds(uvw_m, self._times_s(groups))
        return groups[chosen], uvw_m[chosen]

    def read_uvw(self, block: Block) -> Array:
        return self._select(block)[1]

    def read(self, block: Block) -> Rows:
        groups, uvw_m = self._select(block)
        self._unchanged.check()
        if not len(groups):
            return Rows.none(block.window)
        data, weights = self._groups.samples(groups)
        flags, baselines = weights <= 0, self._groups.baselines(groups)  # as AIPS reads them
        dates = self._groups.parameter(groups, "DATE")
        if self._flag_table:
            self._flag_table.apply(flags, block.window.number, baselines, dates)
        weights = weights if self._weighted else np.ones(data.shape)
        shape = len(groups), *block.window.stored_shape
        source = ("the file's weights",) * self._weighted
        antennas = np.nan_to_num(np.stack(baselines[:2], 1)).clip(0, 1 << 20).astype(np.int32)
        labels = antennas, self._times_s(groups)
        cells = (
            stored.reshape(shape)[:, block.window.stored_channels]
            for stored in (data, weights, flags)
        )
        return Rows._make((uvw_m, *labels, *cells, source))
