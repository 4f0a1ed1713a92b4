"""A run's stages on a Dask cluster, whose workers read the file."""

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
from rascil_hankel.imaging.dirty import Planes, added, image_parts, weighted
from rascil_hankel.imaging.job import Job, Part
from rascil_hankel.imaging.runners import Merge, Stage, progress_bar
from rascil_hankel.imaging.selection import Tally

_PROBED_BLOCKS = 16
_MOST_SLABS = 8  # each slab's worker skims the same stretch of the file
_TASK_BLOCKS = 256  # what a lost worker must repeat
#: In a task's result, beside the planes' sums.
TALLY = -1


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client, self.workers = client, wait_for_workers(client)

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
            lambda item: self.submit(partial(function, item), *sent), items, len(self.workers)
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
        shares = self.shares(observation, blocks, _TASK_BLOCKS)
        return self.reduce(name, merge, [self.submit(partial(stage, own)) for own in shares])

    def shares(self, observation: Observation, blocks: list[Block], most: int) -> list[list[Block]]:
        """Stretches of the file, in slabs of |w|. There is at least one for each worker."""
        workers = len(self.workers)
        slabs = min(workers, _MOST_SLABS) if observation.skims or len(blocks) < workers else 1
        probed = blocks[:: math.ceil(len(blocks) / _PROBED_BLOCKS)]
        probes = np.concatenate(list(self.map(partial(_probe, observation), probed)))
        stretches = min(len(blocks), max(workers // slabs, math.ceil(len(blocks) / (slabs * most))))
        return [
            [replace(block, w_range_m=w_range) for block in blocks[a:b]]
            for a, b in pairwise(len(blocks) * i // stretches for i in range(stretches + 1))
            for w_range in pairwise(slab_edges(probes, slabs))
        ]

    def image_parts(
        self, job: Job, parts: list[Part], tally: Tally, advance: Callable[[], Any]
    ) -> Planes:
        """A worker takes a whole part or, if they are too few, a share of each."""
        run = partial(self.map_reduce, job.selection.observation)

        def shared(part: Part) -> dict[int, Any]:
            empty = weighted(job, part, run)._replace(blocks=[], fits=False)
            return dict(run("imaging", partial(_image_blocks, job, empty), added, part.blocks))

        many = len(parts) >= len(self.workers) and len(parts) > 1
        results = self.map(partial(_image_part, job), parts) if many else map(shared, parts)
        for part, sums in zip(parts, results, strict=True):
            tally += sums.pop(TALLY)
            for _ in part.blocks:
                advance()
            yield from sorted(sums.items())


def _itself(value: Any) -> Any:
    return value


def _image_part(job: Job, part: Part) -> dict[int, Any]:
    tally = Tally()
    return {**dict(image_parts(job, [part], tally)), TALLY: tally}


def _image_blocks(job: Job, part: Part, blocks: Iterable[Block]) -> dict[int, Any]:
    return _image_part(job, part._replace(blocks=list(blocks)))


def _probe(observation: Observation, block: Block) -> Array:
    return probe_w(observation.read_uvw(block))
