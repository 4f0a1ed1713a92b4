"""Whichever generation of the real framework is installed, under one set of names."""

from importlib import import_module, util

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS

if util.find_spec("ska_sdp_func_python"):
    GENERATION, WEIGHTING = "sdp", "ska_sdp_func_python.imaging.weighting"
    from ska_sdp_datamodels.configuration import create_named_configuration
    from ska_sdp_datamodels.gridded_visibility import create_griddata_from_image
    from ska_sdp_datamodels.image import Image
    from ska_sdp_datamodels.science_data_model import PolarisationFrame
    from ska_sdp_datamodels.sky_model import SkyComponent
    from ska_sdp_datamodels.visibility import create_visibility
    from ska_sdp_func_python.imaging.imaging import invert_visibility as invert
    from ska_sdp_func_python.imaging.imaging import predict_visibility as predict

    gridding = import_module("ska_sdp_func_python.grid_data.gridding")
    stock_grid, stock_degrid = (
        gridding.grid_visibility_to_griddata,
        gridding.degrid_visibility_from_griddata,
    )
    stock_grid_weights, stock_reweight = (
        gridding.grid_visibility_weight_to_griddata,
        gridding.griddata_visibility_reweight,
    )
    make_image, dft_module = Image.constructor, import_module("ska_sdp_func_python.imaging.dft")
else:
    GENERATION, WEIGHTING = "rascil-0.7", "rascil.processing_components.imaging.weighting"
    from rascil.data_models import Image, PolarisationFrame
    from rascil.data_models import Skycomponent as SkyComponent
    from rascil.processing_components import create_blockvisibility as create_visibility
    from rascil.processing_components import create_griddata_from_image, create_named_configuration
    from rascil.processing_components.imaging.imaging import invert_blockvisibility as invert
    from rascil.processing_components.imaging.imaging import predict_blockvisibility as predict

    gridding = import_module("rascil.processing_components.griddata.gridding")
    stock_grid, stock_degrid = (
        gridding.grid_blockvisibility_to_griddata,
        gridding.degrid_blockvisibility_from_griddata,
    )
    stock_grid_weights, stock_reweight = (
        gridding.grid_blockvisibility_weight_to_griddata,
        gridding.griddata_blockvisibility_reweight,
    )
    make_image, dft_module = Image, import_module("rascil.processing_components.imaging.dft")

dft = dft_module.dft_skycomponent_visibility
__all__ = [
    "SkyComponent",
    "create_griddata_from_image",
    "invert",
    "predict",
    "stock_degrid",
    "stock_grid",
]
FREQ_HZ = np.array([1.0e8, 1.02e8, 1.04e8, 1.06e8])
#: The SDP's stock gridder skips a kernel that crosses the edge; RASCIL 0.7's fails on one.
STOCK_UVW_M = (160, 160, 100) if GENERATION == "sdp" else (80, 80, 100)
WEIGHTED_UVW_M = (200, 200, 100) if GENERATION == "sdp" else (140, 140, 100)
RA_DEG, DEC_DEG = 15.0, -35.0


def visibility(rng, frame, times=2, antennas=4, uvw_m=(60, 60, 100), channels=4):
    """The framework's container around random baselines, data, weights and flags."""
    vis = create_visibility(
        create_named_configuration("LOWBD2-CORE").isel(id=slice(antennas)),
        np.linspace(-0.1, 0.1, times),
        FREQ_HZ[:channels],
        phasecentre=SkyCoord(RA_DEG, DEC_DEG, unit="deg"),
        channel_bandwidth=np.full(channels, 2e6),
        polarisation_frame=PolarisationFrame(frame),
    )
    shape = vis["vis"].shape
    vis["uvw"].data[...] = rng.uniform(-1, 1, vis["uvw"].shape) * uvw_m
    if "uvw_lambda" in vis.variables:
        vis["uvw_lambda"].data[...] = (
            vis["uvw"].data[:, :, None] * FREQ_HZ[:channels, None] / 299_792_458
        )
    vis["vis"].data[...] = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    vis["flags"].data[...] = rng.random((*shape[:3], 1)) < 0.2
    vis["imaging_weight" if "imaging_weight" in vis.variables else "weight"].data[...] = (
        rng.uniform(0.5, 2, shape)
    )
    return vis


def image(rng, frame, planes=1, offset_deg=0, shape=(32, 32), cell_rad=0.008):
    wcs, frame = WCS(naxis=4), PolarisationFrame(frame)
    wcs.wcs.ctype = ["RA---SIN", "DEC--SIN", "STOKES", "FREQ"]
    wcs.wcs.crpix = [shape[1] // 2 + 1, shape[0] // 2 + 1, 1, 1]
    wcs.wcs.crval = [RA_DEG + offset_deg, DEC_DEG - offset_deg, 1, 1.01e8]
    wcs.wcs.cdelt = [-np.degrees(cell_rad), np.degrees(cell_rad), 1, 4e6]
    wcs.wcs.radesys, wcs.wcs.equinox = "ICRS", 2000.0
    size = (planes, frame.npol, *shape)
    return make_image(rng.normal(size=size) * (rng.random(size) < 0.03), frame, wcs)


def convolutionfunction(rng, im, **options):
    """Random kernels, which no symmetry can make agree by chance."""
    module = {
        "sdp": "ska_sdp_datamodels.gridded_visibility.grid_vis_create",
        "rascil-0.7": "rascil.processing_components.griddata.convolution_functions",
    }[GENERATION]
    cf = import_module(module).create_convolutionfunction_from_image(im, **options)
    cf["pixels"].data[...] = rng.normal(size=(*cf["pixels"].shape, 2)) @ [1, 1j]
    return cf
