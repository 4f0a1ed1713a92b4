"""A RASCIL continuum pipeline that knows nothing of this package. Only its argument changes:

before:  python examples/pipeline.py ng
after:   rascil-hankel run examples/pipeline.py hankel

With "awprojection" it has a primary beam, and not even that changes:

after:   rascil-hankel run --replace awprojection examples/pipeline.py awprojection
"""

import sys
import time
from functools import partial
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.utils import iers
from rascil.data_models import PolarisationFrame
from rascil.processing_components import (
    create_blockvisibility,
    create_image_from_visibility,
    create_named_configuration,
    create_pb_generic,
    deconvolve_cube,
    invert_blockvisibility,
    predict_blockvisibility,
    restore_cube,
)
from rascil.processing_components.griddata.kernels import create_awterm_convolutionfunction
from rascil.workflows import continuum_imaging_skymodel_list_rsexecute_workflow
from rascil.workflows.rsexecute.execution_support.rsexecute import rsexecute

CYCLES = 3
HOGBOM = {"algorithm": "hogbom", "niter": 100, "gain": 0.3, "fractional_threshold": 0.1}


def observe(size: int = 1024) -> tuple[Any, Any]:
    """Twelve sources in a field of 23 degrees, seen by the core of SKA-Low; and an empty image."""
    iers.conf.auto_download = False
    vis = create_blockvisibility(
        create_named_configuration("LOWBD2", rmax=750),
        np.linspace(-0.6, 0.6, 5),
        np.array([1e8]),
        channel_bandwidth=np.array([1e6]),
        phasecentre=SkyCoord(15, -45, unit="deg"),
        polarisation_frame=PolarisationFrame("stokesI"),
    )
    empty = create_image_from_visibility(vis, npixel=size, cellsize=0.4 / size)
    sky, rng = empty.copy(deep=True), np.random.default_rng(3)
    y, x = rng.integers(size // 5, size - size // 5, (2, 12))
    sky["pixels"].data[0, 0, y, x] = rng.uniform(1, 10, 12)
    return predict_blockvisibility(vis, sky, context="ng"), empty


def kernels(vis: Any) -> dict[str, Any]:
    """The arguments of RASCIL's kernel maker, with the beam of a small station."""
    largest_w = np.abs(vis["uvw_lambda"].data[..., 2]).max()
    beam = partial(create_pb_generic, diameter=6.0, blockage=0.0, use_local=False)
    layout = {"nw": 100, "wstep": largest_w / 48, "support": 32}
    return layout | {"make_pb": beam, "polarisation_frame": PolarisationFrame("stokesI")}


def clean(vis: Any, empty: Any, context: str, **options: Any) -> tuple[Any, Any]:
    """The residual and the restored image, after three major cycles."""
    rsexecute.set_client(use_dask=False)
    residuals, restored, _ = continuum_imaging_skymodel_list_rsexecute_workflow(
        [vis], [empty], context=context, nmajor=CYCLES, psf_support=64, **HOGBOM, **options
    )
    return residuals[0][0], restored[0]


def clean_with_beam(vis: Any, empty: Any) -> tuple[Any, Any]:
    """The same by "awprojection". RASCIL's own workflow rejects the PSF of its stock kernels."""
    gcfcf = partial(create_awterm_convolutionfunction, **kernels(vis))
    how = {"context": "awprojection", "gcfcf": gcfcf}
    psf = invert_blockvisibility(vis, empty, dopsf=True, **how)[0]
    psf["pixels"].data /= psf["pixels"].data.max()
    model, residual = empty.copy(deep=True), invert_blockvisibility(vis, empty, **how)[0]
    for _ in range(CYCLES):
        found = deconvolve_cube(residual, psf, psf_support=64, **HOGBOM)[0]
        model["pixels"].data += found["pixels"].data
        left = predict_blockvisibility(vis, model, **how)
        left["vis"].data = vis["vis"].data - left["vis"].data
        residual = invert_blockvisibility(left, empty, **how)[0]
    return residual, restore_cube(model, psf, residual)


if __name__ == "__main__":
    vis, empty = observe()
    start = time.perf_counter()
    if (context := sys.argv[1]) == "awprojection":
        residual, restored = clean_with_beam(vis, empty)
    else:
        residual, restored = clean(vis, empty, context)
    print(
        f"{time.perf_counter() - start:.1f} s; peak {restored['pixels'].data.max():.4f} Jy/beam, "
        f"residual rms {residual['pixels'].data.std():.4f} Jy/beam"
    )
