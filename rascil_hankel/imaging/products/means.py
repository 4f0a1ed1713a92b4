"""The weighted means of an interval's bands."""

from collections.abc import Collection, Iterator
from functools import partial

import numpy as np

from rascil_hankel.cleaners.minor.noise import noise_of
from rascil_hankel.compiled.threads import Team, by_rows
from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.options.definitions import GriddingOptions
from rascil_hankel.imaging.products.product import Product
from rascil_hankel.imaging.products.restoring import restored, with_restoring_beams
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.reading.tally import Tally
from rascil_hankel.imaging.solving.reports import PlaneFacts

_RESTORED_FROM = "psf", "model", "residual"


class Means:
    """Takes the bands' products in order, and gives those means that are of the wanted kinds.

    The mean model is restored afresh, so that one beam holds for the whole image.
    """

    def __init__(self, job: Job, options: GriddingOptions, kinds: Collection[str]) -> None:
        self._job = job
        self._options = options
        self._wanted = set(kinds) if job.selection.bands > 1 else set()
        self._summed = self._wanted - {"image"}
        if "image" in self._wanted:
            self._summed.update(_RESTORED_FROM)
        self._last_kind = [kind for kind in options.kinds if kind != "sources"][-1]
        self._sums: dict[str, Array] = {}
        self._facts: list[PlaneFacts] = []
        self._unit_weight = 0.0  # which keeps the sums within single precision

    def add(self, product: Product) -> Iterator[Product]:
        """The means that this product completes."""
        if not self._wanted:
            return
        if product.kind in self._summed and product.pixels is not None:
            self._add_pixels(product.kind, product.pixels, product.facts.weights)
        if product.kind == self._last_kind:
            self._facts.append(product.facts)
            if len(self._facts) == self._job.selection.bands:
                yield from self._finished(product.interval)
                self._sums.clear()
                self._facts.clear()

    def _add_pixels(self, kind: str, pixels: Array, weights: Array) -> None:
        if not self._sums:
            self._unit_weight = weights.max()
        if kind not in self._sums:
            self._sums[kind] = np.zeros(pixels.shape, pixels.dtype)
        factors = (weights / self._unit_weight).astype(pixels.dtype)
        with Team(self._job.threads) as team:
            for sums, image, factor in zip(self._sums[kind], pixels, factors, strict=True):
                by_rows(team, partial(_add_scaled, factor), sums, image)

    def _finished(self, interval: int) -> Iterator[Product]:
        means = self._sums
        facts = PlaneFacts(
            weights=np.sum([each.weights for each in self._facts], 0),
            freq_moment=sum(each.freq_moment for each in self._facts),
            tally=sum((each.tally for each in self._facts), Tally()),
            is_zero=all(each.is_zero for each in self._facts),
            beams={},
        )
        factors = self._unit_weight / np.where(facts.weights > 0, facts.weights, np.inf)
        for pixels in means.values():
            pixels *= factors.astype(pixels.dtype)[:, None, None]
        facts = with_restoring_beams(facts, means.get("psf"), self._job, self._options)
        if "residual" in means:
            facts = facts._replace(noise=self._noise(means["residual"], facts.weights))
            if "image" in self._wanted:
                means["image"] = restored(means["model"], means["residual"], facts.beams, self._job)
        for kind in self._options.kinds:
            if kind in self._wanted:
                yield Product(kind, interval, None, means.get(kind), facts)

    def _noise(self, residual: Array, weights: Array) -> Array:
        """The mean's noise: as measured or, if some was cleaned, as the bands' own add up to."""
        terms = [each.weights * each.noise for each in self._facts if each.noise is not None]
        noise = np.full(len(weights), np.nan)
        for pol in np.flatnonzero(weights):
            added = np.linalg.norm(np.nan_to_num(terms)[:, pol]) / weights[pol]
            noise[pol] = max(noise_of(residual[pol]).sigma, float(added))
        return noise


def _add_scaled(factor: float, sums: Array, rows: Array) -> None:
    """Empty rows, as most of a model's are, are skipped, so that their sums take no memory."""
    if rows[0, len(rows[0]) // 2] or rows.any():
        sums += factor * rows
