"""The data as major cycles need them: plans and weights, kept here or on Dask's workers."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import Any

from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.cluster import TALLY
from rascil_hankel.imaging.dirty import added, image_parts, weighted
from rascil_hankel.imaging.gridding import Gridding, Sum
from rascil_hankel.imaging.job import Job, Part, part_of
from rascil_hankel.imaging.runners import progress_bar, serially
from rascil_hankel.imaging.selection import Tally


class Share:
    """Some of the blocks. If their plans do not fit in memory, every cycle reads them again."""

    def __init__(self, job: Job, part: Part) -> None:
        self._job, self._part = job, part
        self._kept: list[Gridding] | None = None

    def __reduce__(self) -> Any:
        """Plans never travel."""
        return Share, (self._job, self._part)

    def dirty(self, advance: Callable[[], Any] = lambda: None) -> dict[int, Any]:
        return self._read(self._job, Gridding.invert, advance)

    def normal(self, model: Array) -> dict[int, Any]:
        def work(gridding: Gridding) -> Sum:
            return gridding.normal(model[gridding.plane])

        if self._kept is None:
            return self._read(replace(self._job, psf=False), work, lambda: None)
        sums: dict[int, Sum] = {}
        for gridding in self._kept:
            sums = added(sums, {gridding.plane: work(gridding)})
        return sums

    def _read(
        self, job: Job, work: Callable[[Gridding], Sum], advance: Callable[[], Any]
    ) -> dict[int, Any]:
        kept: list[Gridding] = []
        tally, room = Tally(), job.memory_bytes

        def keeping(gridding: Gridding) -> Sum:
            nonlocal room
            total = work(gridding)
            room -= gridding.nbytes
            kept[:] = [*kept, gridding] if room >= 0 else []
            return total

        sums = dict(image_parts(job, [self._part], tally, advance, keeping, side_by_side=False))
        self._kept = kept if room >= 0 else None
        return {**sums, TALLY: tally}


class Data:
    """Its methods give each plane's `Sum`."""

    def __init__(self, job: Job, cluster: Any) -> None:
        self._cluster, observation = cluster, job.selection.observation
        self._part = part = part_of(job, job.selection.windows, 1, job.selection.bands)
        if not cluster:
            self._share = Share(job, part if part.fits else weighted(job, part, serially))
            return
        part = weighted(job, part, partial(cluster.map_reduce, observation))._replace(fits=False)
        shares = cluster.shares(observation, part.blocks, len(part.blocks))
        job = replace(
            job,
            memory_mb=math.ceil(
                job.memory_bytes / 2**20 / math.ceil(len(shares) / len(cluster.workers))
            ),
        )
        self._shares = []
        for blocks, worker in zip(shares, cycle(cluster.workers)):
            place = {"workers": [worker], "allow_other_workers": True}  # if that one is lost
            self._shares.append(
                (cluster.submit(partial(Share, job, part._replace(blocks=blocks)), **place), place)
            )

    def dirty(self) -> dict[int, Any]:
        """With the PSF, and with the tally of the reading under `TALLY`."""
        if self._cluster:
            return self._on_workers("imaging", Share.dirty)
        with progress_bar(None, "imaging", total=len(self._part.blocks) + 1) as bar:
            return self._share.dirty(bar.update)

    def normal(self, model: Array) -> dict[int, Any]:
        """Of the model [band, polarisation, y, x] in place of the data."""
        if self._cluster:
            return self._on_workers("major cycle", Share.normal, self._cluster.send(model))
        return self._share.normal(model)

    def _on_workers(self, name: str, method: Callable[..., Any], *values: Any) -> dict[int, Any]:
        futures = [
            self._cluster.submit(method, share, *values, **place) for share, place in self._shares
        ]
        return dict(self._cluster.reduce(name, added, futures))
