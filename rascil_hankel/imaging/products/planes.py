"""What is known of an image's planes, gathered as they are finished."""

from dataclasses import replace

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.fits.image import Cleaning, SkyImage
from rascil_hankel.imaging.products.product import Product
from rascil_hankel.imaging.reading.job import SINGLE_PRECISION_EPSILON, Job
from rascil_hankel.imaging.reading.tally import Tally
from rascil_hankel.imaging.solving.beam import Beam
from rascil_hankel.imaging.solving.reports import PlaneFacts


class Planes:
    def __init__(self, job: Job, intervals_s: Array | None) -> None:
        self._job = job
        self._intervals_s = intervals_s
        self.facts: dict[int, PlaneFacts] = {}
        self._means: dict[int, PlaneFacts] = {}  # by interval
        self.ending = ""  # of a clean

    def note(self, product: Product) -> None:
        """Keep its facts, which may be newer."""
        if product.band is None:
            self._means[product.interval] = product.facts
        else:
            self.facts[product.interval * self._job.selection.bands + product.band] = product.facts

    @property
    def tally(self) -> Tally:
        return sum((facts.tally for facts in self.facts.values()), Tally())

    def described(self) -> SkyImage:
        """The image of all the planes, with pixels that only have the right shape and type."""
        selection = self._job.selection
        freq_hz, widths_hz = selection.bands_hz()
        image = self._image(self.facts, freq_hz, widths_hz)
        return replace(image, spans_hz=selection.spans_hz)

    def described_means(self) -> SkyImage:
        """The description of the mean of each interval's bands."""
        return self._image(self._means, *self._whole_band_hz())

    def described_bands(self, as_one: bool = False) -> SkyImage:
        """The description without any facts, so that each frequency is the middle of its band."""
        return self._image({}, *self._whole_band_hz() if as_one else self._job.selection.bands_hz())

    def _whole_band_hz(self) -> tuple[Array, Array]:
        """The middle and the width of all the bands together."""
        freq_hz, widths_hz = self._job.selection.bands_hz()
        edges_hz = np.concatenate([freq_hz - widths_hz / 2, freq_hz + widths_hz / 2])
        return np.array([(edges_hz.min() + edges_hz.max()) / 2]), np.array([np.ptp(edges_hz)])

    def _image(self, known: dict[int, PlaneFacts], freq_hz: Array, widths_hz: Array) -> SkyImage:
        """A band's frequency becomes its weighted mean, if it has data."""
        job = self._job
        selection = job.selection
        bands = len(freq_hz)
        weights = np.zeros((selection.intervals * bands, len(selection.polarisations)))
        noise = np.full(weights.shape, np.nan)
        moments = np.zeros(bands)
        beams: dict[tuple[int, int], Beam] = {}
        for plane, facts in sorted(known.items()):
            weights[plane] = facts.weights
            moments[plane % bands] += facts.freq_moment
            beams |= {(plane, pol): beam for pol, beam in facts.beams.items()}
            if facts.noise is not None:
                noise[plane] = facts.noise
        band_weights = weights.sum(1).reshape(-1, bands).sum(0)
        np.divide(moments, band_weights, out=freq_hz, where=band_weights > 0)
        settings = job.settings
        is_single = settings.method != "auto" or settings.epsilon >= SINGLE_PRECISION_EPSILON
        zero = np.zeros((), np.float32 if is_single else np.float64)
        return SkyImage(
            pixels=np.broadcast_to(zero, (*weights.shape, *job.shape[::-1])),
            cell_rad=(job.cell_rad, job.cell_rad),
            phase_centre=selection.observation.centre,
            polarisations=selection.polarisations,
            freq_hz=freq_hz,
            widths_hz=widths_hz,
            description=selection.observation.description._replace(rest_hz=selection.rest_hz),
            centre=job.centre,
            beams=beams,
            intervals_s=self._intervals_s,
            weights=weights,
            cleaning=Cleaning(self.ending, noise) if self.ending else None,
        )
