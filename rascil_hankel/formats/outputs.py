"""Writing a file whole or not at all."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_writable(path: Path, overwrite: bool) -> Path:
    """Before the work, so that none of it is wasted. Returns the file behind any symbolic link."""
    target = Path(os.path.realpath(path))
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder")
    if (path.exists() and not path.is_file()) or target.is_symlink():
        raise OSError(f"{path} is a pipe, a device or a loop of links: name a plain file")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists: pass --overwrite to replace it")
    folder = target.parent if path.is_symlink() else path.parent
    if not folder.is_dir():
        raise FileNotFoundError(f"the folder {folder} does not exist")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"the folder {folder} is not writable")
    return target


def require_room(path: Path, needed_bytes: int) -> None:
    """A quota shows only when it is reached."""
    if needed_bytes > (free := shutil.disk_usage(Path(os.path.realpath(path)).parent).free):
        raise OSError(
            f"{path} needs {needed_bytes / 1e6:.3g} MB, but only {free / 1e6:.3g} MB are free"
        )


@contextmanager
def whole_or_nothing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yields a name to write to, which becomes `path` only if the writing succeeds."""
    target = check_writable(path, overwrite)
    partial = target.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    try:
        yield partial
        if check_writable(path, overwrite).exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise OSError(f"{path} could not be written: {error.strerror}") from None
        raise
    finally:
        partial.unlink(missing_ok=True)
