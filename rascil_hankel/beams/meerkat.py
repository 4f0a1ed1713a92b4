"""MeerKAT's power beam in the L and UHF bands, from katbeam."""

import math

import numpy as np

from rascil_hankel.beams import earth
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S

_SITE = earth.Site(math.radians(21.4439), math.radians(-30.7111))
_DISH_M = 13.5
_NODES_IN_A_FRINGE = 8
#: The receivers' ranges. Where they overlap, the first is taken.
_MODELS = {"MKAT-AA-L-JIM-2020": (855e6, 1713e6), "MKAT-AA-UHF-JIM-2020": (543e6, 1089e6)}


class MeerkatBeam:
    """A `BeamModel`: the root of the beam of Stokes I, which turns on the sky with the dish."""

    elements = 1
    steady_s = 1200.0

    def __init__(self, pointing: Array, freq_hz: Array) -> None:
        self._pointing = earth.unit_vectors(pointing)
        lowest, highest = freq_hz.min(), freq_hz.max()
        names = [name for name, (low, high) in _MODELS.items() if low <= lowest <= highest <= high]
        if not names:
            raise ValueError(
                f"katbeam knows MeerKAT's UHF and L bands, and neither holds {lowest / 1e6:.0f} "
                f"to {highest / 1e6:.0f} MHz"
            )
        self._beam = need("katbeam", "meerkat").JimBeam(names[0])

    def detail_rad(self, freq_hz: float) -> float:
        return SPEED_OF_LIGHT_M_S / freq_hz / _DISH_M / _NODES_IN_A_FRINGE

    def jones(self, times_s: Array, freq_hz: Array, directions: Array) -> Array:
        power = np.empty((len(times_s), len(freq_hz), len(directions)))
        vectors = earth.unit_vectors(directions)
        for at_time, time_s in zip(power, times_s, strict=True):
            to_local = _SITE.to_local(time_s)
            upward, sideways = earth.axes_at(earth.horizontal(to_local @ self._pointing))
            x_deg, y_deg = np.degrees(np.array([sideways, upward]) @ to_local @ vectors.T)
            at_time[...] = [self._beam.I(x_deg, y_deg, hz / 1e6) for hz in freq_hz]
        return np.sqrt(power)[:, :, None, :, None]
