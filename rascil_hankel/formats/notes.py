"""What writers note about their data, beside the standard columns and axes."""

from pathlib import Path
from typing import Any

import numpy as np

_ALIGNED_DEG = 0.01


def sums_hands(convention: Any, path: Path) -> bool:
    """Whether I = XX + YY, by pyuvdata's word for it. Everywhere else I is their mean."""
    word = str(convention or "avg").strip().lower()
    if word not in ("sum", "avg"):
        raise ValueError(f"{path} has the polarisation convention {word!r}, not sum or avg")
    return word == "sum"


def feed_note(x_orientation: Any, first_angles_deg: Any) -> str:
    """How the feeds differ from the IAU's, whose first points north; empty if they do not."""
    if str(x_orientation or "").strip().lower() in ("east", "e", "ew"):
        return "the X feeds point east"
    angles = np.ravel(first_angles_deg).astype(float)
    turned = angles[np.abs((angles + 90) % 180 - 90) > _ALIGNED_DEG]
    return f"the feeds are turned by {turned[0]:.4g} degrees" if len(turned) else ""


def first_line_hz(rest_frequencies: Any) -> float:
    """Writers fill in zeros where there is no line."""
    return next((float(hz) for hz in np.ravel(rest_frequencies) if 0 < hz < np.inf), 0.0)
