"""What is known of an image's planes, gathered as they are finished."""

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.fits_image import Beam, SkyImage
from rascil_hankel.imaging.gridding import Sum
from rascil_hankel.imaging.job import SINGLE_PRECISION_EPSILON, Job
from rascil_hankel.imaging.selection import Tally


class Cube:
    def __init__(self, job: Job, intervals_s: Array | None = None) -> None:
        self._job, self._intervals_s = job, intervals_s
        self.weights = np.zeros((job.selection.planes, len(job.selection.polarisations)))
        self._freq_moments = np.zeros(job.selection.planes)
        self.beams: dict[tuple[int, int], Beam] = {}
        self.tally = Tally()

    def note(self, plane: int, total: Sum) -> Array | None:
        """Its pixels [image or PSF, polarisation, y, x], which are NaN where there is no weight."""
        self.tally += total.tally
        self.weights[plane], self._freq_moments[plane] = total.weights, total.freq_moment
        if total.images is None:
            return None
        pixels = total.images.reshape(-1, len(total.weights), *total.images.shape[1:])
        pixels[:, total.weights == 0] = np.nan
        if self._job.psf:
            from rascil_hankel.imaging.beam import fit_beam  # SciPy's solvers are slow to import

            for pol in np.flatnonzero(total.weights).tolist():
                self.beams[plane, pol] = fit_beam(pixels[1, pol], self._job.cell_rad)
        return pixels

    def described(self) -> SkyImage:
        """With pixels that only have the right shape and type."""
        job, selection, settings = self._job, self._job.selection, self._job.settings
        single = settings.method != "auto" or settings.epsilon >= SINGLE_PRECISION_EPSILON
        zero = np.zeros((), np.float32 if single else np.float64)
        moments, totals = (
            own.reshape(-1, selection.bands).sum(0)
            for own in (self._freq_moments, self.weights.sum(1))
        )
        freq_hz, widths_hz = selection.bands_hz()
        np.divide(moments, totals, out=freq_hz, where=totals > 0)
        return SkyImage(
            np.broadcast_to(zero, (*self.weights.shape, *job.shape[::-1])),
            (job.cell_rad, job.cell_rad),
            selection.observation.centre,
            selection.polarisations,
            freq_hz,
            widths_hz,
            selection.observation.description._replace(rest_hz=selection.rest_hz),
            centre=job.centre,
            beams=dict(sorted(self.beams.items())),
            spans_hz=selection.spans_hz,
            intervals_s=self._intervals_s,
        )
