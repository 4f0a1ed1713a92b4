"""The data as major cycles need them: each batch's plan and weights, without its visibilities."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Protocol

from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.batches import Batch
from rascil_hankel.imaging.dirty import PartSums, image_parts, summed
from rascil_hankel.imaging.gridding import Gridding, Sum
from rascil_hankel.imaging.job import ImagingJob, Part
from rascil_hankel.imaging.progress import progress_bar
from rascil_hankel.imaging.selection import Tally


class HeldData(Protocol):
    def dirty(self) -> PartSums:
        """Each plane's dirty images and PSFs. It is called once, and first."""

    def normal(self, models: Mapping[int, Array]) -> Iterator[tuple[int, Sum]]:
        """Each plane's dirty images of its model [polarisation, y, x], in place of the data."""


class WholeBatch:
    """A plane whose samples are all in one batch."""

    def __init__(self, job: ImagingJob, batch: Batch) -> None:
        self._gridding = Gridding(job, batch)

    def dirty(self) -> PartSums:
        return PartSums({self._gridding.plane: self._gridding.invert()}, Tally())

    def normal(self, models: Mapping[int, Array]) -> Iterator[tuple[int, Sum]]:
        yield self._gridding.plane, self._gridding.normal(models)


class Share:
    """Some of the blocks. If their plans do not fit in memory, every cycle reads them again."""

    def __init__(self, job: ImagingJob, part: Part) -> None:
        self._job, self._part = job, part
        self._kept: list[Gridding] | None = None

    def __reduce__(self) -> Any:
        """Plans never travel."""
        return Share, (self._job, self._part)

    def dirty(self) -> PartSums:
        tally = Tally()
        with progress_bar(None, "imaging", total=len(self._part.blocks) + 1) as bar:
            return PartSums(dict(self._read(self._job, Gridding.invert, tally, bar.update)), tally)

    def normal(self, models: Mapping[int, Array]) -> Iterator[tuple[int, Sum]]:
        if self._kept is None:
            job = replace(self._job, psf=False)
            return self._read(job, lambda gridding: gridding.normal(models), Tally(), lambda: None)
        return summed((kept.plane, kept.is_last, kept.normal(models)) for kept in self._kept)

    def _read(
        self,
        job: ImagingJob,
        work: Callable[[Gridding], Sum],
        tally: Tally,
        advance: Callable[[], Any],
    ) -> Iterator[tuple[int, Sum]]:
        kept: list[Gridding] = []
        free_bytes = job.memory_bytes

        def work_and_keep(gridding: Gridding) -> Sum:
            nonlocal free_bytes
            total = work(gridding)
            free_bytes -= gridding.nbytes
            if free_bytes >= 0:
                kept.append(gridding)
            else:
                kept.clear()
            return total

        yield from image_parts(job, [self._part], tally, advance, work_and_keep, side_by_side=False)
        self._kept = kept if free_bytes >= 0 else None
