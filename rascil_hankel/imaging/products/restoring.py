"""A model under its restoring beam."""

import math

import numpy as np

from rascil_hankel.cleaners.convolution import add_convolution
from rascil_hankel.compiled.threads import Team, by_rows
from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.fits.image import Beam
from rascil_hankel.imaging.options.definitions import GriddingOptions
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.solving.beam import fit_beam, fit_beam_in_box
from rascil_hankel.imaging.solving.reports import PlaneFacts

_BEAM_REACH = 2.5  # in full widths: 3e-8 of the peak


def with_restoring_beams(
    facts: PlaneFacts, psf: Array | None, job: Job, options: GriddingOptions
) -> PlaneFacts:
    """The beams that the options give, or else those that fit the `psf` [polarisation, y, x]."""
    given = _unfitted_beam(facts, job, options)
    live = np.flatnonzero(facts.weights).tolist()
    if given:
        return facts._replace(beams=dict.fromkeys(live, given))
    if psf is None:
        return facts
    beams = {}
    is_round = options.circular_beam
    for pol in live:
        beam = None if is_round else facts.beams.get(pol)
        beams[pol] = beam or fit_beam(psf[pol], job.cell_rad, is_round)
        if options.beam_fitting_size:
            box = _theoretic_rad(facts, job), options.beam_fitting_size
            beams[pol] = fit_beam_in_box(psf[pol], job.cell_rad, is_round, *box, beams[pol])
    return facts._replace(beams=beams)


def _unfitted_beam(facts: PlaneFacts, job: Job, options: GriddingOptions) -> Beam | None:
    """The beam, if the options ask for one that needs no PSF."""
    if options.beam_rad:
        return Beam(*map(math.degrees, options.beam_rad))
    if options.theoretic_beam:
        width_deg = math.degrees(_theoretic_rad(facts, job))
        return Beam(width_deg, width_deg, 0.0)
    return None


def _theoretic_rad(facts: PlaneFacts, job: Job) -> float:
    """One over the longest baseline, or the taper's width if that is more."""
    longest = facts.tally.longest
    return max(1 / longest if longest else job.cell_rad, job.weighting.tapers.gaussian_rad)


def restored(model: Array, residual: Array, beams: dict[int, Beam], job: Job) -> Array:
    """The restored images [polarisation, y, x], in the residual's precision."""
    image: Array = np.empty(residual.shape, residual.dtype)
    with Team(job.threads) as team:
        for pol, plane in enumerate(image):
            by_rows(team, np.copyto, plane, residual[pol])
            if pol in beams:
                add_under_beam(plane, model[pol], beams[pol], job.grid.cell_rad, team)
    return image


def add_under_beam(
    image: Array, model: Array, beam: Beam, cell_rad: tuple[float, float], team: Team
) -> None:
    """Add a model [y, x] under a beam of unit height. The cells are steps to the west and north."""
    major, minor = np.radians([beam.major_deg, beam.minor_deg])
    reach = min(math.ceil(_BEAM_REACH * major / np.abs(cell_rad).min()), max(model.shape))
    angle = math.radians(beam.angle_deg)
    steps = np.arange(-reach, reach + 1)
    north = cell_rad[1] * steps[:, None]
    east = -cell_rad[0] * steps
    along = north * math.cos(angle) + east * math.sin(angle)
    across = north * math.sin(angle) - east * math.cos(angle)
    kernel = 16.0 ** -((along / major) ** 2 + (across / minor) ** 2)
    add_convolution(image, model, kernel.astype(image.dtype), team)
