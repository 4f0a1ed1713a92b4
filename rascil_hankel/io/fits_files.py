"""Opening and writing FITS files safely."""

import os
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def open_fits(path: Path) -> Iterator[Any]:
    """Read-only. A truncated file, for which astropy only warns, is an error."""
    from astropy.io import fits

    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            hdus = fits.open(path, lazy_load_hdus=False)
        except (OSError, ValueError, KeyError, TypeError, fits.VerifyError) as error:
            raise OSError(f"{path} is not a whole FITS file: {str(error).split('.')[0]}") from None
        with hdus:
            if _is_truncated(path, hdus):
                raise OSError(f"{path} is truncated: it is shorter than its header says")
            yield hdus


def _is_truncated(path: Path, hdus: Any) -> bool:
    """In the last unit's data, or in the header of one after it, which astropy passes over."""
    last = hdus.fileinfo(len(hdus) - 1)
    if last["file"].compression:
        return False
    with path.open("rb") as file:
        file.seek(last["datLoc"] + last["datSpan"])
        another_begins = file.read(1) == b"X"
    return another_begins or last["datLoc"] + hdus[-1].size > path.stat().st_size


def check_writable(path: Path, overwrite: bool) -> None:
    """Before the work, so that none of it is wasted."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists: pass --overwrite to replace it")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"the folder {path.parent} is not writable")


@contextmanager
def whole_or_nothing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yields a name to write to, which becomes `path` only if the writing succeeds."""
    check_writable(path, overwrite)
    partial = path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    try:
        yield partial
        check_writable(path, overwrite)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
