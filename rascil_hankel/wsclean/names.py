"""WSClean's names: PREFIX[-tINTERVAL][-dCELL][-BAND or -MFS][-POLARISATION]-KIND.fits."""

from pathlib import Path
from typing import NamedTuple


class Names(NamedTuple):
    prefix: str
    intervals: int
    bands: int
    polarisations: int

    def of(
        self, kind: str, interval: int, band: int | None, polarisation: str, cell: int | None = None
    ) -> Path:
        """A part stands only where the run has several. PSFs and beams have no polarisation."""
        parts = [self.prefix]
        if self.intervals > 1:
            parts.append(f"t{interval:04}")
        if cell is not None:
            parts.append(f"d{cell:04}")
        if self.bands > 1:
            parts.append("MFS" if band is None else f"{band:04}")
        if self.polarisations > 1 and kind != "psf" and not kind.startswith("beam"):
            parts.append(polarisation)
        return Path("-".join([*parts, f"{kind}.fits"]))

    def single(self, ending: str) -> Path:
        """The name of a file that the whole run has once."""
        return Path(f"{self.prefix}-{ending}")
