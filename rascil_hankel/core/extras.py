"""Optional dependencies, which fail at the call and not at import."""

import importlib
from typing import Any


def need(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs the extra '{extra}' ({error}): in your clone of rascil-hankel, run "
            f"pip install '.[{extra}]'"
        ) from error
