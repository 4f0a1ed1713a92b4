"""Telling the formats apart."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from rascil_hankel.formats import foreign
from rascil_hankel.formats.fits.files import is_fits
from rascil_hankel.formats.ms.reader import MeasurementSet
from rascil_hankel.formats.msv4.reader import ProcessingSet, is_zarr
from rascil_hankel.formats.observation import Observation, SeveralFieldsError
from rascil_hankel.formats.several import check_direction
from rascil_hankel.formats.uvfits.reader import Uvfits

_COARSEST_PIXEL_RAD = 0.02


def open_fields(
    paths: list[Path],
    field: str | None,
    column: str | None = None,
    weight_column: str | None = None,
    pixel_rad: float | None = None,
) -> list[Observation]:
    """Each chosen field of each file. The first that lies elsewhere stops the reading."""

    def fields_of(path: Path) -> Iterator[Observation]:
        try:
            yield open_observation(path, field, column, weight_column)
        except SeveralFieldsError as several:
            for number in several.fields:
                yield open_observation(path, str(number), column, weight_column)

    opened: list[Observation] = []
    for path in paths:
        if any(path.resolve() == earlier.path for earlier in opened):
            raise ValueError(f"{path.resolve()} is given twice")
        for observation in fields_of(path):
            observation.windows = [replace(w, file=len(opened)) for w in observation.windows]
            opened.append(observation)
            check_direction(opened[0], observation, pixel_rad or _COARSEST_PIXEL_RAD)
    return opened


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
            foreign.refuse_folder(path)
            raise ValueError(
                f"{path} is a folder, but not a Measurement Set or an MSv4 processing set"
            )
        return MeasurementSet(path, field, column, weight_column)
    if not (path.is_file() and is_fits(path)):
        foreign.refuse_file(path)
        raise ValueError(f"{path} is neither a Measurement Set nor UVFITS, plain or gzipped")
    return Uvfits(path, field, column, weight_column)
