"""The weighted means of an interval's bands."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

import numpy as np

from rascil_hankel.cleaners.minor.noise import noise_of
from rascil_hankel.compiled.threads import Team, by_rows
from rascil_hankel.core.arrays import Array, add_scaled, has_values
from rascil_hankel.formats.fits.image import Beam
from rascil_hankel.imaging.effects.response import Response
from rascil_hankel.imaging.options.definitions import GriddingOptions
from rascil_hankel.imaging.products.corrections import corrected_kinds
from rascil_hankel.imaging.products.product import Product
from rascil_hankel.imaging.products.restoring import restored, with_restoring_beams
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.reading.tally import Tally
from rascil_hankel.imaging.solving.reports import PlaneFacts
from rascil_hankel.imaging.solving.solver import central_psf

_RESTORED_FROM = {"image": ("model", "residual"), "image-pb": ("model-pb", "residual-pb")}
_ROUNDING = 1e-5
_BEFORE_CLEAN = "dirty", "psf", "cell-psfs"
_BLANKED = "dirty-pb", "residual-pb"
_BLANK_WEIGHTS = "blank weights"


class Means:
    """Takes the bands' products in order, and gives those means that are of the wanted kinds.

    The mean model is restored afresh, so that one beam holds for the whole image. A pixel of a
    corrected image is the mean of the bands in which it is not blank.
    """

    def __init__(self, job: Job, options: GriddingOptions, kinds: Collection[str]) -> None:
        self._job = job
        self._options = options
        self._wanted = set(kinds) if job.selection.bands > 1 else set()
        self._summed = self._wanted - _RESTORED_FROM.keys()
        for kind, parts in _RESTORED_FROM.items():
            if kind in self._wanted:
                self._summed.update(parts, ["psf", "cell-psfs"])
        kinds = [*corrected_kinds(options), *(kind for kind in options.kinds if kind != "sources")]
        #: The kinds that are finished together. A clean's dirty image and PSF come before the
        #: rest, so that their sums do not stay while it runs.
        self._stages = [kinds]
        if options.rules:
            self._stages = [
                [kind for kind in kinds if kind in _BEFORE_CLEAN],
                [kind for kind in kinds if kind not in _BEFORE_CLEAN],
            ]
        self._sums: dict[str, Array] = {}
        self._facts: dict[int | None, PlaneFacts] = {}  # by band
        self._beams: dict[int, Beam] = {}
        self._unit_weight = 0.0  # which keeps the sums within single precision

    def add(self, product: Product) -> Iterator[Product]:
        """The means that this product completes."""
        if not self._wanted:
            return
        if product.kind in self._summed and product.pixels is not None:
            pixels = product.pixels
            if product.kind in _BLANKED and (is_blank := np.isnan(pixels)).any():
                self._add_pixels(
                    _BLANK_WEIGHTS, is_blank.astype(pixels.dtype), product.facts.weights
                )
                pixels = np.where(is_blank, 0, pixels)
            self._add_pixels(product.kind, pixels, product.facts.weights)
        self._facts[product.band] = product.facts
        if product.band == self._job.selection.bands - 1:
            for kinds in self._stages:
                if product.kind == kinds[-1]:
                    yield from self._finished(product.interval, kinds)

    def _add_pixels(self, kind: str, pixels: Array, weights: Array) -> None:
        if not self._sums:
            self._unit_weight = weights.max()
        if kind not in self._sums:
            self._sums[kind] = np.zeros(pixels.shape, pixels.dtype)
        factors = (weights / self._unit_weight).astype(pixels.dtype)
        with Team(self._job.threads) as team:
            for sums, image, factor in zip(self._sums[kind], pixels, factors, strict=True):
                by_rows(team, partial(add_scaled, factor), sums, image)

    def _finished(self, interval: int, kinds: list[str]) -> Iterator[Product]:
        """The means of these kinds, whose sums are then dropped."""
        has_blanks = any(kind in _BLANKED for kind in kinds)
        names = [*kinds, _BLANK_WEIGHTS] if has_blanks else kinds
        means = {name: self._sums.pop(name) for name in names if name in self._sums}
        bands = self._facts.values()
        facts = PlaneFacts(
            weights=np.sum([each.weights for each in bands], 0),
            freq_moment=sum(each.freq_moment for each in bands),
            tally=sum((each.tally for each in bands), Tally()),
            is_zero=all(each.is_zero for each in bands),
            beams={},
            response=self._mean_response(),
        )
        factors = self._unit_weight / np.where(facts.weights > 0, facts.weights, np.inf)
        with Team(self._job.threads) as team:
            for pixels in means.values():
                for image, factor in zip(pixels, factors.tolist(), strict=True):
                    by_rows(team, partial(_scale, factor), image)
        if _BLANK_WEIGHTS in means:
            _leave_out_blanks(means)
        if "residual" not in kinds:  # a clean's last images keep the beams of its first
            psf = central_psf(self._job, means)
            self._beams = with_restoring_beams(facts, psf, self._job, self._options).beams
        facts = facts._replace(beams=self._beams)
        if "residual" in means:
            facts = facts._replace(noise=self._noise(means["residual"], facts.weights))
        for kind, (model, residual) in _RESTORED_FROM.items():
            if kind in self._wanted and residual in means:
                means[kind] = restored(means[model], means[residual], facts.beams, self._job)
        for kind in kinds:
            if kind in self._wanted:
                yield Product(kind, interval, None, means.get(kind), facts)

    def _mean_response(self) -> Response | None:
        """That of the primary beam alone."""
        bands = self._facts.values()
        seen = [each for each in bands if each.response and each.response.beam is not None]
        if not seen:
            return None
        beams: list[Any] = [each.response.beam for each in seen if each.response]
        return Response(None, np.average(beams, 0, [each.weights.sum() for each in seen]))

    def _noise(self, residual: Array, weights: Array) -> Array:
        """The mean's noise: as measured or, if some was cleaned, as the bands' own add up to."""
        bands = self._facts.values()
        terms = [each.weights * each.noise for each in bands if each.noise is not None]
        noise = np.full(len(weights), np.nan)
        for pol in np.flatnonzero(weights):
            added = np.linalg.norm(np.nan_to_num(terms)[:, pol]) / weights[pol]
            noise[pol] = max(noise_of(residual[pol]).sigma, float(added))
        return noise


def _scale(factor: float, rows: Array) -> None:
    if has_values(rows):
        rows *= factor


def _leave_out_blanks(means: dict[str, Array]) -> None:
    shares = 1 - means.pop(_BLANK_WEIGHTS)
    is_blank = shares < _ROUNDING
    for kind in means.keys() & {"model-pb", *_BLANKED}:
        means[kind] /= np.where(is_blank, np.nan if kind in _BLANKED else np.inf, shares)
