"""The products that undo the gains and the primary beam, and so hold the true fluxes."""

from collections.abc import Iterator

import numpy as np

from rascil_hankel.compiled.threads import Team, by_rows
from rascil_hankel.core.arrays import Array, has_values
from rascil_hankel.imaging.effects.response import inverse
from rascil_hankel.imaging.options.definitions import GriddingOptions
from rascil_hankel.imaging.products.product import Product
from rascil_hankel.imaging.reading.job import Job


def corrected_kinds(options: GriddingOptions) -> list[str]:
    """`beam` is the response, and `-pb` is over it. `model-fpb` is over the facets' gains alone."""
    if not options.is_corrected:
        return []
    if not options.rules:
        return ["beam", "dirty-pb"]
    kinds = ["beam", "model-pb", "residual-pb", "image-pb"]
    return list(dict.fromkeys([*kinds, predicted_kind(options)] if options.has_gains else kinds))


def predicted_kind(options: GriddingOptions) -> str:
    """The model that gives the data, once the facets' gains are applied to it."""
    if not options.has_gains:
        return "model"
    return "model-fpb" if options.has_beam else "model-pb"


class Corrections:
    """Takes each plane's products in order. Below the beam's limit, a model is zero and an image
    is NaN."""

    def __init__(self, job: Job, options: GriddingOptions) -> None:
        self._job = job
        self._limit = options.primary_beam_limit
        self._kinds = corrected_kinds(options)
        self._first_kind = "model" if options.rules else "dirty"

    def of(self, product: Product) -> Iterator[Product]:
        if f"{product.kind}-pb" not in self._kinds:
            return
        with Team(self._job.threads) as team:
            if product.kind == self._first_kind:
                yield self._response(product, team)
            if f"{product.kind}-fpb" in self._kinds:
                yield product._replace(kind="model-fpb", pixels=self._over_gains(product, team))
            yield product._replace(kind=f"{product.kind}-pb", pixels=self._over_beam(product, team))

    def _response(self, product: Product, team: Team) -> Product:
        if product.pixels is None or not product.facts.response:
            return product._replace(kind="beam")
        dtype = product.pixels.dtype.type
        self._beam = product.facts.response.image(self._job.effects, dtype, team)
        pixels = np.broadcast_to(self._beam, product.pixels.shape)
        return product._replace(kind="beam", pixels=pixels)

    def _over_gains(self, product: Product, team: Team) -> Array | None:
        if product.pixels is None or not (response := product.facts.response):
            return None
        assert self._job.effects.facets and response.gains is not None
        pixels = product.pixels.copy()
        for image in pixels:
            self._job.effects.facets.mosaic.scale(image, inverse(response.gains), team)
        return pixels

    def _over_beam(self, product: Product, team: Team) -> Array | None:
        if product.pixels is None or not (response := product.facts.response):
            return None
        names = self._job.selection.polarisations
        images = response.without_leakage(self._job.effects, product.pixels, names, team)
        blank = np.inf if product.is_model else np.nan

        def divide(rows: Array, beam: Array, out: Array) -> None:
            if not product.is_model or has_values(rows):  # so that empty rows take no memory
                np.divide(rows, np.where(beam > self._limit, beam, blank), out=out)

        corrected = np.zeros(images.shape, images.dtype)
        for image, out in zip(images, corrected, strict=True):
            by_rows(team, divide, image, self._beam, out)
        return corrected
