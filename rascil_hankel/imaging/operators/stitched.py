"""Data whose operators make mosaics, as whole images of flat noise."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.effects.response import Response, inverse
from rascil_hankel.imaging.operators.batch import PlaneImages
from rascil_hankel.imaging.operators.data import Data, Planes
from rascil_hankel.imaging.reading.job import Job

_SINGULAR = 1e-6


class StitchedData:
    """A `Data`. With m, a facet's mean M^H M, and g^2, that of Stokes I, its image is g D / m.

    A model in those units is g times the true one.
    """

    def __init__(self, job: Job, data: Data) -> None:
        self._job = job
        self._data = data
        self._gains: dict[int, Array] = {}  # by plane: each facet's g
        self._matrices: dict[int, Array] = {}  # and its g / m

    def dirty(self) -> Planes:
        for plane, images in self._data.dirty():
            yield plane, self._whole(plane, images) if images.means else images
            del images  # or they would stay while the next are made

    def normal(self, models: Mapping[int, Array], pols: Any) -> Planes:
        if not (facets := self._job.effects.facets):
            yield from self._data.normal(models, pols)
            return
        with Team(self._job.threads) as team:

            def cut(plane: int) -> Array:
                return facets.mosaic.cut(models[plane], inverse(self._gains[plane]), team)

            mosaics = _OnDemand(list(models), cut)
            for plane, images in self._data.normal(mosaics, pols):
                if images.means:
                    matrices = self._matrices[plane][:, pols][:, :, pols]
                    images.means["dirty"] = facets.mosaic.stitched(
                        images.means["dirty"], matrices, team
                    )
                yield plane, images
                del images

    def release(self, planes: Collection[int]) -> None:
        self._data.release(planes)

    def _whole(self, plane: int, images: PlaneImages) -> PlaneImages:
        effects = self._job.effects
        means = images.means
        with Team(self._job.threads) as team:
            if effects.facets:
                self._note_gains(plane, np.moveaxis(means.pop("squared gains"), 2, 0), images)
                matrices = self._matrices[plane]
                means["dirty"] = effects.facets.mosaic.stitched(means["dirty"], matrices, team)
            if effects.cells:
                means["cell-psfs"] = self._cell_psfs(means["cell-psfs"], team)
        beam = means.pop("beam")[0] if effects.beam_nodes else None
        return replace(images, response=Response(self._gains.get(plane), beam))

    def _note_gains(self, plane: int, squares: Array, images: PlaneImages) -> None:
        counted = np.flatnonzero(images.weights)
        if self._job.selection.polarisations[counted[0]] == "I":
            counted = counted[:1]
        gains = np.sqrt(squares[:, counted, counted].mean(1))
        self._gains[plane] = gains
        self._matrices[plane] = gains[:, None, None] * np.linalg.pinv(squares, _SINGULAR)

    def _cell_psfs(self, psfs: Array, team: Team) -> Array:
        """An image in which each cell has its own PSF, with a peak of one."""
        assert self._job.effects.cells
        mosaic = self._job.effects.cells.mosaic
        peaks = [box.of(psfs)[:, box.shape[0] // 2, box.shape[1] // 2] for box in mosaic.boxes]
        return mosaic.stitched(psfs, inverse(np.array(peaks))[:, None] * np.eye(len(psfs)), team)


class _OnDemand(Mapping[int, Array]):
    """Arrays that are made as they are asked for, so that only one is held."""

    def __init__(self, keys: list[int], make: Callable[[int], Array]) -> None:
        self._keys = keys
        self._make = make

    def __getitem__(self, key: int) -> Array:
        return self._make(key)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[int]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)
