"""Reading UVFITS: astropy parses the headers and tables, and the groups are read in parts."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.arrays import Array
from rascil_hankel.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.io.fits_files import open_fits
from rascil_hankel.io.observation import (
    POLARISATION_NAMES,
    Block,
    Observation,
    PhaseCentre,
    RowCensus,
    Rows,
    Window,
    spans,
)

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_DATA_AXES = ("IF", "FREQ", "STOKES", "COMPLEX")
_SCAN_BYTES = 1 << 26


class Uvfits(Observation):
    def __init__(self, path: Path, field: str | None, column: str | None) -> None:
        if column not in (None, "DATA"):
            raise ValueError(f"{path} is UVFITS, which has no column {column}")
        self.path, self.column = path.resolve(), "DATA"
        with open_fits(path) as hdus:
            header = hdus[0].header
            if not header.get("GROUPS") or hdus.fileinfo(0)["file"].compression:
                raise ValueError(
                    f"{path} is not uncompressed UVFITS: it has no random groups to read"
                )
            self._read_layout(header, hdus.fileinfo(0)["datLoc"])
            census = RowCensus()
            several = self._has("SOURCE") or self._has("FREQSEL")
            for rows in spans(range(header["GCOUNT"]), _SCAN_BYTES // self._record.itemsize + 1):
                groups = self._groups(rows) if several else np.empty(len(rows))
                census.add(rows, *self._field_and_window(groups))
            tables = {hdu.name: hdu for hdu in hdus[1:]}
            source = self._choose_source(census, tables, header, field)
            self.centre = self._phase_centre(header, source)
            self.windows = [
                self._window(header, tables, source, *found)
                for found in census.windows(self._field)
            ]
            if "AIPS FG" in tables:
                message = "%s has an AIPS flag table, which is not applied: only weights flag"
                logging.getLogger("rascil_hankel").warning(message, path)

    def _read_layout(self, header: Any, offset: int) -> None:
        numbers = range(header["NAXIS"], 1, -1)
        self._axes = {str(header.get(f"CTYPE{i}", i)).split("-")[0].strip(): i for i in numbers}
        self._parameters = [
            (
                header[f"PTYPE{i}"].strip().upper(),
                header.get(f"PSCAL{i}", 1.0),
                header.get(f"PZERO{i}", 0.0),
            )
            for i in range(1, header["PCOUNT"] + 1)
        ]
        if any(name.endswith("-NCP") for name, _, _ in self._parameters):
            raise ValueError(f"{self.path} has uvw in the NCP projection; only SIN can be imaged")
        known = {*self._axes, *(name.split("-")[0] for name, _, _ in self._parameters)}
        if missing := {*_DATA_AXES[1:], "UU", "VV", "WW"} - known:
            raise ValueError(f"{self.path} is not UVFITS: it has no {', '.join(sorted(missing))}")
        sizes = {name: header[f"NAXIS{i}"] for name, i in self._axes.items()}
        if extra := [name for name, size in sizes.items() if size != 1 and name not in _DATA_AXES]:
            raise ValueError(
                f"{self.path} has several pixels along {extra[0]}, which is not supported"
            )
        kind = _TYPES[header["BITPIX"]]
        shapes = (len(self._parameters),), tuple(sizes.values())
        self._record = np.dtype([("parameters", kind, shapes[0]), ("data", kind, shapes[1])])
        self._offset, self._scale = offset, (header.get("BSCALE", 1), header.get("BZERO", 0))

    def _choose_source(
        self, census: RowCensus, tables: dict[str, Any], header: Any, field: str | None
    ) -> Any:
        """Its row of the source table, if the groups refer to one."""
        sources = {}
        if "AIPS SU" in tables and self._has("SOURCE"):
            sources = {int(row["ID. NO."]): row for row in tables["AIPS SU"].data}
        names = {number: row["SOURCE"].strip() for number, row in sources.items()}
        names = names or {number: str(header.get("OBJECT", "")) for number, _ in census.found}
        self._field = census.choose_field(names, field, self.path)
        if (not sources and len(names) > 1) or self._field not in names:
            raise ValueError(
                f"{self.path} has no source table to give field {self._field}'s position"
            )
        self.field_name = names[self._field]
        return sources.get(self._field)

    def _phase_centre(self, header: Any, source: Any) -> PhaseCentre:
        equinox = header.get("EQUINOX", header.get("EPOCH", 2000.0))
        if source is not None:
            ra, dec, equinox = source["RAEPO"], source["DECEPO"], source["EPOCH"]
        elif "RA" in self._axes and "DEC" in self._axes:
            ra, dec = (header[f"CRVAL{self._axes[name]}"] for name in ("RA", "DEC"))
            if ra == dec == 0 and self._has("SOURCE"):  # AIPS's way to say "see the table"
                raise ValueError(f"{self.path} has no source table to give its phase centre")
        else:
            raise ValueError(f"{self.path} has no RA and DEC axes to give its phase centre")
        year = float(str(equinox).lstrip("JB"))
        year = year if year > 0 else 2000.0
        frame = str(header.get("RADESYS", "FK4" if year < 1984 else "FK5")).upper()
        return PhaseCentre(float(ra) % 360, float(dec), frame, None if frame == "ICRS" else year)

    def _window(
        self, header: Any, tables: dict[str, Any], source: Any, number: int, rows: range, count: int
    ) -> Window:
        def axis(name: str) -> tuple[float, float, Array]:
            i = self._axes[name]
            pixels = np.arange(1, header[f"NAXIS{i}"] + 1) - header.get(f"CRPIX{i}", 1.0)
            return header[f"CRVAL{i}"], header.get(f"CDELT{i}", 1.0), pixels

        first, step, pixels = axis("STOKES")
        names = tuple(POLARISATION_NAMES.get(round(code), "?") for code in first + step * pixels)
        first, step, pixels = axis("FREQ")
        bands = header[f"NAXIS{self._axes['IF']}"] if "IF" in self._axes else 1
        offsets, widths = np.zeros(bands), np.full(bands, step)
        setups = tables["AIPS FQ"].data if "AIPS FQ" in tables else []
        if setup := next(
            (row for row in setups if row["FRQSEL"] == number or len(setups) == 1), None
        ):
            offsets += setup["IF FREQ"]
            # The table's widths are single precision, so the header's is kept where they agree.
            tabled = np.abs(setup["CH WIDTH"]) * np.where(
                (setup["CH WIDTH"] < 0) | (setup["SIDEBAND"] < 0) & (step < 0), -1, 1
            )
            widths = np.where(np.isclose(tabled, step, rtol=1e-6), widths, tabled)
        elif bands > 1 or len(setups):
            raise ValueError(
                f"{self.path} lacks the FQ table entry that gives its IFs' frequencies"
            )
        if source is not None and "FREQOFF" in source.array.names:
            offsets += source["FREQOFF"]
        freq_hz = (first + offsets[:, None] + widths[:, None] * pixels).ravel()
        return Window(number, freq_hz, np.abs(widths).repeat(len(pixels)), names, rows, count)

    def _has(self, parameter: str) -> bool:
        return any(name == parameter for name, _, _ in self._parameters)

    def _groups(self, rows: range) -> Array:
        offset = self._offset + rows.start * self._record.itemsize
        groups = np.fromfile(self.path, self._record, len(rows), offset=offset)
        if len(groups) < len(rows):
            raise OSError(f"{self.path} is truncated: it is shorter than its header says")
        return groups

    def _parameter(self, groups: Array, wanted: str, default: float = 0) -> Array:
        """A parameter that is given twice is the sum of the two, for precision."""
        parts = [
            groups["parameters"][:, i].astype(float) * scale + zero
            for i, (name, scale, zero) in enumerate(self._parameters)
            if name.split("-")[0] == wanted
        ]
        return np.sum(parts, axis=0) if parts else np.full(len(groups), default)

    def _field_and_window(self, groups: Array) -> tuple[Array, Array]:
        return np.rint(self._parameter(groups, "SOURCE")), np.rint(
            self._parameter(groups, "FREQSEL", 1)
        )

    def _select(self, block: Block) -> tuple[Array, Array]:
        groups = self._groups(block.rows)
        seconds = np.stack([self._parameter(groups, name) for name in ("UU", "VV", "WW")], 1)
        uvw_m, (fields, windows) = seconds * SPEED_OF_LIGHT_M_S, self._field_and_window(groups)
        chosen = (
            (fields == self._field) & (windows == block.window.number) & block.within_w_range(uvw_m)
        )
        return groups[chosen], uvw_m[chosen]

    def read_uvw(self, block: Block) -> Array:
        return self._select(block)[1]

    def read(self, block: Block) -> Rows:
        groups, uvw_m = self._select(block)
        order = [1 + list(self._axes).index(name) for name in _DATA_AXES if name in self._axes]
        values = np.moveaxis(groups["data"], order, range(-len(order), 0))
        window, (scale, zero) = block.window, self._scale
        values = values.reshape(len(groups), len(window.freq_hz), *values.shape[-2:])
        values = values.astype(np.result_type(values, np.float32).newbyteorder("=")) * scale + zero
        data = np.ascontiguousarray(values[..., :2]).view(np.result_type(values, np.complex64))[
            ..., 0
        ]
        weights = values[..., 2] if values.shape[-1] > 2 else np.ones(data.shape)
        return Rows(uvw_m, self._autocorrelations(groups), data, np.where(weights <= 0, 0, weights))

    def _autocorrelations(self, groups: Array) -> Array:
        """BASELINE is 256 a + b, or 65536 + 2048 a + b in an array of over 255 antennas."""
        code = np.floor(self._parameter(groups, "BASELINE", 1) + 0.005)
        first, second = np.where(code > 65535, np.divmod(code - 65536, 2048), np.divmod(code, 256))
        if self._has("ANTENNA1"):
            first, second = self._parameter(groups, "ANTENNA1"), self._parameter(groups, "ANTENNA2")
        return first == second
