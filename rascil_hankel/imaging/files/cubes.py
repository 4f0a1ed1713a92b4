"""Our own layout: a cube for each kind of product, in a FITS file or in memory."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from rascil_hankel.cleaners.minor.rules import Ending
from rascil_hankel.compiled.threads import backlog
from rascil_hankel.core.extras import need
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.fits.image import SkyImage, stokes_axis
from rascil_hankel.formats.lists.sources import write_source_list
from rascil_hankel.formats.outputs import require_room, whole_or_nothing
from rascil_hankel.imaging.files.history import history_of
from rascil_hankel.imaging.files.image import CleanResult, Image, with_pixels
from rascil_hankel.imaging.files.names import CleanFiles, output_paths
from rascil_hankel.imaging.files.pictures import save_figure
from rascil_hankel.imaging.files.sinks import Sink, sink_for
from rascil_hankel.imaging.operators import models
from rascil_hankel.imaging.options.definitions import CleanOptions, GriddingOptions, ImageOptions
from rascil_hankel.imaging.products.corrections import corrected_kinds, predicted_kind
from rascil_hankel.imaging.products.making import Interim, Listed
from rascil_hankel.imaging.products.product import Product
from rascil_hankel.imaging.products.run import Run
from rascil_hankel.imaging.products.transforms import uv_kinds
from rascil_hankel.imaging.solving.solver import Earlier

_MEAN = "mfs"  # the restored image of the bands' mean
_MEANS = {"image": _MEAN, "image-pb": "mfs-pb"}


class Cubes:
    """A `Layout`. `paths` has the file of each kind that is written, and of the picture, "png"."""

    mean_kinds: Collection[str] = ()

    def __init__(self, options: GriddingOptions, paths: dict[str, Path], overwrite: bool) -> None:
        if options.png:
            need("matplotlib", "plot")
        if options.pol:
            stokes_axis(options.pol)  # which refuses those that one cube cannot hold
        if options.save_uv and not options.output:
            raise ValueError(Message("{save_uv} needs an {output}"))
        self._paths = paths
        self._overwrite = overwrite
        self._images: dict[str, Image] = {}

    def earlier(self, run: Run) -> Earlier | None:
        return None

    @contextmanager
    def writing(self, run: Run) -> Iterator[None]:
        self._run = run
        kinds = [kind for kind in run.options.kinds if kind != "sources"]
        kinds += uv_kinds(run.options) + corrected_kinds(run.options)
        if run.job.selection.bands > 1:
            kinds += [_MEANS[kind] for kind in self.mean_kinds]
        with ExitStack() as self._drafts:
            self._sinks = {kind: self._sink(kind, self._drafts) for kind in kinds}
            with ExitStack() as writers:  # one for each cube, which takes its planes in turn
                self._behind = {kind: writers.enter_context(backlog(1)) for kind in kinds}
                yield
            for kind, sink in self._sinks.items():
                self._images[kind] = sink.finish(self._described(kind), history_of(run))
            self._before_naming()
        _warn_of_uneven_axes(run.planes.described())
        if "png" in self._paths:
            save_figure(self._pictured().figure(), self._paths["png"], self._overwrite)

    def put(self, product: Product) -> None:
        if (pixels := product.with_blanks()) is None:
            return
        if product.band is None:
            kind = _MEANS[product.kind]
            plane = product.interval
        else:
            kind = product.kind
            plane = product.interval * self._run.job.selection.bands + product.band
        self._behind[kind](partial(self._sinks[kind].put, plane, pixels))

    def put_sources(self, listed: Listed) -> None:
        self._draft_sources(listed, self._drafts)

    def save_interim(self, interim: Interim) -> None:
        """The model so far and its list, in place of those before."""
        if "model" not in self._paths:
            return
        with ExitStack() as drafts:
            if interim.sources:
                self._draft_sources(Listed("sources", interim.sources), drafts)
            sink = self._sink("model", drafts)
            for model in interim.models:
                assert model.band is not None and model.pixels is not None
                sink.put(model.band, model.pixels)
            sink.finish(self._described("model"), history_of(self._run))
            self._before_naming()

    def model(self) -> models.Model:
        options = self._run.options
        image = with_pixels(self._images[predicted_kind(options)])
        return models.of_clean(image, self._run.job, options)

    def _before_naming(self) -> None:
        """The last step before some files get their names."""

    def _pictured(self) -> Image:
        return self._images["dirty"]

    def _described(self, kind: str) -> SkyImage:
        planes = self._run.planes
        image = planes.described_means() if kind in _MEANS.values() else planes.described()
        if kind in uv_kinds(self._run.options):
            return replace(image, unit="Jy", beams=None, is_uv=True)
        if kind == "beam":
            return replace(image, unit="", beams=None)
        return replace(image, unit="Jy/pixel", beams=None) if kind.startswith("model") else image

    def _sink(self, kind: str, drafts: ExitStack) -> Sink:
        history = history_of(self._run)
        sink = sink_for(self._paths.get(kind), self._described(kind), history, self._overwrite)
        return drafts.enter_context(sink)

    def _draft_sources(self, listed: Listed, drafts: ExitStack) -> None:
        draft = drafts.enter_context(whole_or_nothing(self._paths[listed.kind], self._overwrite))
        write_source_list(draft, listed.sources)


class DirtyCubes(Cubes):
    def __init__(self, inputs: list[Path], options: ImageOptions) -> None:
        paths = output_paths(inputs, options, "dirty", {"psf": options.psf}, options.overwrite)
        super().__init__(options, paths, options.overwrite)

    def result(self) -> Image:
        image = self._images["dirty"]
        image.psf = self._images.get("psf")
        image.products = {kind: each for kind, each in self._images.items() if each is not image}
        image.picture = self._paths.get("png")
        return image


class CleanCubes(Cubes):
    def __init__(self, inputs: list[Path], options: CleanOptions) -> None:
        self.mean_kinds = ("image", "image-pb") if options.is_corrected else ("image",)
        self._files = CleanFiles(inputs, options)
        #: Those that were given, and a list if the model that is continued has one.
        self.options = self._files.options
        super().__init__(options, self._files.paths, overwrite=True)  # as `claim` allows

    def earlier(self, run: Run) -> Earlier | None:
        image = run.planes.described()
        if self.options.output:
            cubes = min(len(self._paths) + 1, 6)  # with the model that each cycle saves
            cubes += len(corrected_kinds(self.options))
            require_room(self.options.output, cubes * image.pixels.nbytes)
        return self._files.earlier(image)

    def save_interim(self, interim: Interim) -> None:
        super().save_interim(interim)
        self._files.note_saved_model()

    def result(self) -> CleanResult:
        images = self._images
        return CleanResult(
            restored=images["image"],
            model=images["model"],
            residual=images["residual"],
            psf=images["psf"],
            mfs=images.get(_MEAN),
            history=self._run.history,
            converged=self._run.verdict.ending is Ending.CONVERGED,
            ending=self._run.ending,
            paths=list(self._paths.values()),
            dirty=images.get("dirty"),
            products=dict(images),
        )

    def _before_naming(self) -> None:
        self._files.claim()

    def _pictured(self) -> Image:
        is_joined = self._run.job.group_size > 1
        return self._images[_MEAN if is_joined else "image"]


def _warn_of_uneven_axes(image: SkyImage) -> None:
    if (image.frequency_errors_hz > image.widths_hz / 2).any():
        warn(
            "the planes are too uneven for the frequency axis, which is off by up to %.3g MHz: "
            "take their frequencies from the table PLANES",
            image.frequency_errors_hz.max() / 1e6,
        )
    if (spans_s := image.intervals_s) is not None:
        first_s, step_s = image.time_axis_s
        errors_s = np.abs(first_s + step_s * np.arange(len(spans_s)) - spans_s.mean(1))
        if (errors_s > np.ptp(spans_s, axis=1) / 2).any():
            warn(
                "the intervals are too uneven for the time axis, which is off by up to %.3g s: "
                "take their times from the table INTERVALS",
                errors_s.max(),
            )
