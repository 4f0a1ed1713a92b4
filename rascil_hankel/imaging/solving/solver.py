"""From a group's data to its dirty images and, in a clean, to its model and its residual."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.cleaners.minor.major import Deconvolution, Problem, Progress
from rascil_hankel.cleaners.minor.rules import Components
from rascil_hankel.cleaners.minor.scales import Cells
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array, has_values
from rascil_hankel.formats.lists.sources import SourceList
from rascil_hankel.imaging.operators.batch import PlaneImages
from rascil_hankel.imaging.operators.data import Data
from rascil_hankel.imaging.options.definitions import GriddingOptions
from rascil_hankel.imaging.reading.batches import in_runs
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.solving.beam import fit_beam
from rascil_hankel.imaging.solving.masks import Mask, predictable, within_margins
from rascil_hankel.imaging.solving.reports import Cycle, Ended, PlaneFacts


class Earlier(NamedTuple):
    """The model from which a clean goes on."""

    planes: Mapping[int, Array]  # [polarisation, y, x]
    sources: SourceList | None  # its list, if it has one


class Task(NamedTuple):
    job: Job
    options: GriddingOptions
    mask: Mask | None
    earlier: Earlier | None
    began: float  # by `time.time`, which Dask's workers share

    def for_planes(self, planes: range) -> "Task":
        """The task with no more of the earlier model than these planes need."""
        if not self.earlier:
            return self
        own = {plane: self.earlier.planes[plane] for plane in planes}
        return self._replace(earlier=self.earlier._replace(planes=own))


class Dirty(NamedTuple):
    """A group's planes. Those that are not blank have images [polarisation, y, x], by kind."""

    facts: dict[int, PlaneFacts]
    pixels: dict[int, dict[str, Array]]


class Fitted(NamedTuple):
    """A group's model so far, by plane."""

    models: dict[int, Array]
    components: Components | None  # of the first polarisation, if a list is wanted
    cycle: Cycle | None  # that has just ended, unless the clean has
    residuals: dict[int, Array]  # once the clean has ended
    noise: dict[int, Array]  # likewise


Step = Dirty | Fitted | Ended


def solve(task: Task, data: Data, stop: Event) -> Iterator[Step]:
    """The steps of each group in turn. The only group of a job also yields each major cycle."""
    for group in in_runs(data.dirty(), task.job.group_size):
        images = dict(group)
        pixels = {plane: each.means for plane, each in images.items() if each.means}
        facts = {plane: _facts(task.job, each) for plane, each in images.items()}
        yield Dirty(facts, pixels)
        if task.options.rules and pixels:
            with Team(task.job.threads) as team:
                yield from _cleaned(task, data, _problem(task, data, images, facts), team, stop)
        del group, images, pixels  # or they would stay while the next are made


def _facts(job: Job, images: PlaneImages) -> PlaneFacts:
    beams = {}
    is_zero = True
    for pol in np.flatnonzero(images.weights).tolist():
        dirty = images.means["dirty"][pol]
        is_zero &= not has_values(dirty)
        if (psf := central_psf(job, images.means)) is not None:
            beams[pol] = fit_beam(psf[pol], job.cell_rad)
    return PlaneFacts(
        images.weights, images.freq_moment, images.tally, is_zero, beams, response=images.response
    )


def central_psf(job: Job, images: Mapping[str, Array]) -> Array | None:
    """The PSF [polarisation, y, x] that the restoring beam is fitted to, if there is one."""
    if job.effects.cells and "cell-psfs" in images:
        box = job.effects.cells.mosaic.boxes[job.effects.central_cell]
        if (psf := images["cell-psfs"][:, box.rows, box.columns]).any():
            return psf
    return images.get("psf")


class _Group(NamedTuple):
    planes: list[int]  # those that are not blank, which are the problem's bands
    problem: Problem


def _problem(
    task: Task, data: Data, images: dict[int, PlaneImages], facts: dict[int, PlaneFacts]
) -> _Group:
    job = task.job
    live = {plane: each.means for plane, each in images.items() if each.means}
    planes = list(live)

    def normal(models: Sequence[Array], pols: Any) -> Iterator[tuple[int, Array]]:
        for plane, each in data.normal(dict(zip(planes, models, strict=True)), pols):
            if each.means:
                yield planes.index(plane), each.means["dirty"]
            del each  # or it would stay while the next is made

    first_band = min(images) % job.selection.bands
    allowed = task.mask.of_bands(range(first_band, first_band + len(images))) if task.mask else None
    if (inner := within_margins(job, task.options)) is not None:
        pols = len(job.selection.polarisations)
        allowed = [inner] * pols if allowed is None else [mask & inner for mask in allowed]
    narrowest_deg = min(beam.minor_deg for plane in planes for beam in facts[plane].beams.values())
    squares = np.array([images[plane].squares for plane in planes])
    cells = None
    if job.effects.cells:
        boxes = [(box.rows, box.columns) for box in job.effects.cells.mosaic.boxes]
        cells = Cells(boxes, [means.pop("cell-psfs") for means in live.values()])
    problem = Problem(
        dirty=[means.pop("dirty") for means in live.values()],
        psf=[means.pop("psf") for means in live.values()],
        weights=np.array([facts[plane].weights for plane in planes]),
        freq_hz=np.array([facts[plane].freq_hz for plane in planes]),
        beam_pixels=math.radians(narrowest_deg) / job.cell_rad,
        normal=normal,
        power=squares[:, 0],
        variance=squares[:, 1] / 2,
        allowed=allowed,
        on_sky=predictable(job),
        mixes_polarisations=bool(job.selection.mixed),
        cells=cells,
    )
    return _Group(planes, problem)


def _cleaned(task: Task, data: Data, group: _Group, team: Team, stop: Event) -> Iterator[Step]:
    def checkpoint() -> None:
        if stop.is_set():
            raise CancelledError

    planes, problem = group
    dtype = problem.dirty[0].dtype
    assert task.options.rules
    start = [task.earlier.planes[plane] for plane in planes] if task.earlier else None
    clean = Deconvolution(problem, task.options.rules, team, start, checkpoint)
    del group, problem  # and so the PSFs, of which the clean has its tables
    models = dict(zip(planes, clean.model, strict=True))

    is_listed = "sources" in task.options.kinds
    history = []
    for progress in clean.cycles():
        history.append(_cycle(task, planes[0], progress))
        if task.job.is_one_group:
            yield Fitted(models, clean.components() if is_listed else None, history[-1], {}, {})
    verdict, noise = clean.verdict()
    yield Ended(verdict._replace(band=planes[verdict.band]), history)
    residual = clean.residual
    if dtype != residual.dtype:
        residual = clean.subtract_model(np.empty(residual.shape, dtype))
    found = clean.components() if is_listed else None
    del clean  # and so its tables and dirty images, before the restoring needs their memory
    data.release(planes)
    residuals = dict(zip(planes, residual, strict=True))
    yield Fitted(models, found, None, residuals, dict(zip(planes, noise, strict=True)))


def _cycle(task: Task, plane: int, progress: Progress) -> Cycle:
    selection = task.job.selection
    interval, band = divmod(plane, selection.bands)
    return Cycle(
        **progress._asdict(),
        band=band if task.job.group_size < selection.bands else None,
        interval=interval if selection.intervals > 1 else None,
        seconds=time.time() - task.began,
    )
