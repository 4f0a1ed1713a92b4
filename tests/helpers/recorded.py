"""Datasets recorded from the real framework by record.py, rebuilt with xarray alone."""

from pathlib import Path

import numpy as np
import xarray as xr
from astropy.coordinates import SkyCoord

FOLDER = Path(__file__).parents[1] / "data"
GENERATIONS = ("rascil-0.7", "sdp")
#: name: (the visibilities' frame, the image's, its planes, its offset in degrees)
CASES = {
    "stokes-i": ("stokesI", "stokesI", 1, 0),
    "linear": ("linear", "stokesIQUV", 1, 0),
    "circular-facet": ("circular", "stokesIQUV", 1, 3),
    "linear-hands-cube": ("linearnp", "stokesIQ", 2, 0),
    "circular-hands": ("circularnp", "stokesIV", 1, 0),
    "unconverted": ("linear", "linear", 1, 0),
}


def flatten(name, dataset):
    """The numbers that `rebuild` needs."""
    arrays = {}
    for key, variable in dataset.variables.items():
        if key in {
            "vis",
            "weight",
            "imaging_weight",
            "flags",
            "uvw",
            "pixels",
            "frequency",
            "polarisation",
            *"xyuvw",
        }:
            values = (
                np.array(variable.values.tolist()) if variable.dtype == object else variable.values
            )
            arrays[f"{name}/{key}/{','.join(variable.dims)}"] = values
    return arrays


def rebuild(arrays, name, **attrs):
    keys = (key.split("/") for key in arrays if key.startswith(f"{name}/"))
    return xr.Dataset(
        {key: (dims.split(","), arrays[f"{name}/{key}/{dims}"]) for _, key, dims in keys},
        attrs=attrs,
    )


def load(generation, case):
    """A Visibility, an Image, and the framework's answers."""
    with np.load(FOLDER / f"{generation}.npz") as file:
        arrays = {key.split(":")[1]: file[key] for key in file if key.startswith(f"{case}:")}
    vis = rebuild(arrays, "vis", phasecentre=SkyCoord(*arrays["phasecentre"], unit="deg"))
    return vis, rebuild(arrays, "image", refpixel=arrays["refpixel"]), arrays
