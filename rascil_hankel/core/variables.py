"""The environment variables that carry settings. A swapped program imports this before NumPy."""

import json
import os
from typing import Any

ENVIRONMENT_VARIABLE = "RASCIL_HANKEL_CONFIG"
#: The settings that `rascil-hankel run` was given, as JSON.
FLAGS_VARIABLE = "RASCIL_HANKEL_FLAGS"
CACHE_VARIABLE = "RASCIL_HANKEL_CACHE_MB"


def given_to_run() -> dict[str, Any]:
    """The settings of the `rascil-hankel run` that has started this program, if one has."""
    return dict(json.loads(os.environ.get(FLAGS_VARIABLE) or "{}"))
