"""Formats of visibilities that we do not read, each with a way to convert it."""

from pathlib import Path
from typing import Any, NoReturn

_PYUVDATA = "pyuvdata's UVData.from_file and write_ms"
#: By a file that each has in its folder.
_FOLDERS = {
    "visdata": ("a Miriad set", "Miriad's `fits op=uvout`, CASA's importmiriad or pyuvdata"),
    "ASDM.xml": ("an ASDM", "CASA's importasdm"),
    "in_read": ("the SMA's MIR", _PYUVDATA),
}
#: By the name of a FITS table.
_TABLES = {
    "UV_DATA": ("FITS-IDI", "CASA's importfitsidi, or AIPS's FITLD and then FITTP"),
    "AIPS UV": ("AIPS's FITAB, with its visibilities in a table", "AIPS's FITLD and then FITTP"),
}
_HDF5 = b"\x89HDF\r\n\x1a\n"


def refuse_folder(path: Path) -> None:
    for name, (kind, converter) in _FOLDERS.items():
        if (path / name).is_file():
            _refuse(path, kind, converter)


def refuse_file(path: Path) -> None:
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(_HDF5)) == _HDF5:
                _refuse(path, "HDF5, as uvh5 is", _PYUVDATA)


def refuse_fits(path: Path, hdus: Any) -> None:
    for name in (hdu.name for hdu in hdus[1:]):
        if name in _TABLES:
            _refuse(path, *_TABLES[name])


def _refuse(path: Path, kind: str, converter: str) -> NoReturn:
    raise ValueError(f"{path} is {kind}, which we do not read: convert it with {converter}")
