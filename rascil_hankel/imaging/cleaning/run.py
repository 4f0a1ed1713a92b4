"""A whole clean: its checks, its cycles, its images and, if asked, the set's model column."""

import dataclasses
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.cleaners.minor.rules import CleanRules, Components, Ending
from rascil_hankel.cleaners.minor.scales import FEWER_TABLES
from rascil_hankel.cleaners.minor.verdict import Verdict, worst
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import spelling
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.core.machine import free_cores, require_memory
from rascil_hankel.formats.directions import J2000
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.fits_image import SkyImage
from rascil_hankel.formats.journal import recover
from rascil_hankel.formats.outputs import require_room
from rascil_hankel.formats.source_list import NO_SOURCES, SourceList, joined
from rascil_hankel.imaging.cleaning import lists
from rascil_hankel.imaging.cleaning.apart import clean_apart
from rascil_hankel.imaging.cleaning.bands import CleanTask, JoinedBands
from rascil_hankel.imaging.cleaning.files import CleanFiles
from rascil_hankel.imaging.cleaning.masks import Mask, on_sky
from rascil_hankel.imaging.cleaning.memory import peak_bytes, tables_bytes
from rascil_hankel.imaging.cleaning.products import Products, save_model
from rascil_hankel.imaging.cleaning.updating import check_sets, update_sets
from rascil_hankel.imaging.connecting import connect
from rascil_hankel.imaging.cube import Cube
from rascil_hankel.imaging.dirty import with_shared_weights
from rascil_hankel.imaging.inputs import Input
from rascil_hankel.imaging.job import part_of
from rascil_hankel.imaging.options import CleanOptions
from rascil_hankel.imaging.pictures import save_figure
from rascil_hankel.imaging.results import CleanResult, Cycle, Image, Listener
from rascil_hankel.imaging.runner import Runner
from rascil_hankel.imaging.selection import Tally
from rascil_hankel.imaging.stokes import label

_AUTO_MASK, _AUTO_THRESHOLD = 5.0, 1.0
_AMBIGUOUS_SIDELOBE = 0.8
_MOST_UNFITTED_BANDS = 4  # through which a source list's polynomial passes exactly


def make_clean(
    inputs: list[Path], options: CleanOptions, client: Any, listener: Listener
) -> CleanResult:
    began = time.time()
    if options.png:
        need("matplotlib", "plot")
    files = CleanFiles(inputs, options)
    if "sources" in files.paths and not options.save_source_list:
        options = _keeping_the_list(options, files.paths["sources"])
    rules = _rules(options)
    if options.update_model:
        for path in inputs:
            recover(path.resolve())
    source = Input(inputs, options)
    with connect(options, client) as runner:
        task = CleanTask(source.job(runner, psf=True), options, rules, began)
        run = _Run(task, source, files, runner, listener)
        if options.update_model:
            check_sets(inputs, options, task.job.selection.polarisations)
        with ExitStack() as drafts:
            images, verdict = run.apart(drafts) if run.is_apart else run.together(drafts)
        if "png" in files.paths:
            shown = images["image"] if run.is_apart else images.get("mfs", images["image"])
            save_figure(shown.figure(), files.paths["png"], overwrite=True)
        if options.update_model:
            update_sets(inputs, images["model"], rules.fit_spectral_pol, options, runner)
    return CleanResult(
        restored=images["image"],
        model=images["model"],
        residual=images["residual"],
        psf=images["psf"],
        mfs=images.get("mfs"),
        history=run.history,
        converged=verdict.ending is Ending.CONVERGED,
        ending=spelling.Message(_ending(verdict, run.cube.described())),
        paths=list(files.paths.values()),
    )


class _Run:
    def __init__(
        self, task: CleanTask, source: Input, files: CleanFiles, runner: Runner, listener: Listener
    ) -> None:
        self._task, self._source, self._files = task, source, files
        self._runner, self._listener = runner, listener
        self.is_apart = not task.options.join_channels and task.job.selection.bands > 1
        self.cube = Cube(task.job)
        self.history: list[Cycle] = []
        draft = self.cube.described()
        self._check(draft)
        self._mask = None if task.options.fits_mask is None else Mask(task.options.fits_mask, draft)
        self._start = files.earlier_model(draft) if files.continues else None

    def together(self, drafts: ExitStack) -> tuple[dict[str, Image], Verdict]:
        task, job, mask = self._task, self._task.job, self._joint_mask()
        part = part_of(job, job.selection.windows, 1, job.selection.bands)
        (part,) = with_shared_weights(job, [part], self._runner.map_reduce)
        with Team(job.settings.threads or free_cores()) as team:
            cleaning = JoinedBands(task, self._runner.hold(job, part), team)
            self.cube.tally += cleaning.tally
            for band, facts in cleaning.facts.items():
                self.cube.add(band, facts)
            self._report()
            if self._start is not None and len(cleaning.bands) < len(self._start):
                self._start = self._start[cleaning.bands]
            cleaning.begin(mask, self._start, checkpoint=lambda: None)
            self._earlier = self._earlier_sources(cleaning)
            self._start = None
            for cycle in cleaning.cycles():
                if "model" in self._files.paths:
                    planes = zip(cleaning.bands, cleaning.deconvolution.model, strict=True)
                    save_model(
                        self._files,
                        self.cube.described(),
                        self._provenance(),
                        planes,
                        self._sources(cleaning),
                    )
                self.history.append(cycle)
                self._listener(cycle)
            verdict, sources = cleaning.verdict(), self._sources(cleaning)
            products = Products(
                task, self._files, self.cube.described(), self._provenance(), drafts
            )
            for cleaned in cleaning.results():
                self.cube.add(cleaned.band, cleaned.facts._replace(tally=Tally()))
                products.add(cleaned)
        self.cube.ending = verdict.ending.name
        return products.finish(self.cube.described(), self._provenance(), sources), verdict

    def apart(self, drafts: ExitStack) -> tuple[dict[str, Image], Verdict]:
        products = Products(
            self._task, self._files, self.cube.described(), self._provenance(), drafts
        )
        verdicts = []
        for outcome in clean_apart(self._task, self._runner, self._mask, self._start):
            self.cube.tally += outcome.tally
            if outcome.images and outcome.verdict:
                self.cube.add(outcome.images.band, outcome.images.facts)
                products.add(outcome.images)
                verdicts.append(outcome.verdict)
                self.history += outcome.history
                if outcome.history:
                    self._listener(outcome.history[-1])
        self._report()
        verdict = worst(verdicts)
        self.cube.ending = verdict.ending.name
        return products.finish(self.cube.described(), self._provenance(), None), verdict

    def _check(self, draft: SkyImage) -> None:
        options, job = self._task.options, self._task.job
        if options.save_source_list and draft.polarisations[0] != "I":
            raise ValueError("--save-source-list is of Stokes I, which must come first in --pol")
        if options.save_source_list and not draft.phase_centre.frame.agrees_with(J2000):
            raise ValueError(
                f"a source list is in J2000, and the field in {draft.phase_centre.frame}"
            )
        remedy = "reduce --size, --channels-out or --pol" + (
            "" if options.output else ", or give an --output"
        )
        image_bytes = peak_bytes(job, options)
        table_bytes = tables_bytes(job, options, self._task.rules)
        what = "cleaning {} x {} pixels".format(*job.shape)
        remedy = FEWER_TABLES if table_bytes > image_bytes else remedy
        require_memory(image_bytes + table_bytes, what, remedy)
        if options.output:
            require_room(options.output, min(len(self._files.paths) + 1, 6) * draft.pixels.nbytes)

    def _joint_mask(self) -> list[Array] | None:
        if not self._mask:
            return None
        masks = self._mask.of_bands(range(self._task.job.selection.bands))
        sky = on_sky(self._task.job)
        if not any((mask if sky is None else mask & sky).any() for mask in masks):
            raise ValueError(
                f"the mask {self._mask.name} is zero everywhere on the image's sky: nothing may "
                "be cleaned"
            )
        return masks

    def _report(self) -> None:
        self.cube.require_data()
        self._listener(self._source.summary(self.cube))
        if blanks := np.count_nonzero(self.cube.weights == 0):
            warn("%d of the %d planes have no data, and are blank", blanks, self.cube.weights.size)

    def _provenance(self) -> dict[str, Any]:
        options = self._task.options
        return self._source.provenance(self.cube.tally) | {
            **dataclasses.asdict(self._task.rules),
            "join_channels": options.join_channels,
            "save_source_list": options.save_source_list,
            "fits_mask": self._mask and Path(self._mask.name).name,
        }

    def _earlier_sources(self, cleaning: JoinedBands) -> SourceList | Components:
        """The model that is continued: its own list, if that still holds, or else its pixels."""
        if self._start is None or not self._task.options.save_source_list:
            return NO_SOURCES
        model = cleaning.deconvolution.model[:, 0]
        change = np.abs(model - self._start[:, 0]).sum()  # which another spectral fit has made
        if "sources" in self._files.earlier and change <= 1e-4 * np.abs(model).sum():
            freq_hz = self.cube.described().freq_hz[cleaning.bands]
            if sources := lists.earlier_sources(self._files.paths["sources"], model, freq_hz):
                return sources
        return lists.as_points(model)

    def _sources(self, cleaning: JoinedBands) -> SourceList | None:
        if not self._task.options.save_source_list:
            return None
        found, earlier = cleaning.deconvolution.components(), self._earlier
        if isinstance(earlier, Components):
            found, earlier = Components.merged([earlier, found]), NO_SOURCES
        return joined(
            [
                earlier,
                lists.as_sources(found, self.cube.described(), self._task.rules.fit_spectral_pol),
            ]
        )


def _keeping_the_list(options: CleanOptions, path: Path) -> CleanOptions:
    """The options of a clean that goes on from a model with a list, which must follow it."""
    options = dataclasses.replace(options, save_source_list=True)
    try:
        options.check()
        _rules(options)
    except ValueError as error:
        raise ValueError(f"{path} cannot be kept up to date, so move it away: {error}") from None
    return options


def _rules(options: CleanOptions) -> CleanRules:
    """With the defaults that depend on other options."""
    rules = {field.name: getattr(options, field.name) for field in dataclasses.fields(CleanRules)}
    if options.threshold is None and not options.auto_threshold:
        rules["auto_mask"] = options.auto_mask or _AUTO_MASK
        rules["auto_threshold"] = min(_AUTO_THRESHOLD, rules["auto_mask"] / 2)
    if options.save_source_list and options.channels_out > 1 and not options.fit_spectral_pol:
        if options.channels_out > _MOST_UNFITTED_BANDS:
            raise ValueError("--save-source-list needs --fit-spectral-pol for so many bands")
        rules["fit_spectral_pol"] = options.channels_out
    rules["threshold"] = options.threshold or 0.0
    return CleanRules(**rules)


def _ending(verdict: Verdict, image: SkyImage) -> str:
    """It also warns of a clean that may be taken for finished, and is not."""
    if verdict.sidelobe > _AMBIGUOUS_SIDELOBE:
        warn(
            "the PSF has sidelobes of %.0f%% of its peak, so other skies may fit the data as well "
            "as this one: give a --fits-mask, if you know where the sources are",
            100 * verdict.sidelobe,
        )
    if verdict.ending is Ending.CONVERGED:
        return str(verdict.ending.value)
    plane = label(image.polarisations[verdict.polarisation])
    if len(image.freq_hz) > 1:
        plane += f" of band {verdict.band} ({image.freq_hz[verdict.band] / 1e6:.7g} MHz)"
    text = f"{verdict.ending.value}, with {verdict.peak:.3g} Jy left in {plane}: {verdict.remedy}"
    if verdict.ending is Ending.DIVERGED:
        warn("the clean diverges, so its best model is kept: lower --mgain or --gain")
    elif verdict.ending in (
        Ending.PLANE_LEFT,
        Ending.FIT_LEFT,
        Ending.NOISE_REACHED,
        Ending.STALLED,
    ):
        warn("the clean has not converged: %s", text)
    return text
