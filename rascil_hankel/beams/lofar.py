"""LOFAR's station beams, from EveryBeam."""

import os
import sysconfig
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.beams import earth
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.core.forks import fork_safe_lock
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.formats.ms import pointing
from rascil_hankel.formats.ms.pointing import AppliedBeam
from rascil_hankel.formats.ms.reader import MeasurementSet

_DATA_VARIABLE = "EVERYBEAM_DATADIR"
_LOW_BAND_TOP_HZ = 100e6
_LOW_BAND_STATION_M = 85.0  # the widest of each kind
_HIGH_BAND_STATION_M = 57.0
_NODES_IN_A_FRINGE = 5
_LOCK = fork_safe_lock()  # EveryBeam's telescopes are not for two threads


class LofarBeam:
    """A `BeamModel`. What the data have been corrected for is divided out."""

    elements = 4
    steady_s = 1200.0

    def __init__(self, ms: MeasurementSet, element_model: str, is_differential: bool) -> None:
        self._key = str(ms.path), element_model
        with _LOCK:
            self._stations = np.arange(_telescope(*self._key).nr_stations, dtype=np.uint64)
        delay = pointing.field_direction(ms, "DELAY_DIR")
        tile = pointing.field_direction(ms, "LOFAR_TILE_BEAM_DIR", default=delay)
        self._pointings = earth.unit_vectors(np.array([delay, tile]))
        self._applied = pointing.applied_beam(ms)
        if is_differential and not self._applied:
            self._applied = AppliedBeam("full", delay)

    def detail_rad(self, freq_hz: float) -> float:
        station_m = _LOW_BAND_STATION_M if freq_hz < _LOW_BAND_TOP_HZ else _HIGH_BAND_STATION_M
        return SPEED_OF_LIGHT_M_S / freq_hz / station_m / _NODES_IN_A_FRINGE

    def jones(self, times_s: Array, freq_hz: Array, directions: Array) -> Array:
        shape = len(times_s), len(freq_hz), len(self._stations), len(directions)
        jones = np.empty((*shape, 2, 2), np.complex64)
        vectors = earth.unit_vectors(directions)
        for at_time, time_s in zip(jones, times_s, strict=True):
            to_earth = earth.to_earth(time_s)
            for number, vector in enumerate(vectors):
                at_time[:, :, number] = self._response("full", time_s, freq_hz, vector, to_earth)
            if self._applied:
                part, direction = self._applied
                vector = earth.unit_vectors(direction)
                applied = self._response(part, time_s, freq_hz, vector, to_earth)
                at_time[...] = np.linalg.pinv(applied)[:, :, None] @ at_time
        return jones.reshape(*shape, 4)

    def _response(
        self, part: str, time_s: float, freq_hz: Array, vector: Array, to_earth: Array
    ) -> Array:
        """The whole beam or one of its two factors, as [frequency, station, 2, 2]."""
        towards = to_earth @ vector
        pointings = self._pointings @ to_earth.T
        with _LOCK:
            telescope = _telescope(*self._key)
            if part == "full":
                times_s = np.array([time_s])
                response = telescope.station_response(
                    times_s, self._stations, freq_hz, towards, *pointings
                )
            elif part == "arrayfactor":
                response = telescope.array_factor(
                    time_s, self._stations, freq_hz, towards, *pointings
                )
            else:
                response = [
                    [telescope.element_response(time_s, station, hz, towards) for hz in freq_hz]
                    for station in self._stations.tolist()
                ]
        return np.nan_to_num(np.reshape(response, (-1, len(freq_hz), 2, 2)).swapaxes(0, 1))


@lru_cache(maxsize=64)
def _telescope(path: str, element_model: str) -> Any:
    everybeam = need("everybeam", "lofar")
    # Its wheel has the coefficients, but finds them only in an environment that is activated.
    bundled = Path(sysconfig.get_path("data"), "share", "everybeam")
    if bundled.is_dir():
        os.environ.setdefault(_DATA_VARIABLE, str(bundled))
    folder = os.environ.get(_DATA_VARIABLE)
    for name in "HamakerLBACoeff.h5", "HamakerHBACoeff.h5":
        if folder and not Path(folder, name).exists():
            raise FileNotFoundError(
                f"LOFAR's beam needs {Path(folder, name)}: set {_DATA_VARIABLE} to its folder"
            )
    try:
        return everybeam.load_telescope(path, element_response_model=element_model)
    except (RuntimeError, ValueError) as error:
        raise ValueError(f"EveryBeam cannot load the beam of {path}: {error}") from None
