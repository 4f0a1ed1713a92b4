"""A part's data on a Dask cluster: workers keep the operators of their rows, and images travel."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import Any

from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.operators.batch import PlaneImages
from rascil_hankel.imaging.operators.data import LocalData, Planes
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.reading.parts import Part
from rascil_hankel.imaging.weighting.factors import added


class SpreadData:
    def __init__(self, job: Job, part: Part, cluster: Any) -> None:
        """The part must have its factors, since no worker will see all of a plane."""
        self._cluster = cluster
        runs = cluster.shared_out(job.selection.observation, part.blocks, job.is_cleaned)
        if job.is_cleaned:
            runs_each = math.ceil(len(runs) / cluster.workers)
            job = replace(job, memory_mb=math.ceil(job.memory_bytes / 2**20 / runs_each))
        self._held = []
        for blocks, address in zip(runs, cycle(cluster.addresses)):
            place = {"workers": [address], "allow_other_workers": True}  # if that one is lost
            make = partial(LocalData, job, part._replace(blocks=blocks, fits=False))
            self._held.append((cluster.submit(make, **place), place))

    def dirty(self) -> Planes:
        return self._summed("imaging", _dirty)

    def normal(self, models: Mapping[int, Array], pols: Any) -> Planes:
        return self._summed("major cycle", _normal, self._cluster.send(dict(models)), pols)

    def release(self, planes: Collection[int]) -> None:
        """The workers' memory is freed with this object, and restoring does not need it."""

    def _summed(self, name: str, function: Callable[..., Any], *values: Any) -> Planes:
        submit = self._cluster.submit
        futures = [submit(function, data, *values, **place) for data, place in self._held]
        sums = self._cluster.reduce(name, added, futures)
        return ((plane, sums.pop(plane)) for plane in sorted(sums))


def _dirty(data: LocalData) -> dict[int, PlaneImages]:
    return dict(data.dirty())


def _normal(data: LocalData, models: Mapping[int, Array], pols: Any) -> dict[int, PlaneImages]:
    return dict(data.normal(models, pols))
