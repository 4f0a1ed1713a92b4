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

BEAM_KERNELS = {
    "nw": 2,
    "wstep": 20.0,
    "oversampling": 3,
    "support": 16,
    "maxsupport": 144,
    "pa": 0.6,
}


def elliptical_beam(template):
    """It narrows from one channel to the next."""
    channels, _, size, _ = template["pixels"].shape
    y, x = (np.indices((size, size)) - size // 2) / size
    return np.exp(
        -np.arange(2, channels + 2)[:, None, None, None] * (6 * (x - 0.05) ** 2 + 14 * y**2)
    )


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
