"""A run's stages on a Dask cluster, whose workers read the file. `Cluster` is a `Runner`."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from rascil_hankel.compiled.threads import in_order
from rascil_hankel.core.arrays import Array
from rascil_hankel.distributed.slabs import probe_w, slab_edges, tree
from rascil_hankel.distributed.waiting import as_finished, result_of, wait_for_workers
from rascil_hankel.formats.observation import Block, Observation
from rascil_hankel.imaging.runners.local import Merge, Stage
from rascil_hankel.imaging.runners.progress import progress_bar

_PROBED_BLOCKS = 16
_MOST_SLABS = 8  # each slab's worker skims the same stretch of the file
_TASK_BLOCKS = 256  # what a lost worker must repeat


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client = client
        self.addresses = wait_for_workers(client)
        self.workers = len(self.addresses)

    def submit(self, function: Callable[..., Any], *values: Any, **options: Any) -> Any:
        with warnings.catch_warnings():
            # Large arguments could be scattered, but would then be lost with their worker.
            warnings.filterwarnings("ignore", "Sending large graph|Large object")
            return self.client.submit(function, *values, pure=False, **options)

    def send(self, value: Any) -> Any:
        # Wrapped, here as elsewhere, so that Dask neither searches it for keys nor hashes it.
        return self.submit(partial(_itself, value))

    def map(
        self, function: Callable[..., Any], items: Iterable[Any], *shared: Any
    ) -> Iterator[Any]:
        """`function(item, *shared)`, in order, with few results waiting."""
        sent = list(map(self.send, shared))
        futures = in_order(
            lambda item: self.submit(partial(function, item), *sent), items, self.workers
        )
        return (result_of(self.client, future) for future in futures)

    def reduce(self, name: str, merge: Merge, futures: list[Any]) -> Any:
        result = tree(futures, partial(self.submit, merge))
        # The list is emptied on the way, so that a part is freed as soon as it has been merged.
        list(progress_bar(as_finished(self.client, futures), name, total=len(futures)))
        return result_of(self.client, result)

    def map_reduce(
        self, observation: Observation, name: str, stage: Stage, merge: Merge, blocks: list[Block]
    ) -> Any:
        runs = self.shared_out(observation, blocks)
        return self.reduce(name, merge, [self.submit(partial(stage, run)) for run in runs])

    def shared_out(
        self, observation: Observation, blocks: list[Block], are_kept: bool = False
    ) -> list[list[Block]]:
        """Runs of the blocks, in slabs of |w|: one for each worker, or more unless `are_kept`."""
        if not blocks:
            return [[]]
        most = len(blocks) if are_kept else _TASK_BLOCKS
        workers = self.workers
        slabs = min(workers, _MOST_SLABS) if observation.skims or len(blocks) < workers else 1
        probed = blocks[:: math.ceil(len(blocks) / _PROBED_BLOCKS)]
        probes = np.concatenate(list(self.map(partial(_probe, observation), probed)))
        stretches = min(len(blocks), max(workers // slabs, math.ceil(len(blocks) / (slabs * most))))
        return [
            [replace(block, w_range_m=w_range) for block in blocks[a:b]]
            for a, b in pairwise(len(blocks) * i // stretches for i in range(stretches + 1))
            for w_range in pairwise(slab_edges(probes, slabs))
        ]


def _itself(value: Any) -> Any:
    return value


def _probe(observation: Observation, block: Block) -> Array:
    return probe_w(observation.read_uvw(block))
