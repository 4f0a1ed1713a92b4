"""The observations of Lucas, Skipper & Scaife (2019): the VLA's C array at 74 MHz, for 12 hours."""

from dataclasses import dataclass
from importlib import resources

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S, n_minus_one
from rascil_hankel.core.machine import require_memory

__all__ = ["SKIES", "Simulation", "observe", "track"]

SKIES = ("5diag", "wenss")
_FREQ_HZ = 74e6
_LATITUDE_DEG = 34.08
_RA_DEG, _DEC_DEG = 15 * (12 + 56 / 60 + 57.2 / 3600), 47 + 20 / 60 + 20.8 / 3600


@dataclass(frozen=True)
class Simulation:
    """`Plan(uvw_m, freq_hz, ...).invert(vis)` shows each source at its (l, m)."""

    uvw_m: Array  # [row, 3]
    freq_hz: Array  # [1]
    vis: Array  # [row, 1]
    sources: Array  # [source, (l, m, flux in Jy)]
    pads_m: Array  # [antenna]: east + i north
    antennas: Array  # [row, 2]
    hours: Array  # [row]: the hour angle
    ra_deg: float = _RA_DEG
    dec_deg: float = _DEC_DEG
    latitude_deg: float = _LATITUDE_DEG


def observe(sky: str = "5diag", times: int = 1440) -> Simulation:
    """One of `SKIES` without noise, on 351 baselines at hour angles from -6 h to +6 h.

    "5diag" is five sources of 1 Jy from the centre to 12 degrees south-west. "wenss" is 59
    sources fitted to the authors' public test visibilities, in place of the paper's 66.
    """
    if times < 1:
        raise ValueError(f"times must be at least 1, not {times}")
    require_memory(351 * 150 * times, f"simulating {times} times", "reduce them")
    sources, hours = _sources(sky), np.linspace(-6, 6, times)
    first, second = np.triu_indices(27, 1)
    uvw_m = track(_pads_m(), hours, _LATITUDE_DEG, _DEC_DEG)
    vis = np.zeros(len(uvw_m), complex)
    for l, m, flux in sources:
        path_m = (uvw_m * [l, m, n_minus_one(l * l + m * m)]).sum(1)
        vis += flux * np.exp(-2j * np.pi * _FREQ_HZ / SPEED_OF_LIGHT_M_S * path_m)
    antennas = np.tile(np.stack([first, second], 1), (times, 1))
    return Simulation(
        uvw_m,
        np.array([_FREQ_HZ]),
        vis[:, None],
        sources,
        _pads_m(),
        antennas,
        hours.repeat(len(first)),
    )


def _sources(sky: str) -> Array:
    if sky == "5diag":
        along = -np.sin(np.radians(12)) / np.sqrt(2) * np.linspace(0, 1, 5)
        return np.stack([along, along, np.ones(5)], 1)
    if sky == "wenss":
        text = resources.files(__name__).joinpath("wenss_field.csv").read_text()
        return np.loadtxt(text.splitlines(), delimiter=",")
    raise ValueError(f"the sky must be one of {', '.join(SKIES)}, not {sky!r}")


def _pads_m() -> Array:
    """East + i north. The pads of each arm follow the array's power law."""
    distances = 13.65 * np.arange(2, 19, 2) ** 1.716
    return np.outer(1j * np.exp(-1j * np.radians([355, 115, 236])), distances).ravel()


def track(pads_m: Array, hours: Array, latitude_deg: float, dec_deg: float) -> Array:
    """uvw of every baseline at each hour angle, for level ground with pads at east + i north."""
    first, second = np.triu_indices(len(pads_m), 1)
    baselines_m, latitude = pads_m[first] - pads_m[second], np.radians(latitude_deg)
    east, north = baselines_m.real, baselines_m.imag
    # In the equator's plane, towards the source's meridian + i towards its east.
    equatorial = np.outer(np.exp(1j * np.pi / 12 * hours), 1j * east - np.sin(latitude) * north)
    # In that meridian's plane, w + i v.
    meridional = (equatorial.real + 1j * np.cos(latitude) * north) * np.exp(
        -1j * np.radians(dec_deg)
    )
    return np.stack([equatorial.imag, meridional.imag, meridional.real], -1).reshape(-1, 3)
