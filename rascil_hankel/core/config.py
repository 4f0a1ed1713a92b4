"""The TOML file of settings."""

import os
import sys
from pathlib import Path
from typing import Any

from rascil_hankel.core.settings import check_each
from rascil_hankel.core.variables import ENVIRONMENT_VARIABLE, given_to_run

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_MOST_BYTES, _LONGEST_SETTING = 1 << 20, 1000


def read_config(path: str | os.PathLike[str] | None = None) -> dict[str, Any]:
    """The settings in `path`, else in the file that RASCIL_HANKEL_CONFIG names, else none."""
    if path:
        return _read_file(path, "")
    named = os.environ.get(ENVIRONMENT_VARIABLE)
    values = _read_file(named, f", which {ENVIRONMENT_VARIABLE} names,") if named else {}
    return values | given_to_run()


def _read_file(path: str | os.PathLike[str], source: str) -> dict[str, Any]:
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(f"the configuration file {file}{source} does not exist")
    try:
        values = tomllib.loads(_read(file))
        for name, value in values.items():
            if isinstance(value, dict):
                raise ValueError(f"settings stand at the top of the file, not under [{name}]")
        check_each(values)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{file} is not valid TOML: {error}") from None
    except RecursionError:
        raise ValueError(f"{file} nests too deeply: each setting is one plain value") from None
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    return values


def _read(file: Path) -> str:
    """Within bounds, since the parser's time grows with the square of a line's length."""
    with file.open("rb") as stream:
        content = stream.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise ValueError("it is over a megabyte, too large for a file of settings")
    text = _decode(content)
    for number, line in enumerate(text.split("\n"), 1):
        if len(line.partition("#")[0].strip()) > _LONGEST_SETTING:
            raise ValueError(f"line {number} is too long to be a setting")
    return text


def _decode(content: bytes) -> str:
    text = content.decode("utf-8-sig", "replace")
    if "\0" in text:
        raise ValueError("it is binary, or UTF-16: save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
