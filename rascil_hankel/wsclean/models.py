"""The models in WSClean's files, which the sets and the flags place, whatever their headers say."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.pixel_grid import PixelGrid
from rascil_hankel.formats.fits.files import open_fits
from rascil_hankel.imaging.effects.placing import facets_on
from rascil_hankel.imaging.operators.band_model import BandModel
from rascil_hankel.imaging.operators.projection import Projection
from rascil_hankel.imaging.reading.inputs import Input
from rascil_hankel.wsclean.names import Names


class ModelFiles:
    """A file for each interval, band and polarisation, all on the same pixels."""

    def __init__(self, names: Names, source: Input, kind: str) -> None:
        self._kind = kind
        self._names = names
        self._source = source
        paths = list(self._paths())
        self.grid = PixelGrid(*_pixels_of(paths[0]), source.centre)
        for path in paths[1:]:
            shape, cell_rad = _pixels_of(path)
            if shape != self.grid.shape or not np.allclose(cell_rad, self.grid.cell_rad, 1e-7, 0):
                raise ValueError(f"{paths[0]} and {path} have different pixels")

    def load(self, interval: int, band: int, polarisation: str) -> Array:
        path = self._names.of(self._kind, interval, band, polarisation)
        with open_fits(path) as hdus:
            pixels = np.array(hdus[0].data, np.float32).reshape(self.grid.shape[::-1])
        if not np.isfinite([pixels.min(), pixels.max()]).all():
            raise ValueError(f"the model {path} holds NaN or infinity: set its blanks to zero")
        return pixels

    def model(self) -> BandModel:
        source = self._source
        facets = facets_on(self.grid, source.instrument, source.coupling, feather=0)
        projection = Projection(self.grid, facets, source.options.settings)
        return BandModel(source.selection, projection, self.load)

    def _paths(self) -> Iterator[Path]:
        selection = self._source.selection
        for interval, band in np.ndindex(selection.intervals, selection.bands):
            for name in selection.polarisations:
                yield self._names.of(self._kind, interval, band, name)


def _pixels_of(path: Path) -> tuple[tuple[int, int], tuple[float, float]]:
    """The width and the height, and the pixel's size along each."""
    with open_fits(path) as hdus:
        shape = hdus[0].shape
        if len(shape) < 2 or math.prod(shape[:-2]) > 1:
            raise ValueError(f"the model {path} is not an image of one plane")
        east_deg, north_deg = (hdus[0].header[key] for key in ("CDELT1", "CDELT2"))
    if not east_deg < 0 < north_deg:
        raise ValueError(f"the model {path} must have east to the left, and north up")
    return (shape[-1], shape[-2]), (math.radians(-east_deg), math.radians(north_deg))
