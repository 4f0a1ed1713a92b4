"""Telling the formats apart."""

from pathlib import Path

from rascil_hankel.io.measurement_set import MeasurementSet
from rascil_hankel.io.observation import Observation
from rascil_hankel.io.uvfits import Uvfits


def open_observation(
    path: Path, field: str | None = None, column: str | None = None
) -> Observation:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    if path.is_dir():
        if not (path / "table.dat").exists():
            raise ValueError(f"{path} is a folder, but not a Measurement Set")
        return MeasurementSet(path, field, column)
    with path.open("rb") as file:
        if file.read(6) != b"SIMPLE":
            raise ValueError(f"{path} is neither a Measurement Set nor uncompressed UVFITS")
    try:
        return Uvfits(path, field, column)
    except KeyError as error:
        raise ValueError(f"{path} is not whole UVFITS: {error.args[0]}") from None
