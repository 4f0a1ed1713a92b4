"""A model under its restoring beam."""

import math

import numpy as np
from scipy import fft

from rascil_hankel.cleaners.convolution import from_spectrum, kernel_spectrum
from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.fits_image import Beam
from rascil_hankel.imaging.beam import fit_beam
from rascil_hankel.imaging.options import CleanOptions

_BEAM_REACH = 2.5  # in full widths: 3e-8 of the peak


def restoring_beam(
    options: CleanOptions, psf: Array, cell_rad: float, fitted: Beam | None = None
) -> Beam:
    if options.beam_size:
        return Beam(math.degrees(options.beam_size), math.degrees(options.beam_size), 0.0)
    if options.beam_shape:
        return Beam(*map(math.degrees, options.beam_shape))
    if options.circular_beam:
        return fit_beam(psf, cell_rad, is_round=True)
    return fitted or fit_beam(psf, cell_rad)


def restored(model: Array, residual: Array, beam: Beam, cell_rad: float, threads: int) -> Array:
    """Of one plane, in the residual's precision."""
    if not model.any():
        return residual
    major, minor = np.radians([beam.major_deg, beam.minor_deg]) / cell_rad
    reach, angle = (
        min(math.ceil(_BEAM_REACH * major), max(model.shape)),
        math.radians(beam.angle_deg),
    )
    north = np.arange(-reach, reach + 1)[:, None]
    east = -north.T
    along = north * math.cos(angle) + east * math.sin(angle)
    across = north * math.sin(angle) - east * math.cos(angle)
    kernel = (16.0 ** -((along / major) ** 2 + (across / minor) ** 2)).astype(residual.dtype)
    shape = tuple(
        fft.next_fast_len(max(side, reach + 1) + reach, real=True) for side in model.shape
    )
    with fft.set_workers(threads):
        spectrum = fft.rfft2(model.astype(residual.dtype, copy=False), shape)
        spectrum *= kernel_spectrum(kernel, shape)
        return residual + from_spectrum(spectrum, shape)[: model.shape[0], : model.shape[1]]
