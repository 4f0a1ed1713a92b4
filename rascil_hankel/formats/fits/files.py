"""Opening FITS files safely."""

import gzip
import os
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rascil_hankel.formats.faults import naming_faults


@contextmanager
def open_fits(path: Path) -> Iterator[Any]:
    """Read-only. A truncated file, for which astropy only warns, is an error."""
    from astropy.io import fits

    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            with fits.open(path, lazy_load_hdus=False, disable_image_compression=True) as stored:
                truncated = _is_truncated(path, stored)
        except (EOFError, zlib.error):
            truncated = True
        except (OSError, ValueError, KeyError, TypeError, fits.VerifyError) as error:
            raise OSError(f"{path} is not a whole FITS file: {str(error).split('.')[0]}") from None
        if truncated:
            raise OSError(f"{path} is truncated: it is shorter than its header says")
        with fits.open(path, lazy_load_hdus=False) as hdus, naming_faults(path, fits.VerifyError):
            yield hdus


def image_unit(hdus: Any, name: str) -> Any:
    for hdu in hdus:
        if hdu.is_image and hdu.data is not None and hdu.data.ndim >= 2:
            return hdu
    raise ValueError(f"{name} holds no image")


def wcs_of(header: Any, name: str) -> Any:
    from astropy.wcs import WCS  # slow to import

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the spellings that it mends
        try:
            wcs = WCS(header)
            wcs.wcs.set()
        except (ValueError, MemoryError) as error:
            cause = str(error).splitlines()[-1]
            raise ValueError(f"{name} has invalid coordinates: {cause}") from None
    return wcs


def is_fits(path: Path) -> bool:
    """Whether it is FITS, or too damaged to tell, which `open_fits` will explain."""
    try:
        with open_bytes(path) as file:
            return bool(file.read(6) == b"SIMPLE")
    except (EOFError, zlib.error, gzip.BadGzipFile):
        return True


def open_bytes(path: Path) -> Any:
    """The file's bytes, decompressed if it is gzipped."""
    with path.open("rb") as file:
        gzipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if gzipped else path.open("rb")


def _is_truncated(path: Path, hdus: Any) -> bool:
    """Whether the file ends within its last data or a later header. astropy opens such a file."""
    last = hdus.fileinfo(len(hdus) - 1)
    if last["file"].compression not in (None, "gzip"):
        return False
    with open_bytes(path) as file:
        file.seek(last["datLoc"] + last["datSpan"])
        another_begins = file.read(1) == b"X"
        return another_begins or last["datLoc"] + hdus[-1].size > file.seek(0, os.SEEK_END)
