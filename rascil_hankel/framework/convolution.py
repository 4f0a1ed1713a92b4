"""Hankel kernels as the framework's (gcf, cf), for its own "awprojection" gridder."""

import importlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from rascil_hankel.compiled.threads import serial_blas
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.framework import datasets
from rascil_hankel.framework.plan_cache import BoundedCache, digest
from rascil_hankel.kernels import tables
from rascil_hankel.kernels.correction_image import CorrectionImage
from rascil_hankel.kernels.tapers import pswf

_PROFILE_NODES = 16  # at least, in a cell
_PAIRS = BoundedCache(lambda pair: sum(part.nbytes for part in pair))


def create_hankel_convolutionfunction(
    im: Any,
    make_pb: None = None,
    nw: int = 1,
    wstep: float = 1e15,
    oversampling: int = 9,
    support: int = 8,
    use_aaf: bool = True,
    maxsupport: int = 512,
    pa: None = None,
    normalise: bool = True,
    polarisation_frame: Any = None,
) -> tuple[Any, Any]:
    """A stand-in for the framework's `create_awterm_convolutionfunction`.

    The anti-aliasing function is the framework's PSWF made radial, so `gcf` is zero outside the
    circle inscribed in the image. An even `oversampling` is raised by one, as the stock gridder
    needs. `normalise` makes every kernel sum to one, so that the PSF's peak is exactly one.
    """
    if make_pb is not None or pa is not None:
        raise ValueError("make_pb and pa are not supported: a Hankel kernel must be radial")
    if support < 2 or support % 2 or nw < 1 or oversampling < 1:
        raise ValueError("support must be even, and support, nw and oversampling positive")
    oversampling |= 1
    geometry = Geometry.checked(*datasets.image_geometry(im))
    cf = _empty_convolutionfunction(im)(
        im,
        nw=nw,
        wstep=wstep,
        oversampling=oversampling,
        support=support,
        polarisation_frame=polarisation_frame,
    )
    planes = cf["w"].values if nw > 1 else np.zeros(1)
    if np.abs(planes).max() * min(geometry.half_field) ** 2 > 1e4:
        raise ValueError(f"{nw} planes of wstep = {wstep:g} reach too far in w for any support")
    taper = pswf if use_aaf else np.ones_like
    recipe = tables.Recipe(
        np.multiply(geometry.shape, geometry.cell_rad),
        taper,
        tables.determine_workspace_size(max(2 * support, maxsupport // oversampling), 0, True),
        oversampling * -(-_PROFILE_NODES // oversampling),
        support // 2,
        0.0,
    )
    with serial_blas():
        _fill(cf["pixels"].values, planes, recipe, normalise)
    gcf = CorrectionImage(geometry, taper, radial=True, w_term=False, divide_by_n=False)()
    pixels = np.broadcast_to(gcf, im["pixels"].shape).astype(im["pixels"].dtype, order="C")
    return datasets.copy_with(im, "pixels", pixels), cf


def _fill(pixels: Array, planes: Array, recipe: tables.Recipe, normalise: bool) -> None:
    oversampling, support = pixels.shape[4:6]
    maker = tables.HankelKernels(recipe, np.abs(planes).max(), by_matrix=False, cubic=True)
    taps, every = np.arange(support) - support // 2, recipe.oversampling // oversampling

    kernels = np.empty(pixels.shape[3:], complex)
    for plane, w in enumerate(planes):
        tables.extract_kernel_cache(maker.quadrant(w, every)[0], taps, oversampling, kernels)
        pixels[:, :, plane] = kernels / kernels.sum((2, 3), keepdims=True) if normalise else kernels


def _empty_convolutionfunction(im: Any) -> Any:
    """The maker from the generation that the image belongs to."""
    if type(im).__module__.startswith("rascil."):
        module = importlib.import_module(
            "rascil.processing_components.griddata.convolution_functions"
        )
    else:
        module = need("ska_sdp_datamodels.gridded_visibility.grid_vis_create", "rascil")
    return module.create_convolutionfunction_from_image


@dataclass(frozen=True)
class HankelGcfCf:
    """The `gcfcf` argument of context "awprojection".

    It takes the arguments of `create_hankel_convolutionfunction`, and keeps up to `cache_mb` of
    results in each process, by image geometry. They are shared, and so are read-only.
    """

    nw: int = 1
    wstep: float = 1e15
    oversampling: int = 9
    support: int = 8
    use_aaf: bool = True
    maxsupport: int = 512
    normalise: bool = True
    polarisation_frame: Any = None
    cache_mb: int = 1024

    def __call__(self, im: Any) -> tuple[Any, Any]:
        arguments = {name: value for name, value in vars(self).items() if name != "cache_mb"}

        def make() -> tuple[Any, Any]:
            pair = create_hankel_convolutionfunction(im, **arguments)
            for part in pair:
                part["pixels"].values.flags.writeable = False
            return pair

        axes = (digest(im[axis].values) for axis in ("x", "y", "frequency"))
        frame = getattr(self.polarisation_frame, "type", None)
        key: tuple[Any, ...] = type(im), im["pixels"].dtype, datasets.polarisations(im), *axes
        settings = tuple((arguments | {"polarisation_frame": frame}).values())
        return _PAIRS.get((key, settings), make, self.cache_mb << 20)
