"""Some planes' data as a solver needs them: their dirty images, and the images of a model."""

from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from functools import partial
from typing import Any, Protocol

from rascil_hankel.compiled.threads import mapped
from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.operators.batch import PlaneImages, WeightedBatch
from rascil_hankel.imaging.reading.batches import Batch, read_batches
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.reading.parts import Part

Planes = Iterator[tuple[int, PlaneImages]]
Result = tuple[WeightedBatch, PlaneImages]
Work = Callable[[WeightedBatch], PlaneImages]


class Data(Protocol):
    def dirty(self) -> Planes:
        """Each plane's dirty images and PSFs, in order. It is called once, and first."""

    def normal(self, models: Mapping[int, Array], pols: Any) -> Planes:
        """These planes' dirty images of their models [polarisation, y, x], in place of the data.

        The models, and so the images, are of the polarisations that the index `pols` takes.
        """

    def release(self, planes: Collection[int]) -> None:
        """Free what was kept for these planes' major cycles, which are over."""


class LocalData:
    """Whole batches that are in memory, or a part that is to be read.

    A clean keeps their operators and weights. If those of a part do not fit in memory, every cycle
    reads it again.
    """

    def __init__(self, job: Job, source: list[Batch] | Part) -> None:
        self._job = job
        self._source = source
        self._kept: list[WeightedBatch] = []
        self._kept_bytes = 0
        self._may_keep = job.is_cleaned

    def __reduce__(self) -> Any:
        """Operators never travel."""
        return LocalData, (self._job, self._source)

    def dirty(self) -> Planes:
        return self._pass(WeightedBatch.dirty)

    def normal(self, models: Mapping[int, Array], pols: Any) -> Planes:
        def work(batch: WeightedBatch) -> PlaneImages:
            return batch.normal(models[batch.plane], pols)

        if not self._kept:
            return self._pass(work, lambda batch: batch.plane in models)
        wanted = [batch for batch in self._kept if batch.plane in models]
        return _summed((batch, work(batch)) for batch in wanted)

    def release(self, planes: Collection[int]) -> None:
        self._kept = [batch for batch in self._kept if batch.plane not in planes]

    def _pass(self, work: Work, is_wanted: Callable[[Batch], bool] = lambda _: True) -> Planes:
        self._kept = []  # since Dask may repeat a pass that has failed
        self._kept_bytes = 0
        job = self._job
        at_once = 1
        if isinstance(self._source, Part) and not job.is_cleaned:
            at_once, job = job.side_by_side(len(self._source.planes))

        def with_images(batch: WeightedBatch) -> Result:
            return batch, work(batch)

        weigh = partial(WeightedBatch, job)
        with closing(self._batches()) as batches:
            wanted = filter(is_wanted, batches)
            results: Iterator[Result]
            if isinstance(self._source, Part):
                results = mapped(lambda batch: with_images(weigh(batch)), wanted, at_once)
            else:  # all are in memory, so their plans are made side by side
                results = map(with_images, mapped(weigh, wanted, min(job.threads, job.group_size)))
            yield from _summed(map(self._keep, results))

    def _batches(self) -> Generator[Batch, None, None]:
        if isinstance(self._source, Part):
            yield from read_batches(self._job, [self._source])
        else:
            while self._source:
                yield self._source.pop(0)

    def _keep(self, result: Result) -> Result:
        """Keep its batch, until it is plain that those of the whole part will not fit."""
        if self._may_keep:
            batch, _ = result
            self._kept.append(batch)
            self._kept_bytes += batch.nbytes
            is_over = self._kept_bytes > batch.share_read * self._job.memory_bytes
            if is_over and isinstance(self._source, Part):
                self._kept.clear()
                self._may_keep = False
        return result


def _summed(results: Iterable[Result]) -> Planes:
    """Each plane's sum, as soon as its last batch has come."""
    unfinished: dict[int, PlaneImages] = {}
    for batch, images in results:
        plane = batch.plane
        is_last = batch.is_last
        unfinished[plane] = unfinished[plane] + images if plane in unfinished else images
        del batch, images  # or they would stay while the next are made
        if is_last:
            yield plane, unfinished.pop(plane)
