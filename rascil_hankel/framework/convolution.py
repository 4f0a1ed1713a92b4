"""Hankel kernels as the framework's (gcf, cf), for its own "awprojection" gridder."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rascil_hankel.compiled.threads import Team, serial_blas
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.bounded_cache import BoundedCache, digest
from rascil_hankel.core.extras import need
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.machine import free_cores
from rascil_hankel.framework import datasets
from rascil_hankel.framework.beams import sample_beam
from rascil_hankel.kernels.correction_image import CorrectionImage
from rascil_hankel.kernels.rectangle import AnyKernels, RoundKernels, TapLayout, radial_profile
from rascil_hankel.kernels.tapers import pswf

_FAINTEST_CENTRE = 1e-6  # of a beam's peak, for a kernel to be normalised by it
_PAIRS = BoundedCache(lambda pair: sum(part.nbytes for part in pair))


def create_hankel_convolutionfunction(
    im: Any,
    make_pb: Callable[[Any], Any] | None = None,
    nw: int = 1,
    wstep: float = 1e15,
    oversampling: int = 9,
    support: int = 8,
    use_aaf: bool = True,
    maxsupport: int = 512,
    pa: float | None = None,
    normalise: bool = True,
    polarisation_frame: Any = None,
) -> tuple[Any, Any]:
    """A stand-in for the framework's `create_awterm_convolutionfunction`.

    `make_pb(image)` gives the primary beam of each channel, and `pa` turns it, in radians. No
    beam, or a round one, takes the Hankel transform; any other takes a 2-D Fourier transform.
    An even `oversampling` is raised by one, as the stock gridder needs. `normalise` makes every
    kernel sum to one, so that the PSF's peak is exactly one.
    """
    shape = nw, wstep, oversampling, support, use_aaf, maxsupport
    return HankelGcfCf(*shape, normalise, polarisation_frame, 0, make_pb, pa)._make(im)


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
    results in each process, by image geometry and beam. They are shared, and so are read-only.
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
    make_pb: Callable[[Any], Any] | None = None
    pa: float | None = None

    def __call__(self, im: Any) -> tuple[Any, Any]:
        beams = self._beams(im)  # made anew, since the function may answer otherwise this time

        def make() -> tuple[Any, Any]:
            pair = self._pair(im, beams)
            for part in pair:
                part["pixels"].values.flags.writeable = False
            return pair

        axes = (digest(im[axis].values) for axis in ("x", "y", "frequency"))
        key: tuple[Any, ...] = type(im), im["pixels"].dtype, datasets.polarisations(im), *axes
        frame = getattr(self.polarisation_frame, "type", None)
        beam = None if beams is None else digest(beams)
        settings = vars(self) | {"polarisation_frame": frame, "make_pb": beam, "cache_mb": None}
        return _PAIRS.get((key, *settings.values()), make, self.cache_mb << 20)

    def _make(self, im: Any) -> tuple[Any, Any]:
        """A new pair, which is the caller's own."""
        return self._pair(im, self._beams(im))

    @property
    def _pixels(self) -> int:
        """Across the image that the stock maker would give to `make_pb`."""
        return max(self.maxsupport // (self.oversampling | 1), 2 * self.support)

    def _beams(self, im: Any) -> Array | None:
        if self.support < 2 or self.support % 2 or self.nw < 1 or self.oversampling < 1:
            raise ValueError("support must be even, and support, nw and oversampling positive")
        if self.make_pb is None:
            return None
        if not callable(self.make_pb):
            raise ValueError(
                "make_pb must be a function that makes a beam for the image given to it"
            )
        return sample_beam(
            im, self.make_pb, float(self.pa or 0), self._pixels, self.polarisation_frame
        )

    def _pair(self, im: Any, beams: Array | None) -> tuple[Any, Any]:
        geometry, oversampling = (
            Geometry.checked(*datasets.image_geometry(im)),
            self.oversampling | 1,
        )
        cf = _empty_convolutionfunction(im)(
            im,
            nw=self.nw,
            wstep=self.wstep,
            oversampling=oversampling,
            support=self.support,
            polarisation_frame=self.polarisation_frame,
        )
        planes = cf["w"].values if self.nw > 1 else np.zeros(1)
        if np.abs(planes).max() * min(geometry.half_field) ** 2 > 1e4:
            raise ValueError(
                f"{self.nw} planes of wstep = {self.wstep:g} reach too far in w for any support"
            )
        taper = pswf if self.use_aaf else np.ones_like
        layout = TapLayout(
            np.multiply(geometry.shape, geometry.cell_rad), taper, self.support, oversampling
        )
        with serial_blas():
            self._fill(cf["pixels"].values, planes, layout, beams)
        gcf = CorrectionImage(geometry, taper, radial=False, w_term=False, divide_by_n=False)()
        pixels = np.broadcast_to(gcf, im["pixels"].shape).astype(im["pixels"].dtype, order="C")
        return datasets.copy_with(im, "pixels", pixels), cf

    def _fill(self, pixels: Array, planes: Array, layout: TapLayout, beams: Array | None) -> None:
        largest_w = np.abs(planes).max()
        # Without a taper, the convolution that follows the Hankel transform would have no end.
        serves = self.use_aaf and RoundKernels.can_serve(layout, largest_w)
        by_hankel, by_fourier = (
            RoundKernels(layout, largest_w) if serves else None,
            AnyKernels(layout, self._pixels),
        )
        targets = [pixels] if beams is None else pixels[:, None]
        for channel, target in enumerate(targets):
            beam = np.ones((self._pixels,) * 2) if beams is None else beams[channel]
            centre = beam[self._pixels // 2, self._pixels // 2]
            if self.normalise and abs(centre.real) < _FAINTEST_CENTRE * np.abs(beam).max():
                raise ValueError(
                    "the primary beam is zero at the image's centre: set normalise=False"
                )
            maker: RoundKernels | AnyKernels = by_fourier
            if by_hankel and (
                profile := np.ones_like if beams is None else radial_profile(beam, self.support)
            ):
                maker, beam = by_hankel, profile(by_hankel.radii)
            phase = centre / centre.real if self.normalise else None
            fill = partial(_fill_plane, partial(maker.kernels, beam=beam), phase)
            with Team(free_cores()) as team:
                team.map(fill, zip(planes, np.moveaxis(target, 2, 0), strict=True))


def _fill_plane(
    make: Callable[[float], Array], total: complex | None, plane: tuple[float, Array]
) -> None:
    """Each kernel sums to `total`: as in the stock maker, only the real part is normalised."""
    w, target = plane
    kernels = np.ascontiguousarray(make(w))
    if total is not None:
        kernels *= total / kernels.sum((2, 3), keepdims=True)
    target[...] = kernels
