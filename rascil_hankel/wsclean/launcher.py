"""A script called `wsclean` that starts the stand-in, and the real program behind it."""

import hashlib
import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from rascil_hankel.formats.outputs import whole_or_nothing

#: The first argument of a call that may go to the real program.
OR_REAL = "--or-real"
_START = "#!/bin/sh\n# The stand-in for wsclean, of rascil-hankel.\n"


def install(folder: Path, overwrite: bool = False) -> Path:
    """Write the script. It replaces one of its own kind, and any other only with `overwrite`."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "wsclean"
    if path.is_symlink() and not _is_ours(path):
        raise FileExistsError(f"{path} is a link to another program: remove it first")
    with whole_or_nothing(path, overwrite or _is_ours(path)) as draft:
        draft.write_bytes(os.fsencode(_script()))
        draft.chmod(0o755)
    return path


def kept_folder() -> Path:
    """A folder in the user's cache with the script for this Python, which outlives a `run`."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    digest = hashlib.sha256(os.fsencode(_script())).hexdigest()[:16]
    return install(cache.absolute() / "rascil_hankel" / f"wsclean-{digest}").parent


def real_program() -> tuple[str, dict[str, str]] | None:
    """The first other `wsclean` on the PATH, and an environment in which it cannot find us."""
    search_path = os.pathsep.join(_other_folders())
    program = shutil.which("wsclean", path=search_path) if search_path else None
    if not program:
        return None
    return program, dict(os.environ) | {"PATH": search_path}


def _other_folders() -> Iterator[str]:
    return (folder for folder in os.get_exec_path() if not _is_ours(Path(folder, "wsclean")))


def _script() -> str:
    """A pipeline may have another Python's variables, and modules of its own in its folder."""
    folders = [os.path.abspath(folder) for folder in sys.path[1:]]
    folders.append(str(Path(__file__).parents[2]))
    code = f"import sys; sys.path[:] = {folders!r}; from rascil_hankel.cli.main import main; "
    command = [sys.executable, "-E", "-c", code + "sys.exit(main())", "wsclean", OR_REAL]
    return f'{_START}exec {shlex.join(command)} "$@"\n'


def _is_ours(path: Path) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return file.read(len(_START)) == _START.encode()
