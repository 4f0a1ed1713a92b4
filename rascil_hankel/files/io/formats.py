"""Telling the formats apart."""

from pathlib import Path

from rascil_hankel.files.io.fits_files import is_fits
from rascil_hankel.files.io.measurement_set import MeasurementSet
from rascil_hankel.files.io.observation import Observation
from rascil_hankel.files.io.uvfits import Uvfits


def open_observation(
    path: Path,
    field: str | None = None,
    column: str | None = None,
    weight_column: str | None = None,
) -> Observation:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    if path.is_dir():
        if not (path / "table.dat").exists():
            raise ValueError(f"{path} is a folder, but not a Measurement Set")
        return MeasurementSet(path, field, column, weight_column)
    if not (path.is_file() and is_fits(path)):
        raise ValueError(f"{path} is neither a Measurement Set nor UVFITS, plain or gzipped")
    return Uvfits(path, field, column, weight_column)
