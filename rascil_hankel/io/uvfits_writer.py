"""Writing a simulation as bare UVFITS: Stokes I, one channel, no IF axis and no antenna table."""

from pathlib import Path

import numpy as np
from astropy.io import fits

from rascil_hankel.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.io.fits_files import whole_or_nothing
from rascil_hankel.simulate import Simulation

_TRANSIT_JD = 2457844.6106  # of the paper's field at the VLA, on 1 April 2017, near enough
_SIDEREAL_DAY = 0.99726957


def write_uvfits(path: Path, simulation: Simulation, name: str, overwrite: bool = False) -> None:
    vis = simulation.vis[:, 0]
    data = np.stack([vis.real, vis.imag, np.ones(len(vis))], 1).reshape(-1, 1, 1, 1, 1, 3)
    parameters = {
        # A file's baselines point the other way from a Plan's.
        **dict(zip(("UU", "VV", "WW"), -simulation.uvw_m.T / SPEED_OF_LIGHT_M_S, strict=True)),
        "BASELINE": (simulation.antennas + 1) @ [256, 1],
        "DATE": _TRANSIT_JD % 1 + simulation.hours / 24 * _SIDEREAL_DAY,
    }
    groups = fits.GroupData(
        data, parnames=list(parameters), pardata=list(parameters.values()), bitpix=-32
    )
    hdu = fits.GroupsHDU(groups)
    axes = {
        "COMPLEX": (1.0, 1.0),
        "STOKES": (1.0, 1.0),
        "FREQ": (simulation.freq_hz[0], 1e5),
        "RA": (simulation.ra_deg, 1.0),
        "DEC": (simulation.dec_deg, 1.0),
    }
    for i, (kind, (value, step)) in enumerate(axes.items(), 2):
        hdu.header.update(
            {f"CTYPE{i}": kind, f"CRVAL{i}": value, f"CDELT{i}": step, f"CRPIX{i}": 1.0}
        )
    hdu.header.update(
        PZERO5=_TRANSIT_JD // 1, OBJECT=name, TELESCOP="VLA", EQUINOX=2000.0, BUNIT="JY"
    )
    with whole_or_nothing(path, overwrite) as partial:
        hdu.writeto(partial)
