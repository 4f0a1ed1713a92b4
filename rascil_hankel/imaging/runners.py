"""Where the stages of a run are carried out. Here; or on Dask, by `cluster`."""

from collections.abc import Callable, Iterable
from typing import Any

from tqdm import tqdm

from rascil_hankel.formats.observation import Block

Stage = Callable[[Iterable[Block]], Any]
Merge = Callable[[Any, Any], Any]
#: Given a stage's name, the stage, how to merge two of its results, and blocks: the merged result.
MapReduce = Callable[[str, Stage, Merge, list[Block]], Any]


def progress_bar(items: Any, stage: str, **options: Any) -> Any:
    """Shown on a terminal only."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    return tqdm(items, stage, disable=None, leave=False, bar_format=layout, **options)


def serially(name: str, stage: Stage, _: Merge, blocks: list[Block]) -> Any:
    return stage(progress_bar(blocks, name))
