"""Running a stage over a file's blocks, in this process."""

from collections.abc import Callable, Iterable
from typing import Any

from tqdm import tqdm

from rascil_hankel.formats.observation import Block
from rascil_hankel.imaging.dirty import MapReduce
from rascil_hankel.imaging.selection import Selection

_BLOCK_SAMPLES = 1 << 18

Stage = Callable[[Iterable[Block]], Any]


def progress_bar(items: Any, stage: str, **options: Any) -> Any:
    """Shown on a terminal only."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    return tqdm(items, stage, disable=None, leave=False, bar_format=layout, **options)


def blocks_of(selection: Selection) -> list[Block]:
    return selection.blocks(_BLOCK_SAMPLES)


def serial(selection: Selection) -> MapReduce:
    def run(name: str, stage: Stage, _: Any) -> Any:
        blocks = blocks_of(selection)
        # The last step is the batch that is still waiting when the last block has been read.
        with progress_bar(None, name, total=len(blocks) + 1) as bar:
            return stage(block for block in blocks if bar.update() or True)

    return run
