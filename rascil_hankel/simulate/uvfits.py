"""Writing a simulation as UVFITS, with the two hands and the antenna table that CASA needs."""

from pathlib import Path

import numpy as np
from astropy.coordinates import EarthLocation
from astropy.io import fits

from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.formats.outputs import whole_or_nothing
from rascil_hankel.simulate import Simulation

_TRANSIT_JD = 2457844.8111  # of the paper's field at the VLA
_DATE, _MIDNIGHT_SIDEREAL_DEG, _LONGITUDE_DEG = "2017-04-01", 189.546, -107.618
_SIDEREAL_DAY = 0.99726957


def write_uvfits(path: Path, simulation: Simulation, name: str, overwrite: bool = False) -> None:
    vis = simulation.vis[:, 0]
    data = (
        np.stack([vis.real, vis.imag, np.ones(len(vis))], 1)
        .reshape(-1, 1, 1, 1, 1, 1, 3)
        .repeat(2, 5)
    )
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
        "STOKES": (-1.0, -1.0),
        "FREQ": (simulation.freq_hz[0], 1e5),
        "IF": (1.0, 1.0),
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
    hdu.header["DATE-OBS"] = _DATE
    with whole_or_nothing(path, overwrite) as partial:
        fits.HDUList([hdu, _antenna_table(simulation)]).writeto(partial)


def _antenna_table(simulation: Simulation) -> fits.BinTableHDU:
    pads, latitude = simulation.pads_m, np.radians(simulation.latitude_deg)
    # From the array's centre, with x in its meridian and z towards the pole.
    positions = np.stack(
        [-np.sin(latitude) * pads.imag, pads.real, np.cos(latitude) * pads.imag], 1
    )
    numbers, zeros = np.arange(1, len(pads) + 1), np.zeros(len(pads))
    columns = {
        "ANNAME": ("8A", [f"VA{number:02}" for number in numbers]),
        "STABXYZ": ("3D", positions),
        "NOSTA": ("J", numbers),
        "MNTSTA": ("J", zeros),
        **dict.fromkeys(["STAXOF", "POLAA", "POLAB"], ("E", zeros)),
        "POLTYA": ("1A", ["R"] * len(pads)),
        "POLTYB": ("1A", ["L"] * len(pads)),
    }
    table = fits.BinTableHDU.from_columns(
        [fits.Column(name, kind, array=values) for name, (kind, values) in columns.items()],
        name="AIPS AN",
    )
    centre = EarthLocation.from_geodetic(_LONGITUDE_DEG, simulation.latitude_deg, 2124)
    table.header.update({f"ARRAY{axis.upper()}": getattr(centre, axis).value for axis in "xyz"})
    table.header.update(
        ARRNAM="VLA", FREQ=simulation.freq_hz[0], RDATE=_DATE, TIMSYS="UTC", EXTVER=1
    )
    table.header.update(
        GSTIA0=_MIDNIGHT_SIDEREAL_DEG, DEGPDY=360 / _SIDEREAL_DAY, NUMORB=0, NOPCAL=0
    )
    table.header.update(dict.fromkeys(["POLARX", "POLARY", "UT1UTC", "DATUTC"], 0.0))
    return table
