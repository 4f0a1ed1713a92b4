"""What the header and the tables of a UVFITS file say of its position, frequencies and date."""

import re
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats import directions, notes, units
from rascil_hankel.formats.directions import PhaseCentre
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.observation import AIPS_FRAMES, POLARISATION_NAMES

MJD_ZERO = 2400000.5
_APPARENT_EPOCH = -1
_MOST_ANTENNAS = 1 << 16
_FRAME_KEYS = "PHSFRAME", "RADESYS", "RADECSYS", "RADESYSA"  # the first is pyuvdata's older one
_SYSTEMS = "", "ICRS", "FK5", "FK4", "FK4-NO-E", "GAPPT"


class UvfitsHeader:
    def __init__(self, path: Path, hdus: Any, axes: dict[str, int]) -> None:
        self._path = path
        self._header = hdus[0].header
        self._axes = axes
        self._arrays = [hdu.header for hdu in hdus[1:] if hdu.name == "AIPS AN"]
        #: The highest version of each, which is the one that AIPS uses.
        self.tables = {hdu.name: hdu for hdu in sorted(hdus[1:], key=lambda hdu: hdu.ver)}
        for name, i in axes.items():
            if name not in ("COMPLEX", "STOKES") and (angle := self._header.get(f"CROTA{i}")):
                raise ValueError(f"{path} has u and v rotated by {angle} degrees: rotate them back")
        if np.ptp([array["FREQ"] for array in self._arrays if array.get("FREQ")] or [0]) > 1:
            raise ValueError(f"{path} has subarrays at different frequencies: split them first")
        if tables := [name for name in ("CL", "SN", "BP", "BL") if f"AIPS {name}" in self.tables]:
            warn("%s has calibration tables (%s), which are not applied", path, ", ".join(tables))
        if "AIPS PO" in self.tables:
            warn("%s has an ephemeris, which is not read: a moving source's place may be off", path)

    def text(self, key: str, default: str = "") -> str:
        return str(self._header.get(key, default)).strip()

    @property
    def spectral_frame(self) -> str:
        """AIPS and Miriad may end the axis's name with it, as in FREQ-LSR."""
        ending = self.text(f"CTYPE{self._axes['FREQ']}").upper().rpartition("-")[2]
        return self.text("SPECSYS").upper() or AIPS_FRAMES.get(ending, "TOPOCENT")

    def rest_hz(self, source: Any) -> float:
        """pyuvdata, which knows of no line, fills the table with the middle of the band."""
        rows: Any = getattr(self.tables.get("AIPS SU"), "data", [])
        if source is None and len(rows) == 1:
            source = rows[0]
        tabled = source is not None and "RESTFREQ" in source.array.names
        tabled &= "pyuvdata" not in str(self._header.get("HISTORY", ""))
        stated = [self._header.get(key, 0) for key in ("RESTFREQ", "RESTFRQ")]
        return notes.first_line_hz([*(np.ravel(source["RESTFREQ"]) if tabled else ()), *stated])

    def antenna_names(self) -> list[str]:
        """By their numbers. Those of subarrays would be ambiguous, so then there are none."""
        antennas: Any = getattr(self.tables.get("AIPS AN"), "data", None)
        if antennas is None or len(self._arrays) > 1 or {"NOSTA", "ANNAME"} - set(antennas.names):
            return []
        names = dict(zip(antennas["NOSTA"].tolist(), antennas["ANNAME"], strict=True))
        numbers = range(min(max(names, default=0), _MOST_ANTENNAS) + 1)
        return [str(names.get(number, "")).strip() for number in numbers]

    def feed_note(self) -> str:
        antennas: Any = getattr(self.tables.get("AIPS AN"), "data", None)
        has_angles = antennas is not None and "POLAA" in antennas.names
        return notes.feed_note(self.text("XORIENT"), antennas["POLAA"] if has_angles else [])

    @property
    def time_system(self) -> str:
        array = self._arrays[0] if self._arrays else {}
        return str(array.get("TIMESYS", array.get("TIMSYS", "UTC"))).strip().upper()

    @property
    def midnight_mjd(self) -> float:
        """The start of the day from which the tables count times, or NaN if none is stated."""
        for text in (
            *(str(array.get("RDATE")) for array in self._arrays[:1]),
            self.text("DATE-OBS"),
        ):
            if found := re.match(r"(\d{4})-?(\d\d)-?(\d\d)|(\d\d)/(\d\d)/(\d\d)", text):
                day = found.groups()[:3] if found[1] else ("19" + found[6], found[5], found[4])
                return (date(*map(int, day)) - date(1858, 11, 17)).days
        return np.nan

    def phase_centre(self, source: Any, has_sources: bool) -> PhaseCentre:
        """The centre in the groups' row of the source table, else the axes, table or OBSRA."""
        header = self._header
        equinox = header.get("EQUINOX", header.get("EPOCH"))
        axes = next((pair for pair in directions.SKY_AXES if {*pair} <= {*self._axes}), None)
        angles = [self._axis(name, "deg")[0] for name in axes] if axes else [0.0, 0.0]
        if source is None and not any(angles):  # zeros are AIPS's way to say "see the table"
            source = self._only_source()
            if has_sources:
                axes = None
            if source is None and (header.get("OBSRA") or header.get("OBSDEC")):
                angles = [header["OBSRA"], header["OBSDEC"]]
                axes = directions.J2000.axes
        if source is not None:
            angles = [source["RAEPO"], source["DECEPO"]]
            axes = directions.J2000.axes
            equinox = source["EPOCH"] or equinox
        if axes is None:
            raise ValueError(
                f"{self._path} has no source table, axes or OBSRA for its phase centre"
            )
        if equinox == _APPARENT_EPOCH:
            return PhaseCentre(angles[0], angles[1], directions.APPARENT)
        system = next(filter(None, map(self.text, _FRAME_KEYS)), "")
        if system.upper() not in _SYSTEMS:
            warn("the phase centre is in the frame %s, which FITS readers may not know", system)
        frame = directions.frame_of(axes, system, equinox)
        return PhaseCentre(
            angles[0], angles[1], frame if frame != directions.SkyFrame() else directions.J2000
        )

    def _only_source(self) -> Any:
        rows = list(self.tables["AIPS SU"].data) if "AIPS SU" in self.tables else []
        named = [
            row for row in rows if len(rows) == 1 or row["SOURCE"].strip() == self.text("OBJECT")
        ]
        if rows and len(named) != 1:
            raise ValueError(f"{self._path} does not say which source of its table the data are of")
        return named[0] if named else None

    def correlations(self) -> tuple[str, ...]:
        first, step, pixels = self._axis("STOKES")
        return tuple(POLARISATION_NAMES.get(round(code), "?") for code in first + step * pixels)

    def channels(self, setup_number: int, source: Any) -> tuple[Array, Array]:
        """The frequencies and the widths, one IF after another."""
        first, step, pixels = self._axis("FREQ", "Hz")
        bands = self._header[f"NAXIS{self._axes['IF']}"] if "IF" in self._axes else 1
        offsets = np.zeros(bands)
        widths = np.full(bands, step)
        setups = self.tables["AIPS FQ"].data if "AIPS FQ" in self.tables else []
        if setup := next(
            (s for s in setups if s["FRQSEL"] == setup_number or len(setups) == 1), None
        ):
            if np.size(setup["IF FREQ"]) != bands:
                raise ValueError(
                    f"{self._path} has {bands} IFs, but its FQ table has another number"
                )
            offsets += setup["IF FREQ"]
            # The table's widths are single precision, so the header's is kept where they agree.
            falling = (setup["CH WIDTH"] < 0) | (setup["SIDEBAND"] < 0) & (step < 0)
            tabled = np.abs(setup["CH WIDTH"]) * np.where(falling, -1, 1)
            widths = np.where(np.isclose(tabled, step, rtol=1e-6), widths, tabled)
        elif bands > 1 or len(setups):
            raise ValueError(
                f"{self._path} lacks the FQ table entry that gives its IFs' frequencies"
            )
        if source is not None and "FREQOFF" in source.array.names:
            offsets += source["FREQOFF"]
        freq_hz = (first + offsets[:, None] + widths[:, None] * pixels).ravel()
        return freq_hz, np.abs(widths).repeat(len(pixels))

    def _axis(self, name: str, unit: str = "") -> tuple[float, float, Array]:
        """The reference value, the step, and each pixel's distance from the reference."""
        header = self._header
        i = self._axes[name]
        scale = units.factor(header.get(f"CUNIT{i}"), unit, f"the {name} axis") if unit else 1.0
        pixels = np.arange(1, header[f"NAXIS{i}"] + 1) - header.get(f"CRPIX{i}", 1.0)
        return scale * header[f"CRVAL{i}"], scale * header.get(f"CDELT{i}", 1.0), pixels
