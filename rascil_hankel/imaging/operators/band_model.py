"""The visibilities of a model with an image for each band and interval, as WSClean has them."""

from collections.abc import Callable
from functools import partial
from itertools import product, starmap
from typing import Any

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array, has_values
from rascil_hankel.core.machine import free_cores
from rascil_hankel.formats.ms.reader import MeasurementSet
from rascil_hankel.formats.ms_writing.model_column import ModelRows
from rascil_hankel.imaging.operators.projection import Projection
from rascil_hankel.imaging.reading.job import needs_double
from rascil_hankel.imaging.reading.selection import Selection

_BANDS_AT_ONCE = 4  # so that one is loaded and planned while others are gridded
#: From an interval, a band and a polarisation: the pixels [y, x], in Jy.
Loader = Callable[[int, int, str], Array]


class BandModel:
    """A `Model` that loads each plane as it is needed, so that a cube need not fit in memory.

    Autocorrelations are zero. Stokes I fills the parallel hands, so their difference becomes zero
    unless the model has that too.
    """

    is_whole_sky = False

    def __init__(self, selection: Selection, projection: Projection, load: Loader) -> None:
        self._selection = selection
        self._projection = projection
        self._load = load
        self.shape = projection.grid.shape[::-1]
        self.polarisations = selection.sampled
        if "I" in self.polarisations:
            hands = selection.windows[0].correlations
            differences = [name for name, hand in (("Q", "XX"), ("V", "RR")) if hand in hands]
            self.polarisations = tuple(dict.fromkeys([*self.polarisations, *differences]))

    def check(self, files: list[MeasurementSet]) -> None:
        """The selection has come from these very sets."""

    def warn(self, files: list[MeasurementSet]) -> None:
        selection = self._selection
        places = product(
            range(selection.intervals), range(selection.bands), selection.polarisations
        )
        self._projection.warn_of_lost_flux(starmap(self._load, places))

    def beyond_limits(self, rows: ModelRows) -> Array:
        return self._projection.beyond_limits(rows)

    def predict(self, rows: ModelRows, used: Array) -> Array:
        used = used & (rows.antennas[:, 0] != rows.antennas[:, 1])
        planes = len(self._selection.sampled)
        vis = np.zeros((len(used), len(rows.freq_hz), planes), np.complex64)
        bands = self._selection.bands_of(rows.freq_hz)

        def fill(members: Any, own: ModelRows, interval: int, of_band: tuple[int, Any]) -> None:
            band, channels = of_band
            # Two arrays of indices would be paired, unless one is a column.
            has_slice = isinstance(members, slice) or isinstance(channels, slice)
            row_index = members if has_slice else members[:, None]
            freq_hz = rows.freq_hz[channels]
            for pol, values in self._of_plane(interval, band, own, used[members], freq_hz):
                vis[row_index, channels, pol] = values

        threads = self._projection.settings.threads or free_cores()
        with Team(min(threads, _BANDS_AT_ONCE)) as team:
            for interval, members in self._selection.intervals_of(rows.times):
                team.map(partial(fill, members, rows.only(members), interval), bands)
        return vis

    def _of_plane(
        self, interval: int, band: int, rows: ModelRows, used: Array, freq_hz: Array
    ) -> list[tuple[int, Array]]:
        """The number and the values [row, channel] of each polarisation that is not empty."""
        names = self._selection.polarisations
        images = {pol: self._load(interval, band, name) for pol, name in enumerate(names)}
        if not self._selection.mixed:
            images = {pol: image for pol, image in images.items() if has_values(image)}
        if not images:
            return []
        real = np.float64 if needs_double(self._projection.settings) else np.float32
        model = np.array(list(images.values()), real)
        values = self._projection.onto(rows, freq_hz, used)(model, None)
        places = range(values.shape[2]) if self._selection.mixed else images
        return list(zip(places, np.moveaxis(values, 2, 0), strict=True))
