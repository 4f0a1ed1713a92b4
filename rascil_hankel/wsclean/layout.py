"""WSClean's layout: a FITS file for each plane of each product."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.compiled.threads import backlog
from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.fits.writer import write_plane
from rascil_hankel.formats.lists.sources import write_source_list
from rascil_hankel.formats.outputs import (
    check_writable,
    hidden_folder,
    naming_a_full_disk,
    publish,
    whole_or_nothing,
)
from rascil_hankel.imaging.operators.models import Model
from rascil_hankel.imaging.options.definitions import GriddingOptions
from rascil_hankel.imaging.products.corrections import corrected_kinds, predicted_kind
from rascil_hankel.imaging.products.making import Interim, Listed
from rascil_hankel.imaging.products.product import Product
from rascil_hankel.imaging.products.restoring import with_restoring_beams
from rascil_hankel.imaging.products.run import Run
from rascil_hankel.imaging.solving.masks import on_sky
from rascil_hankel.imaging.solving.solver import Earlier
from rascil_hankel.wsclean.beams import mueller_images
from rascil_hankel.wsclean.headers import Headers, weight_factor
from rascil_hankel.wsclean.models import ModelFiles
from rascil_hankel.wsclean.names import Names
from rascil_hankel.wsclean.parsing import Call
from rascil_hankel.wsclean.timing import check_times


def names_of(call: Call, options: GriddingOptions) -> Names:
    counts = options.intervals_out or 1, options.channels_out, len(options.pol or "I")
    return Names(call.given["name"], *counts)


class PlaneFiles:
    """A `Layout`. Each file is written behind the work, and gets its name once it is whole."""

    def __init__(self, call: Call, options: GriddingOptions) -> None:
        self._call = call
        self._names = names_of(call, options)
        self._folder = check_writable(self._names.single("image.fits"), overwrite=True).parent
        unaveraged = {"sources", "model-fpb", *["beam"] * options.has_gains}
        self.mean_kinds: Collection[str] = {*options.kinds, *corrected_kinds(options)} - unaveraged
        #: For each kind of product, the kinds of the files that hold it, where they differ.
        self._file_kinds: dict[str, list[str]] = {}
        if "cell-psfs" in options.kinds:
            self._file_kinds["psf"] = []
        if "make_psf_only" in call.given:
            self._file_kinds |= {"dirty": [], "dirty-pb": [], "beam": []}
        elif not options.rules:
            self._file_kinds["dirty-pb"] = ["image-pb"]
            self._file_kinds["dirty"] = (
                ["image"] if "no_dirty" in call.given else ["dirty", "image"]
            )

    def earlier(self, run: Run) -> Earlier | None:
        check_times(run.source)
        if not run.options.continues:
            return None
        files = ModelFiles(self._names, run.source, "model")
        job = run.job
        if files.grid.shape != job.shape or not np.allclose(
            files.grid.cell_rad, job.cell_rad, 1e-7, 0
        ):
            raise ValueError("the models have another -size or -scale, so they cannot be continued")
        planes = {}
        for plane in range(job.selection.planes):
            place = divmod(plane, job.selection.bands)
            planes[plane] = np.array([files.load(*place, n) for n in job.selection.polarisations])
        return Earlier(planes, None)

    @contextmanager
    def writing(self, run: Run) -> Iterator[None]:
        self._run = run
        self._headers = Headers(self._call, run)
        with (
            hidden_folder(self._folder) as self._drafts,
            backlog(run.job.threads) as self._behind,
        ):
            if run.options.rules and "horizon_mask" in self._call.given:
                self._put_horizon_mask()
            yield

    def put(self, product: Product) -> None:
        polarisations = self._run.job.selection.polarisations
        is_for_all = "psf" in product.kind or product.kind == "beam"
        for pol, name in enumerate(polarisations[:1] if is_for_all else polarisations):
            if product.pixels is None or not product.facts.weights[pol]:
                pixels = self._constant(0 if product.is_model else np.nan)
            elif product.kind.startswith("uv"):
                pixels = product.pixels[pol] * weight_factor(self._run, name)
            else:
                pixels = product.pixels[pol]
            for kind in self._file_kinds.get(product.kind, [product.kind]):
                if kind == "cell-psfs":
                    self._put_cells(product, pixels)
                elif kind == "beam":
                    self._put_beam(product, pixels)
                else:
                    path = self._names.of(kind, product.interval, product.band, name)
                    self._write(path, self._headers.cards(product, kind, pol), pixels)

    def _put_cells(self, product: Product, pixels: Array) -> None:
        job = self._run.job
        assert job.effects.cells
        for cell, box in enumerate(job.effects.cells.mosaic.boxes):
            facts = product.facts._replace(beams={})
            if product.pixels is not None and pixels[box.rows, box.columns].any():
                psfs = product.pixels[:, box.rows, box.columns]
                facts = with_restoring_beams(facts, psfs, job, self._run.options)
            # WSClean's sides are even, and its peak is in their middle.
            psf = np.pad(pixels[box.rows, box.columns], [(n % 2, 0) for n in box.shape], "edge")
            rows = slice(box.rows.start, box.rows.start + psf.shape[0])
            columns = slice(box.columns.start, box.columns.start + psf.shape[1])
            grid = job.grid.part(rows, columns)
            cards = self._headers.cards(product._replace(facts=facts), "psf", 0, grid)
            self._write(self._names.of("psf", product.interval, product.band, "", cell), cards, psf)

    def _put_beam(self, product: Product, pixels: Array) -> None:
        """With gains it is one image. Otherwise each part of the Mueller matrix has its own."""
        run = self._run
        images: Iterable[tuple[str, Array]] = [("beam", pixels)]
        if not run.options.has_gains:
            images = mueller_images(product.facts.response, run.job)
        for kind, image in images:
            path = self._names.of(kind, product.interval, product.band, "")
            self._write(path, self._headers.cards_of_a_beam(product), image)

    def put_sources(self, listed: Listed) -> None:
        with whole_or_nothing(self._names.single(f"{listed.kind}.txt"), overwrite=True) as draft:
            write_source_list(draft, listed.sources)

    def save_interim(self, interim: Interim) -> None:
        """WSClean writes its models at the end."""

    def model(self) -> Model:
        return ModelFiles(self._names, self._run.source, predicted_kind(self._run.options)).model()

    def _constant(self, value: float) -> Array:
        return np.broadcast_to(np.float32(value), self._run.job.shape[::-1])

    def _put_horizon_mask(self) -> None:
        mask = on_sky(self._run.job, self._run.options.margins[0])
        pixels = self._constant(1) if mask is None else mask
        self._write(
            self._names.single("horizon-mask.fits"), self._headers.cards_of_a_mask(), pixels
        )

    def _write(self, path: Path, cards: dict[str, Any], pixels: Array) -> None:
        def write() -> None:
            with naming_a_full_disk(path):
                write_plane(draft, cards, self._headers.history, pixels)
                publish(draft, path, overwrite=True)

        draft = self._drafts / path.name
        self._behind(write)
