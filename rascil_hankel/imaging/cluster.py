"""A run's stages on a Dask cluster, whose workers read the file. `Cluster` is a `Runner`."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain, cycle, pairwise
from operator import add
from typing import Any

import numpy as np

from rascil_hankel.compiled.threads import in_order
from rascil_hankel.core.arrays import Array
from rascil_hankel.distributed.slabs import probe_w, slab_edges, tree
from rascil_hankel.distributed.waiting import as_finished, result_of, wait_for_workers
from rascil_hankel.formats.observation import Block, Observation
from rascil_hankel.imaging.dirty import FinishedSums, Merge, PartSums, Stage, image_parts, weighted
from rascil_hankel.imaging.gridding import Sum
from rascil_hankel.imaging.job import ImagingJob, Part
from rascil_hankel.imaging.progress import progress_bar
from rascil_hankel.imaging.selection import Tally
from rascil_hankel.imaging.shares import HeldData, Share

_PROBED_BLOCKS = 16
_MOST_SLABS = 8  # each slab's worker skims the same stretch of the file
_TASK_BLOCKS = 256  # what a lost worker must repeat


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client, self.addresses = client, wait_for_workers(client)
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

    def flat_map(
        self, function: Callable[[Any], Iterable[Any]], items: Iterable[Any]
    ) -> Iterator[Any]:
        return chain.from_iterable(self.map(partial(_listed, function), items))

    def reduce(self, name: str, merge: Merge, futures: list[Any]) -> Any:
        result = tree(futures, partial(self.submit, merge))
        # The list is emptied on the way, so that a part is freed as soon as it has been merged.
        list(progress_bar(as_finished(self.client, futures), name, total=len(futures)))
        return result_of(self.client, result)

    def map_reduce(
        self, observation: Observation, name: str, stage: Stage, merge: Merge, blocks: list[Block]
    ) -> Any:
        shares = self.shares(observation, blocks, _TASK_BLOCKS)
        return self.reduce(name, merge, [self.submit(partial(stage, share)) for share in shares])

    def shares(self, observation: Observation, blocks: list[Block], most: int) -> list[list[Block]]:
        """Stretches of the file, in slabs of |w|. There is at least one for each worker."""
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

    def image_parts(
        self, job: ImagingJob, parts: list[Part], tally: Tally, advance: Callable[[], Any]
    ) -> FinishedSums:
        """A worker takes a whole part or, if they are too few, a share of each."""

        def in_shares(part: Part) -> PartSums:
            empty = weighted(job, part, self.map_reduce)._replace(blocks=[], fits=False)
            stage = partial(_image_blocks, job, empty)
            return self.map_reduce(job.selection.observation, "imaging", stage, add, part.blocks)

        are_many = len(parts) >= self.workers and len(parts) > 1
        results = self.map(partial(_image_part, job), parts) if are_many else map(in_shares, parts)
        for part, sums in zip(parts, results, strict=True):
            tally += sums.tally
            for _ in part.blocks:
                advance()
            yield from sorted(sums.planes.items())

    def hold(self, job: ImagingJob, part: Part) -> HeldData:
        return _SharesOnWorkers(self, job, part)


class _SharesOnWorkers:
    """Each worker keeps the plans of some rows, and only images travel."""

    def __init__(self, cluster: Cluster, job: ImagingJob, part: Part) -> None:
        self._cluster = cluster
        part = weighted(job, part, cluster.map_reduce)._replace(fits=False)
        shares = cluster.shares(job.selection.observation, part.blocks, len(part.blocks))
        shares_each = math.ceil(len(shares) / cluster.workers)
        job = replace(job, memory_mb=math.ceil(job.memory_bytes / 2**20 / shares_each))
        self._shares = []
        for blocks, address in zip(shares, cycle(cluster.addresses)):
            place = {"workers": [address], "allow_other_workers": True}  # if that one is lost
            share = cluster.submit(partial(Share, job, part._replace(blocks=blocks)), **place)
            self._shares.append((share, place))

    def dirty(self) -> PartSums:
        return self._summed("imaging", Share.dirty)

    def normal(self, models: Mapping[int, Array]) -> Iterator[tuple[int, Sum]]:
        return iter(self._summed("major cycle", _normal, self._cluster.send(models)).planes.items())

    def _summed(self, name: str, function: Callable[..., PartSums], *values: Any) -> PartSums:
        futures = [
            self._cluster.submit(function, share, *values, **place) for share, place in self._shares
        ]
        return self._cluster.reduce(name, add, futures)


def _itself(value: Any) -> Any:
    return value


def _listed(function: Callable[[Any], Iterable[Any]], item: Any) -> list[Any]:
    return list(function(item))


def _normal(share: Share, models: Mapping[int, Array]) -> PartSums:
    return PartSums(dict(share.normal(models)), Tally())


def _image_part(job: ImagingJob, part: Part) -> PartSums:
    tally = Tally()
    return PartSums(dict(image_parts(job, [part], tally)), tally)


def _image_blocks(job: ImagingJob, part: Part, blocks: Iterable[Block]) -> PartSums:
    return _image_part(job, part._replace(blocks=list(blocks)))


def _probe(observation: Observation, block: Block) -> Array:
    return probe_w(observation.read_uvw(block))
