"""The skies that can be predicted: images, one for each interval, and source lists."""

from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.pixel_grid import PixelGrid
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.fits.files import is_fits
from rascil_hankel.formats.fits.image import SkyImage
from rascil_hankel.formats.fits.models import check_finite, read_models
from rascil_hankel.formats.lists.sources import joined, read_source_list
from rascil_hankel.formats.ms.reader import MeasurementSet
from rascil_hankel.formats.ms_writing.model_column import ModelRows
from rascil_hankel.imaging.effects.instrument import Instrument
from rascil_hankel.imaging.effects.placing import facets_on
from rascil_hankel.imaging.operators.image_model import ImageModel
from rascil_hankel.imaging.operators.list_model import ListModel
from rascil_hankel.imaging.operators.projection import Projection
from rascil_hankel.imaging.options.definitions import GriddingOptions, PredictOptions
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.reading.selection import Selection

_SPARE_TERMS = 4  # with which a polynomial follows a power law between the bands


class Model(Protocol):
    polarisations: tuple[str, ...]
    shape: tuple[int, int]  # of its images
    is_whole_sky: bool  # whether a Stokes parameter that it lacks is zero, and not just left out

    def check(self, files: list[MeasurementSet]) -> None:
        """Refuse a set that it does not fit."""

    def warn(self, files: list[MeasurementSet]) -> None:
        """Say what is doubtful in its prediction for these sets."""

    def beyond_limits(self, rows: ModelRows) -> Array:
        """The rows that are too long for it."""

    def predict(self, rows: ModelRows, used: Array) -> Array:
        """The visibilities [row, channel, polarisation], which are zero in unused rows.

        It may leave out its last polarisations, if they are zero.
        """


def opened(
    source: list[Path] | SkyImage,
    options: PredictOptions,
    sets: list[MeasurementSet],
    paths: list[Path],
) -> Model:
    """The model of an image in memory, or of some files: FITS images or else source lists."""
    instrument = Instrument(paths, sets, options)
    if isinstance(source, SkyImage):
        check_finite(source, "that is given")
        return _of_image(source, instrument, options)
    if missing := [path for path in source if not path.exists()]:
        raise FileNotFoundError(f"{missing[0]} does not exist")
    if len({path.resolve() for path in source}) < len(source):
        raise ValueError(Message("{model} names a file twice"))
    images = [path for path in source if is_fits(path) or ".fits" in path.name.lower()[-8:]]
    if len(images) == len(source):
        return _of_image(read_models(source), instrument, options)
    if images:
        problem = "{model} takes images or source lists: predict the other kind with {add}"
        raise ValueError(Message(problem))
    if options.fit_spectral_pol:
        problem = "{fit_spectral_pol} is for images: a source list has its own spectra"
        raise ValueError(Message(problem))
    return ListModel(joined([*map(read_source_list, source)]), options.settings, instrument)


def _of_image(image: SkyImage, instrument: Instrument, options: PredictOptions) -> Model:
    height, width = image.pixels.shape[2:]
    grid = PixelGrid((width, height), image.cell_rad, image.centre)
    facets = facets_on(grid, instrument, instrument.coupling(image.polarisations), feather=0)
    return ImageModel(image, Projection(grid, facets, options.settings), options.fit_spectral_pol)


def of_clean(image: SkyImage, job: Job, options: GriddingOptions) -> Model:
    """A clean's model. With a spectral fit, each channel gets the value of its polynomials."""
    assert image.weights is not None and options.rules
    bands = job.selection.bands
    projection = Projection(job.grid, job.effects.facets, job.settings)
    models = {}
    for interval in range(job.selection.intervals):
        planes = slice(interval * bands, (interval + 1) * bands)
        weights = image.weights[planes]
        if weights.any():
            live_bands = int(np.count_nonzero(weights[:, weights.any(0)], axis=0).min())
            terms = options.rules.fit_spectral_pol
            if log_terms := options.rules.fit_spectral_log_pol:
                terms = log_terms + _SPARE_TERMS
            if options.has_gains:  # over each band's own gains, it is no polynomial
                terms = None
            own = replace(image, pixels=image.pixels[planes], weights=weights, intervals_s=None)
            models[interval] = ImageModel(own, projection, terms and min(terms, live_bands))
    if job.selection.intervals == 1:
        return models[0]
    return SeriesModel(models, job.selection)


class SeriesModel:
    """A model for each interval that has data. The rows of any other are zero."""

    is_whole_sky = False

    def __init__(self, models: dict[int, ImageModel], selection: Selection) -> None:
        self._models = models
        self._selection = selection
        first = next(iter(models.values()))
        self.polarisations = first.polarisations
        self.shape = first.shape
        self._first = first

    def check(self, files: list[MeasurementSet]) -> None:
        self._first.check(files)

    def warn(self, files: list[MeasurementSet]) -> None:
        self._first.warn(files)

    def beyond_limits(self, rows: ModelRows) -> Array:
        return self._first.beyond_limits(rows)

    def predict(self, rows: ModelRows, used: Array) -> Array:
        vis = np.zeros((len(used), len(rows.freq_hz), len(self.polarisations)), np.complex64)
        for interval, members in self._selection.intervals_of(rows.times):
            if interval in self._models:
                vis[members] = self._models[interval].predict(rows.only(members), used[members])
        return vis
