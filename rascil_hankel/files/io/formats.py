"""Telling the formats apart."""

from pathlib import Path

from rascil_hankel.files.io.fits_files import is_fits
from rascil_hankel.files.io.measurement_set import MeasurementSet
from rascil_hankel.files.io.msv4 import ProcessingSet, is_zarr
from rascil_hankel.files.io.observation import Observation
from rascil_hankel.files.io.several import Several
from rascil_hankel.files.io.uvfits import Uvfits


def open_several(
    paths: list[Path], field: str | None, column: str | None, weight_column: str | None
) -> Observation:
    files = [open_observation(path, field, column, weight_column) for path in paths]
    return files[0] if len(files) == 1 else Several(files)


def open_observation(
    path: Path,
    field: str | None = None,
    column: str | None = None,
    weight_column: str | None = None,
) -> Observation:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    if path.is_dir():
        if is_zarr(path):
            return ProcessingSet(path, field, column, weight_column)
        if not (path / "table.dat").exists():
            raise ValueError(
                f"{path} is a folder, but not a Measurement Set or an MSv4 processing set"
            )
        return MeasurementSet(path, field, column, weight_column)
    if not (path.is_file() and is_fits(path)):
        raise ValueError(f"{path} is neither a Measurement Set nor UVFITS, plain or gzipped")
    return Uvfits(path, field, column, weight_column)
