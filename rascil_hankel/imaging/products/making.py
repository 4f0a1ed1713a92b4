"""The products of a solver's steps."""

from collections.abc import Iterator
from typing import NamedTuple

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.lists.sources import SourceList
from rascil_hankel.imaging.products.lists import Listing
from rascil_hankel.imaging.products.product import Product
from rascil_hankel.imaging.products.restoring import restored, with_restoring_beams
from rascil_hankel.imaging.solving.reports import Cycle, Ended, Imaged, PlaneFacts
from rascil_hankel.imaging.solving.solver import Dirty, Fitted, Step, Task, central_psf


class Interim(NamedTuple):
    """The model after a major cycle, from which a clean that is stopped can go on."""

    cycle: Cycle
    models: list[Product]
    sources: SourceList | None


class Listed(NamedTuple):
    kind: str  # "sources", or "sources-pb" for the true fluxes
    sources: SourceList


Outcome = Imaged | Interim | Ended | Product | Listed


def products_of(task: Task, steps: Iterator[Step]) -> Iterator[Outcome]:
    """Every plane gives each kind of image that the options ask for, in the order of the planes."""
    for step in steps:
        if isinstance(step, Dirty):
            group = _GroupProducts(task, step)
            yield from group.of_dirty(step)
        elif isinstance(step, Ended):
            yield step
        elif step.cycle:
            yield Interim(step.cycle, group.models(step), group.sources(step))
        else:
            yield from group.of_clean(step)
        del step  # or its pixels would stay while the next are made


class _GroupProducts:
    def __init__(self, task: Task, dirty: Dirty) -> None:
        self._task = task
        self._facts = dict(dirty.facts)
        for plane, pixels in dirty.pixels.items():
            facts = self._facts[plane]
            psf = central_psf(task.job, pixels)
            self._facts[plane] = with_restoring_beams(facts, psf, task.job, task.options)
        self._listing = None
        if "sources" in task.options.kinds and dirty.pixels:
            self._listing = Listing(task, {plane: self._facts[plane] for plane in dirty.pixels})

    def of_dirty(self, dirty: Dirty) -> Iterator[Outcome]:
        yield Imaged(self._facts)
        for plane, facts in self._facts.items():
            for kind in "dirty", "psf", "cell-psfs":
                if kind in self._task.options.kinds:
                    yield self._product(kind, plane, dirty.pixels.get(plane, {}).get(kind), facts)
        if self._task.options.rules and not dirty.pixels:
            yield from self.of_clean(Fitted({}, None, None, {}, {}))

    def of_clean(self, fitted: Fitted) -> Iterator[Outcome]:
        """One plane at a time, since only that one is restored in memory."""
        for plane, dirty_facts in self._facts.items():
            facts = dirty_facts._replace(noise=fitted.noise.get(plane))
            model = fitted.models.get(plane)
            residual = fitted.residuals.get(plane)
            image = None
            if model is not None and residual is not None:
                image = restored(model, residual, facts.beams, self._task.job)
            yield self._product("model", plane, model, facts)
            yield self._product("residual", plane, residual, facts)
            yield self._product("image", plane, image, facts)
        if self._listing and (sources := self.sources(fitted)):
            yield Listed("sources", sources)
            if self._task.options.is_corrected:
                yield Listed("sources-pb", self._listing.corrected(sources))

    def models(self, fitted: Fitted) -> list[Product]:
        return [
            self._product("model", plane, model, self._facts[plane])
            for plane, model in fitted.models.items()
        ]

    def sources(self, fitted: Fitted) -> SourceList | None:
        if not (self._listing and fitted.components):
            return None
        return self._listing.sources(fitted.components)

    def _product(self, kind: str, plane: int, pixels: Array | None, facts: PlaneFacts) -> Product:
        return Product(kind, *divmod(plane, self._task.job.selection.bands), pixels, facts)
