"""The TOML file of settings."""

import codecs
import os
import sys
from pathlib import Path
from typing import Any

from rascil_hankel.settings import check_each

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

ENVIRONMENT_VARIABLE = "RASCIL_HANKEL_CONFIG"
_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_config(path: str | os.PathLike[str] | None = None) -> dict[str, Any]:
    """The settings in `path`, else in the file that RASCIL_HANKEL_CONFIG names, else none."""
    source = "" if path else f", which {ENVIRONMENT_VARIABLE} names,"
    path = path or os.environ.get(ENVIRONMENT_VARIABLE)
    if not path:
        return {}
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(f"the configuration file {file}{source} does not exist")
    try:
        values = tomllib.loads(_decode(file.read_bytes()))
        for name, value in values.items():
            if isinstance(value, dict):
                raise ValueError(f"settings stand at the top of the file, not under [{name}]")
        check_each(values)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{file} is not valid TOML: {error}") from None
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    return values


def _decode(content: bytes) -> str:
    encoding = next((name for marks, name in _MARKS if content.startswith(marks)), "utf-8-sig")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        raise ValueError(f"byte {error.start} is not {error.encoding}: save it as UTF-8") from None
    if "\0" in text:
        raise ValueError("it is binary, or UTF-16 with no byte order mark: save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
