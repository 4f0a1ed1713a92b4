"""The visibilities of a source list, in which each source takes the gains of its facet."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.settings import Settings
from rascil_hankel.formats.lists.sources import SourceList
from rascil_hankel.formats.ms_writing.model_column import ModelRows
from rascil_hankel.imaging.effects import polygons
from rascil_hankel.imaging.effects.instrument import Instrument
from rascil_hankel.imaging.operators.fanning import Fanning
from rascil_hankel.imaging.operators.gridded import uvw_for_sources
from rascil_hankel.imaging.operators.projection import coordinates_of
from rascil_hankel.imaging.operators.protocol import Coordinates
from rascil_hankel.sources.predict import predict_sky
from rascil_hankel.sources.sky import Sky

_GAUSSIAN_REACH = 6.0  # in sigmas


class SourceFacets:
    """A source in several polygons goes to the first."""

    def __init__(
        self,
        sources: SourceList,
        instrument: Instrument,
        polarisations: tuple[str, ...],
        settings: Settings,
    ) -> None:
        self._instrument = instrument
        self._settings = settings
        self._planes = len(polarisations)
        self.coupling = instrument.coupling(polarisations)
        l, m, n = instrument.centre.cosines_of(sources.ra_rad, sources.dec_rad)
        is_free = n > 0
        self._lists = []
        directions = []
        for region in instrument.regions:
            vertices = polygons.projected(region, instrument.centre)
            if (is_held := is_free & polygons.holds(vertices, np.column_stack([l, m]))).any():
                is_free &= ~is_held
                self._lists.append(sources.take(is_held))
                middle = instrument.centre.direction_of(*polygons.centroid(vertices))
                directions.append(middle if region.point is None else region.point)
        self._directions = np.reshape(directions, (-1, 2))
        instrument.warn_of_shared_directions(self._directions)
        #: The number of sources above the horizon that no facet holds.
        self.outside = int(is_free.sum())

    def predict(self, rows: ModelRows, used: Array, sky_of: Callable[[SourceList], Sky]) -> Array:
        if not self._lists:
            return np.zeros((len(used), len(rows.freq_hz), 0), np.complex64)
        skies = list(map(sky_of, self._lists))
        fanning = Fanning(
            fields=list(map(_field_around, skies)),
            jones_of=partial(self._instrument.jones, directions=self._directions),
            coupling=self.coupling.tensor,
            coordinates=coordinates_of(rows, rows.freq_hz, used),
            settings=self._settings,
        )
        settings = fanning.node_settings

        def fill(facet: int, nodes: Coordinates, values: Array) -> None:
            values[...] = predict_sky(
                skies[facet],
                uvw_for_sources(nodes.uvw_m, settings),
                freq_hz=nodes.freq_hz,
                epsilon=settings.epsilon,
                threads=settings.threads,
            )

        return fanning.expand(np.ones(len(skies), bool), fill, self._planes, np.complex64)


def _field_around(sky: Sky) -> Geometry:
    low = (sky.lm - _GAUSSIAN_REACH * sky.sigmas).min(0)
    high = (sky.lm + _GAUSSIAN_REACH * sky.sigmas).max(0)
    return Geometry((2, 2), tuple((high - low) / 2), tuple((high + low) / 2))
