"""Running a stage over a file's blocks on a Dask cluster, whose workers read the file."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.distributed.slabs import probe_w, slab_edges, tree
from rascil_hankel.distributed.waiting import as_finished, result_of, wait_for_workers
from rascil_hankel.formats.observation import Block, Observation
from rascil_hankel.imaging.dirty import MapReduce
from rascil_hankel.imaging.runners import Stage, blocks_of, progress_bar
from rascil_hankel.imaging.selection import Selection

_PROBED_BLOCKS = 16
_MOST_SLABS = 8  # each slab's worker skims the same stretch of the file
_TASK_BLOCKS = 256  # what a lost worker must repeat


def on_cluster(selection: Selection, client: Any) -> MapReduce:
    blocks, workers = blocks_of(selection), len(wait_for_workers(client))
    skimming = selection.observation.skims or len(blocks) < workers
    slabs = min(workers, _MOST_SLABS) if skimming else 1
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
