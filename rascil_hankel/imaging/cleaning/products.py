"""A clean's images, gathered band by band, and the restored image of the bands' mean."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from rascil_hankel.cleaners.minor.noise import noise_of
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.machine import free_cores
from rascil_hankel.formats.fits_image import SkyImage
from rascil_hankel.formats.outputs import whole_or_nothing
from rascil_hankel.formats.source_list import SourceList, write_source_list
from rascil_hankel.imaging.cleaning.bands import CleanedBand, CleanTask
from rascil_hankel.imaging.cleaning.files import CleanFiles
from rascil_hankel.imaging.cleaning.restoring import restored, restoring_beam
from rascil_hankel.imaging.results import Image
from rascil_hankel.imaging.sinks import Sink, sink_for

_AVERAGED = "model", "residual", "psf"


def save_model(
    files: CleanFiles,
    described: SkyImage,
    provenance: dict[str, Any],
    bands: Iterable[tuple[int, Array]],
    sources: SourceList | None,
) -> None:
    """The model so far and its list, from which a clean that is stopped can go on."""
    with ExitStack() as drafts:
        _draft_sources(drafts, files, sources)
        described = _as_model(described)
        sink = drafts.enter_context(
            sink_for(files.paths["model"], described, provenance, overwrite=True)
        )
        for band, pixels in bands:
            sink.put(band, pixels)
        sink.finish(described, provenance)
        files.claim()
    files.note_saved_model()


class Products:
    """The files get their names when `drafts` closes."""

    def __init__(
        self,
        task: CleanTask,
        files: CleanFiles,
        draft: SkyImage,
        provenance: dict[str, Any],
        drafts: ExitStack,
    ) -> None:
        self._task, self._files, self._drafts = task, files, drafts
        self._sinks = {
            product: self._sink(
                product, _as_model(draft) if product == "model" else draft, provenance
            )
            for product in ("image", *_AVERAGED)
        }
        self._has_mean = len(draft.freq_hz) > 1
        self._weighted_sums: dict[str, Array] = {}

    def add(self, cleaned: CleanedBand) -> None:
        weights = cleaned.facts.weights[:, None, None]
        images = {
            "image": cleaned.restored,
            "model": cleaned.model,
            "residual": cleaned.residual,
            "psf": cleaned.psf,
        }
        for product, pixels in images.items():
            has_blanks = product != "model" and not weights.all()
            self._sinks[product].put(
                cleaned.band, np.where(weights > 0, pixels, np.nan) if has_blanks else pixels
            )
            if self._has_mean and product in _AVERAGED:
                if not self._weighted_sums:
                    self._unit_weight = (
                        weights.max()
                    )  # which keeps the sums within single precision
                term = pixels * (weights / self._unit_weight).astype(pixels.dtype)
                if product in self._weighted_sums:
                    self._weighted_sums[product] += term
                else:
                    self._weighted_sums[product] = term

    def finish(
        self, described: SkyImage, provenance: dict[str, Any], sources: SourceList | None
    ) -> dict[str, Image]:
        images = {
            product: sink.finish(
                _as_model(described) if product == "model" else described, provenance
            )
            for product, sink in self._sinks.items()
        }
        if self._has_mean:
            images["mfs"] = self._mean(described, provenance)
        _draft_sources(self._drafts, self._files, sources)
        self._files.claim()
        return images

    def _mean(self, cube: SkyImage, provenance: dict[str, Any]) -> Image:
        """The means are restored afresh, so that one beam holds for the whole image."""
        assert cube.weights is not None
        task, totals = self._task, cube.weights.sum(0)
        threads, beams = task.job.settings.threads or free_cores(), {}
        pixels = np.full(cube.pixels.shape[1:], np.nan, cube.pixels.dtype)
        noise = np.full((1, len(totals)), np.nan)
        for pol in np.flatnonzero(totals).tolist():
            model, residual, psf = (self._weighted_sums[product][pol] for product in _AVERAGED)
            for image in model, residual, psf:
                image *= self._unit_weight / totals[pol]
            beams[0, pol] = restoring_beam(task.options, psf, task.job.cell_rad)
            pixels[pol] = restored(model, residual, beams[0, pol], task.job.cell_rad, threads)
            noise[0, pol] = self._mean_noise(cube, pol, residual)
        edges_hz = cube.freq_hz + cube.widths_hz * [[-0.5], [0.5]]
        described = replace(
            cube,
            pixels=cube.pixels[:1],
            freq_hz=np.array([np.average(cube.freq_hz, weights=cube.weights.sum(1))]),
            widths_hz=np.array([np.ptp(edges_hz)]),
            beams=beams,
            spans_hz=None,
            weights=totals[None],
            cleaning=cube.cleaning and cube.cleaning._replace(noise=noise),
        )
        sink = self._sink("mfs", described, provenance)
        sink.put(0, pixels)
        return sink.finish(described, provenance)

    @staticmethod
    def _mean_noise(cube: SkyImage, pol: int, residual: Array) -> float:
        """As it is measured or, if some of it has been cleaned, as the bands' own add up to."""
        assert cube.weights is not None and cube.cleaning
        shares = cube.weights[:, pol] / cube.weights[:, pol].sum()
        added = np.linalg.norm(shares * np.nan_to_num(cube.cleaning.noise[:, pol]))
        return max(noise_of(residual).sigma, float(added))

    def _sink(self, product: str, draft: SkyImage, provenance: dict[str, Any]) -> Sink:
        """`CleanFiles.claim` decides whether a file may be replaced."""
        path = self._files.paths.get(product)
        return self._drafts.enter_context(sink_for(path, draft, provenance, overwrite=True))


def _as_model(described: SkyImage) -> SkyImage:
    return replace(described, unit="Jy/pixel", beams=None)


def _draft_sources(drafts: ExitStack, files: CleanFiles, sources: SourceList | None) -> None:
    if sources is not None:
        write_source_list(
            drafts.enter_context(whole_or_nothing(files.paths["sources"], overwrite=True)), sources
        )
