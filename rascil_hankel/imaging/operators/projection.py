"""From a model's pixels to the samples of some rows, through any facets."""

from collections.abc import Callable, Iterable

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.core.machine import free_cores
from rascil_hankel.core.pixel_grid import PixelGrid
from rascil_hankel.core.settings import Settings
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.ms_writing.model_column import ModelRows
from rascil_hankel.imaging.effects.mosaic import NO_FACET
from rascil_hankel.imaging.effects.placing import Facets
from rascil_hankel.imaging.operators import gridded
from rascil_hankel.imaging.operators.factory import make_operator
from rascil_hankel.imaging.operators.protocol import Coordinates

#: From pixels [polarisation, y, x], and any factors on the samples: the samples.
Forward = Callable[[Array, Array | None], Array]


def coordinates_of(rows: ModelRows, freq_hz: Array, used: Array) -> Coordinates:
    return Coordinates(
        uvw_m=rows.uvw_m,
        freq_hz=freq_hz,
        mask=np.broadcast_to(used[:, None], (len(used), len(freq_hz))),
        antennas=rows.antennas,
        times=rows.times,
        origins=(rows.window,),
        flagged=rows.flagged,
    )


class Projection:
    def __init__(self, grid: PixelGrid, facets: Facets | None, settings: Settings) -> None:
        self.grid = grid
        self.facets = facets
        self.settings = settings

    def sampled(self, imaged: tuple[str, ...]) -> tuple[str, ...]:
        """The polarisations of the samples."""
        return self.facets.coupling.sampled if self.facets else imaged

    def beyond_limits(self, rows: ModelRows) -> Array:
        most_per_metre = rows.freq_hz.max() / SPEED_OF_LIGHT_M_S
        return gridded.beyond_limits(self.grid, self.settings, rows.uvw_m, most_per_metre)

    def warn_of_lost_flux(self, images: Iterable[Array]) -> None:
        """`images` are the model's planes [y, x]."""
        if self.facets and not self.facets.mosaic.is_whole:
            is_outside = self.facets.mosaic.labels == NO_FACET
            if count := max(np.count_nonzero(image[is_outside]) for image in images):
                warn("%d pixels of the model lie in no facet, and are not predicted", count)

    def onto(self, rows: ModelRows, freq_hz: Array, used: Array) -> Forward:
        coordinates = coordinates_of(rows, freq_hz, used)
        operator = make_operator(self.grid, self.facets, self.settings, coordinates)

        def forward(pixels: Array, factors: Array | None) -> Array:
            if self.facets:
                mosaic = self.facets.mosaic
                with Team(self.settings.threads or free_cores()) as team:
                    pixels = mosaic.cut(pixels, np.ones(len(mosaic.boxes)), team)
            return operator.forward(pixels, factors)

        return forward
