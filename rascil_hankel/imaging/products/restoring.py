"""A model under its restoring beam."""

import math

import numpy as np
from scipy import fft

from rascil_hankel.cleaners.convolution import from_spectrum, kernel_spectrum
from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.fits.image import Beam
from rascil_hankel.imaging.options.definitions import GriddingOptions
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.solving.beam import fit_beam
from rascil_hankel.imaging.solving.reports import PlaneFacts

_BEAM_REACH = 2.5  # in full widths: 3e-8 of the peak


def with_restoring_beams(
    facts: PlaneFacts, psf: Array, job: Job, options: GriddingOptions
) -> PlaneFacts:
    """The beams that the options give, or else those that fit `psf[polarisation, y, x]`."""
    beams = {}
    for pol in np.flatnonzero(facts.weights).tolist():
        if options.beam_rad:
            beams[pol] = Beam(*map(math.degrees, options.beam_rad))
        elif options.has_round_beam or pol not in facts.beams:
            beams[pol] = fit_beam(psf[pol], job.cell_rad, options.has_round_beam)
        else:
            beams[pol] = facts.beams[pol]
    return facts._replace(beams=beams)


def restored(model: Array, residual: Array, beams: dict[int, Beam], job: Job) -> Array:
    """The restored images [polarisation, y, x], in the residual's precision."""
    image = residual.copy()
    for pol, beam in beams.items():
        if model[pol].any():
            pixels = model[pol].astype(image.dtype, copy=False)
            image[pol] += _convolved(pixels, beam, job.cell_rad, job.threads)
    return image


def _convolved(model: Array, beam: Beam, cell_rad: float, threads: int) -> Array:
    major, minor = np.radians([beam.major_deg, beam.minor_deg]) / cell_rad
    reach = min(math.ceil(_BEAM_REACH * major), max(model.shape))
    angle = math.radians(beam.angle_deg)
    north = np.arange(-reach, reach + 1)[:, None]
    east = -north.T
    along = north * math.cos(angle) + east * math.sin(angle)
    across = north * math.sin(angle) - east * math.cos(angle)
    kernel = (16.0 ** -((along / major) ** 2 + (across / minor) ** 2)).astype(model.dtype)
    shape = tuple(
        fft.next_fast_len(max(side, reach + 1) + reach, real=True) for side in model.shape
    )
    with fft.set_workers(threads):
        spectrum = fft.rfft2(model, shape)
        spectrum *= kernel_spectrum(kernel, shape)
        return from_spectrum(spectrum, shape)[: model.shape[0], : model.shape[1]]
