"""Running a stage over a file's blocks: here, or on a Dask cluster whose workers read the file."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from tqdm import tqdm

from rascil_hankel.arrays import Array
from rascil_hankel.cluster import as_finished, count_workers, result_of
from rascil_hankel.imaging.dirty import MapReduce
from rascil_hankel.imaging.selection import Selection
from rascil_hankel.io.observation import Block, Observation
from rascil_hankel.slabs import probe_w, slab_edges, tree

_BLOCK_SAMPLES = 1 << 19
_PROBED_BLOCKS = 16
_MOST_SLABS = 8  # each slab's worker skims the same stretch of the file
_TASK_BLOCKS = 256  # what a lost worker must repeat

Stage = Callable[[Iterable[Block]], Any]


def progress_bar(items: Any, stage: str, **options: Any) -> Any:
    """Shown on a terminal only."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    return tqdm(items, stage, disable=None, leave=False, bar_format=layout, **options)


def serial(selection: Selection) -> MapReduce:
    def run(name: str, stage: Stage, _: Any) -> Any:
        blocks = selection.blocks(_BLOCK_SAMPLES)
        # The last step is the batch that is still waiting when the last block has been read.
        with progress_bar(None, name, total=len(blocks) + 1) as bar:
            return stage(block for block in blocks if bar.update() or True)

    return run


def on_cluster(selection: Selection, client: Any) -> MapReduce:
    blocks, workers = selection.blocks(_BLOCK_SAMPLES), count_workers(client)
    slabs = min(workers, _MOST_SLABS)
    probed = blocks[:: math.ceil(len(blocks) / _PROBED_BLOCKS)]
    probing = client.map(partial(_probe, selection.observation), probed, pure=False)
    probes = [result_of(client, future) for future in probing]
    stretches = min(
        len(blocks), max(workers // slabs, math.ceil(len(blocks) / (slabs * _TASK_BLOCKS)))
    )
    tasks = [
        tuple(replace(block, w_range_m=w_range) for block in blocks[a:b])
        for a, b in pairwise(len(blocks) * i // stretches for i in range(stretches + 1))
        for w_range in pairwise(slab_edges(np.concatenate(probes), slabs))
    ]

    def run(name: str, stage: Stage, merge: Callable[[Any, Any], Any]) -> Any:
        # Wrapped, so that Dask neither searches the blocks for keys nor hashes them.
        with warnings.catch_warnings():
            # The weighting grid could be scattered, but would then be lost with its worker.
            warnings.filterwarnings("ignore", "Sending large graph|Large object")
            parts = [client.submit(partial(stage, task), pure=False) for task in tasks]
        result = tree(parts, partial(client.submit, merge, pure=False))
        # The list is emptied on the way, so that a part is freed as soon as it has been merged.
        list(progress_bar(as_finished(client, parts), name, total=len(tasks)))
        return result_of(client, result)

    return run


def _probe(observation: Observation, block: Block) -> Array:
    return probe_w(observation.read_uvw(block))
