"""What is known of an image's planes, gathered as they are finished."""

from typing import NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.fits_image import Beam, Cleaning, SkyImage
from rascil_hankel.imaging.beam import fit_beam
from rascil_hankel.imaging.gridding import Sum
from rascil_hankel.imaging.job import SINGLE_PRECISION_EPSILON, ImagingJob
from rascil_hankel.imaging.selection import Tally


class PlaneFacts(NamedTuple):
    weights: Array  # [polarisation]
    freq_moment: float  # the sum of weight x frequency
    tally: Tally
    beams: dict[int, Beam]  # by polarisation, if there is a PSF
    is_zero: bool
    noise: Array | None = None  # [polarisation], once it is cleaned


def finished(job: ImagingJob, total: Sum, blank: float = np.nan) -> tuple[PlaneFacts, Array | None]:
    """A whole plane's facts, and its pixels [image or PSF, polarisation, y, x] if it has data."""
    facts = PlaneFacts(total.weights, total.freq_moment, total.tally, beams={}, is_zero=True)
    if total.images is None:
        return facts, None
    pixels = total.images.reshape(-1, len(total.weights), *total.images.shape[1:])
    pixels[:, total.weights == 0] = blank
    live = np.flatnonzero(total.weights).tolist()
    if job.psf:
        facts.beams.update({pol: fit_beam(pixels[1, pol], job.cell_rad) for pol in live})
    middle_row = pixels.shape[2] // 2  # which usually saves a search of the whole image
    is_zero = not any(pixels[0, pol, middle_row].any() or pixels[0, pol].any() for pol in live)
    return facts._replace(is_zero=is_zero), pixels


class Cube:
    def __init__(self, job: ImagingJob, intervals_s: Array | None = None) -> None:
        self._job, self._intervals_s = job, intervals_s
        self.weights = np.zeros((job.selection.planes, len(job.selection.polarisations)))
        self._freq_moments = np.zeros(job.selection.planes)
        self.beams: dict[tuple[int, int], Beam] = {}
        self.tally = Tally()
        self.is_zero = True
        self.noise = np.full(self.weights.shape, np.nan)
        self.ending = ""  # of a clean

    def add(self, plane: int, facts: PlaneFacts) -> None:
        self.tally += facts.tally
        self.weights[plane], self._freq_moments[plane] = facts.weights, facts.freq_moment
        self.beams |= {(plane, pol): beam for pol, beam in facts.beams.items()}
        self.is_zero &= facts.is_zero
        if facts.noise is not None:
            self.noise[plane] = facts.noise

    def require_data(self) -> None:
        if not self.weights.any():
            raise self.tally.nothing_left()

    def described(self) -> SkyImage:
        """With pixels that only have the right shape and type."""
        job, selection, settings = self._job, self._job.selection, self._job.settings
        is_single = settings.method != "auto" or settings.epsilon >= SINGLE_PRECISION_EPSILON
        zero = np.zeros((), np.float32 if is_single else np.float64)
        moments = self._freq_moments.reshape(-1, selection.bands).sum(0)
        band_weights = self.weights.sum(1).reshape(-1, selection.bands).sum(0)
        freq_hz, widths_hz = selection.bands_hz()
        np.divide(moments, band_weights, out=freq_hz, where=band_weights > 0)
        return SkyImage(
            pixels=np.broadcast_to(zero, (*self.weights.shape, *job.shape[::-1])),
            cell_rad=(job.cell_rad, job.cell_rad),
            phase_centre=selection.observation.centre,
            polarisations=selection.polarisations,
            freq_hz=freq_hz,
            widths_hz=widths_hz,
            description=selection.observation.description._replace(rest_hz=selection.rest_hz),
            centre=job.centre,
            beams=dict(sorted(self.beams.items())),
            spans_hz=selection.spans_hz,
            intervals_s=self._intervals_s,
            weights=self.weights,
            cleaning=Cleaning(self.ending, self.noise) if self.ending else None,
        )
