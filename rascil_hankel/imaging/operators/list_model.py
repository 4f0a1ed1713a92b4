"""The visibilities of a source list."""

from functools import partial

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.settings import Settings
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.directions import J2000
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.lists.sources import SourceList
from rascil_hankel.formats.ms.reader import MeasurementSet
from rascil_hankel.formats.ms_writing.model_column import ModelRows
from rascil_hankel.imaging.effects.instrument import Instrument
from rascil_hankel.imaging.operators.gridded import uvw_for_sources
from rascil_hankel.imaging.operators.source_facets import SourceFacets
from rascil_hankel.sources.predict import predict_sky
from rascil_hankel.sources.sky import Sky, axes_of

_LONGEST_M = 1e10
_OUTLYING = 1.5  # a flagged row, beside the longest that is not


class ListModel:
    shape: tuple[int, int] = (1, 1)
    is_whole_sky = True

    def __init__(self, sources: SourceList, settings: Settings, instrument: Instrument) -> None:
        if settings.method != "auto":
            raise ValueError(Message("a source list needs {method} auto, not {}", settings.method))
        self._sources = sources
        self._settings = settings
        self._stokes = [0, *(at for at in (1, 2, 3) if sources.stokes_jy[:, at].any())]
        self.polarisations = tuple("IQUV"[at] for at in self._stokes)
        self._facets = None
        if instrument.regions:
            self._facets = SourceFacets(sources, instrument, self.polarisations, settings)
            self.polarisations = self._facets.coupling.sampled

    def check(self, files: list[MeasurementSet]) -> None:
        for ms in files:
            if not ms.centre.frame.agrees_with(J2000):
                raise ValueError(f"a source list is in J2000, and {ms.path} in {ms.centre.frame}")
        freq_hz = np.concatenate([window.freq_hz for ms in files for window in ms.windows])
        self._sources.flux_jy(np.array([freq_hz.min(), freq_hz.max()]))

    def warn(self, files: list[MeasurementSet]) -> None:
        sources = self._sources
        if not len(sources.terms):
            warn("the list holds no sources, so the model is zero")
        if below := np.count_nonzero(files[0].centre.cosines_of(*sources[:2])[2] <= 0):
            warn(
                "left out %d of the %d sources: they are below the horizon of the phase centre",
                below,
                len(sources.terms),
            )
        if self._facets and (outside := self._facets.outside):
            warn("%d of the sources lie in no facet, and are not predicted", outside)
        has_flat_linear = sources.stokes_jy[:, 1:3].any(1) & (sources.fraction_hz == 0)
        if ((has_flat_linear | (sources.stokes_jy[:, 3] != 0)) & sources.terms.any(1)).any():
            warn("as in DP3, a SpectralIndex is that of Stokes I alone: Q, U and V are flat")

    def beyond_limits(self, rows: ModelRows) -> Array:
        return np.abs(rows.uvw_m).max(1) > _LONGEST_M

    def predict(self, rows: ModelRows, used: Array) -> Array:
        if self._facets:
            return self._facets.predict(rows, used, partial(self._sky, rows))
        sky = self._sky(rows, self._sources)
        settings = self._settings
        uvw_m = uvw_for_sources(np.where(used[:, None], rows.uvw_m, 0), settings)
        lengths_m = np.abs(uvw_m).max(1)
        # These alone would make the pixels fine for all.
        outlying = lengths_m > _OUTLYING * lengths_m.max(where=~rows.flagged, initial=0)
        predict = partial(
            predict_sky,
            sky,
            freq_hz=rows.freq_hz,
            epsilon=settings.epsilon,
            threads=settings.threads,
        )
        if outlying.all() or not outlying.any():
            vis = predict(uvw_m)
        else:
            vis = np.empty((len(uvw_m), len(rows.freq_hz), sky.planes), np.complex64)
            for group in outlying, ~outlying:
                vis[group] = predict(uvw_m[group])
        vis[~used] = 0
        return vis

    def _sky(self, rows: ModelRows, listed: SourceList) -> Sky:
        l, m, n = rows.centre.cosines_of(*listed[:2])
        sources = listed.take(n > 0)
        lm = np.stack([l, m], 1)[n > 0]
        n = n[n > 0]
        axes = axes_of(*sources.shapes_rad.T)
        absolute = sources.is_absolute
        axes[absolute] = axes[absolute] @ rows.centre.projection_at(*sources.take(absolute)[:2])
        divides = self._settings.divide_by_n and self._settings.do_wstacking

        def flux_jy(numbers: Array, channels: Array) -> Array:
            flux = sources.take(numbers).spectra_jy(rows.freq_hz[channels], self._stokes)
            return flux / n[numbers, None, None] if divides else flux

        return Sky(lm, axes, flux_jy, len(self._stokes))
