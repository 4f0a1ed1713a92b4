"""Cleaning each band by itself: side by side on threads, and a run of bands to each Dask worker."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import replace
from functools import partial
from threading import Event
from typing import NamedTuple

from rascil_hankel.cleaners.minor.verdict import Verdict
from rascil_hankel.compiled.threads import Team, mapped
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.costs import planes_at_once
from rascil_hankel.core.machine import free_cores
from rascil_hankel.imaging.cleaning.bands import CleanedBand, CleanTask, JoinedBands
from rascil_hankel.imaging.cleaning.masks import Mask
from rascil_hankel.imaging.dirty import read_batches, with_shared_weights
from rascil_hankel.imaging.job import Part, even_runs, part_of
from rascil_hankel.imaging.results import Cycle
from rascil_hankel.imaging.runner import Local, Runner
from rascil_hankel.imaging.selection import Tally
from rascil_hankel.imaging.shares import HeldData, WholeBatch

_BANDS_TO_A_WORKER = 8  # whose images it returns at once
_WORK_PER_PIXEL = 3  # a clean's memory, over that of a dirty image and its PSF


class BandOutcome(NamedTuple):
    """What a band has given. A blank one has only its tally."""

    tally: Tally
    images: CleanedBand | None = None
    history: tuple[Cycle, ...] = ()
    verdict: Verdict | None = None


class _Assignment(NamedTuple):
    part: Part
    bands: range
    mask: Mask | None
    start: Array | None  # the earlier model of these bands


def clean_apart(
    task: CleanTask, runner: Runner, mask: Mask | None, start: Array | None
) -> Iterator[BandOutcome]:
    job, windows = task.job, task.job.selection.windows
    longest = max(job.batch_bytes * job.selection.bands // job.sample_bytes(windows), 1)
    if runner.workers:
        longest = min(longest, _BANDS_TO_A_WORKER, -(-job.selection.bands // runner.workers))
    runs = [
        bands for run in even_runs(job.selection.bands, longest) for bands in _fitting(task, run)
    ]
    parts = [part_of(job, job.in_bands(windows, bands), 1, len(bands)) for bands in runs]
    assignments = (
        _Assignment(part, bands, mask, None if start is None else start[bands.start : bands.stop])
        for part, bands in zip(
            with_shared_weights(job, parts, runner.map_reduce), runs, strict=True
        )
    )
    return runner.flat_map(partial(_clean_part, task), assignments)


def _fitting(task: CleanTask, bands: range) -> list[range]:
    """The run itself, if its samples fit in memory, or else each of its bands."""
    job = task.job
    fits = job.sample_bytes(job.in_bands(job.selection.windows, bands)) <= job.batch_bytes
    return [bands] if fits else [range(band, band + 1) for band in bands]


def _clean_part(task: CleanTask, assignment: _Assignment) -> Iterator[BandOutcome]:
    job, part, stop = task.job, assignment.part, Event()
    threads = job.settings.threads or free_cores()
    at_once = planes_at_once(part.planes, threads, _WORK_PER_PIXEL * job.pixels, job.memory_bytes)
    job = replace(job, settings=replace(job.settings, threads=threads // at_once))
    clean_band = partial(_clean_band, task._replace(job=job), assignment, stop)
    if not part.fits:
        yield clean_band(lambda: Local().hold(job, part))
        return
    tally = Tally()
    with closing(read_batches(job, [part], tally)) as batches:
        holders = (partial(WholeBatch, job, batch) for batch in batches)
        yield from mapped(clean_band, holders, at_once, stop.set)
    yield BandOutcome(tally)


def _clean_band(
    task: CleanTask, assignment: _Assignment, stop: Event, hold: Callable[[], HeldData]
) -> BandOutcome:
    def checkpoint() -> None:
        if stop.is_set():
            raise CancelledError

    with Team(task.job.settings.threads or 1) as team:
        joined = JoinedBands(task, hold(), team)
        if not joined.bands:
            return BandOutcome(sum((facts.tally for facts in joined.facts.values()), joined.tally))
        (band,) = joined.bands
        mask = assignment.mask.of_bands(range(band, band + 1)) if assignment.mask else None
        start = (
            None if assignment.start is None else assignment.start[[band - assignment.bands.start]]
        )
        joined.begin(mask, start, checkpoint)
        history = tuple(joined.cycles(band))
        verdict = joined.verdict()
        return BandOutcome(joined.tally, next(joined.results()), history, verdict)
