"""The bar that shows a long stage's progress."""

from typing import Any

from tqdm import tqdm


class _Bar(tqdm):
    monitor_interval = 0  # or a thread would outlive the call


def progress_bar(items: Any, stage: str, **options: Any) -> Any:
    """Shown on a terminal only."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    return _Bar(items, stage, disable=None, leave=False, bar_format=layout, **options)
