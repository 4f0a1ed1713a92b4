"""The beam of the MWA's tiles, from hyperbeam. Its X dipoles lie east to west."""

import math
import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.beams import earth
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.core.spelling import Message

_SITE = earth.Site(math.radians(116.67081524), math.radians(-26.70331940))
_TILE_M = 4.4
_NODES_IN_A_FRINGE = 12
_COEFFICIENTS = "mwa_full_embedded_element_pattern.h5"
_FILE_VARIABLE = "MWA_BEAM_FILE"  # hyperbeam's own
_DEAD = 32  # the delay that marks a dipole as dead


def coefficient_file(folder: Path | None) -> Path:
    """The file of the full embedded element model."""
    path = folder / _COEFFICIENTS if folder else Path(os.environ.get(_FILE_VARIABLE, _COEFFICIENTS))
    if not path.is_file():
        template = (
            "the MWA's beam needs {}, which does not exist: give its folder in {mwa_path}, or "
            "choose {beam_model} analytic"
        )
        raise FileNotFoundError(Message(template, path))
    return path.resolve()


class MwaBeam:
    """A `BeamModel`, which is 1 at the zenith. Without coefficients it is the analytic one."""

    elements = 4
    steady_s = 120.0  # the sky drifts through it

    def __init__(self, delays: Array, coefficients: Path | None) -> None:
        self._delays = np.where(delays == _DEAD, 0, delays).tolist()
        self._amplitudes = (delays != _DEAD).astype(float).tolist()
        self._coefficients = coefficients
        _tile(coefficients)

    def detail_rad(self, freq_hz: float) -> float:
        return SPEED_OF_LIGHT_M_S / freq_hz / _TILE_M / _NODES_IN_A_FRINGE

    def jones(self, times_s: Array, freq_hz: Array, directions: Array) -> Array:
        jones = np.zeros((len(times_s), len(freq_hz), len(directions), 2, 2), np.complex64)
        vectors = earth.unit_vectors(directions)
        sky_axes = np.stack(earth.axes_at(directions), -1)  # [direction, xyz, (north, east)]
        for at_time, time_s in zip(jones, times_s, strict=True):
            to_local = _SITE.to_local(time_s)
            places = earth.horizontal(vectors @ to_local.T)
            if (is_up := places[:, 1] > 0).any():
                for at_freq, hz in zip(at_time, freq_hz, strict=True):
                    at_freq[is_up] = self._response(places[is_up], to_local @ sky_axes[is_up], hz)
        return jones.reshape(len(times_s), len(freq_hz), 1, -1, 4)

    def _response(self, places: Array, sky_axes: Array, freq_hz: float) -> Array:
        """From the sky's north and east to the two dipoles, as [direction, 2, 2]."""
        tile = _tile(self._coefficients)
        azimuths = places[:, 0] % math.tau
        zenith_angles = np.pi / 2 - places[:, 1]
        pointing = azimuths, zenith_angles, freq_hz, self._delays, self._amplitudes
        if self._coefficients:  # this model turns to the sky's axes itself, with east first
            response = tile.calc_jones_array(*pointing, True, _SITE.latitude_rad, False)
            return np.reshape(response, (-1, 2, 2))[..., ::-1]
        response = tile.calc_jones_array(*pointing, _SITE.latitude_rad, True)
        upward, sideways = earth.axes_at(places)
        return np.reshape(response, (-1, 2, 2)) @ np.stack([-upward, sideways], 1) @ sky_axes


@lru_cache(maxsize=4)
def _tile(coefficients: Path | None) -> Any:
    hyperbeam = need("mwa_hyperbeam", "mwa")
    if not coefficients:
        return hyperbeam.AnalyticBeam()
    try:
        return hyperbeam.FEEBeam(str(coefficients))
    except hyperbeam.HyperbeamError as error:
        raise ValueError(f"{coefficients} holds no beam of the MWA: {error}") from None
