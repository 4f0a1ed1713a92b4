"""The one flow of every run: read, weight, operator, solver, products, files.

A dirty image is a clean of no cycles. The planes that are solved together are a group: one plane,
or the joined bands of one interval. A prediction takes the same operator forwards.
"""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from itertools import chain
from pathlib import Path
from threading import Event
from typing import Any

from rascil_hankel.compiled.threads import kept_threads, mapped, serial_blas
from rascil_hankel.formats.ms.reader import MeasurementSet
from rascil_hankel.imaging.files import column
from rascil_hankel.imaging.files.layout import Layout
from rascil_hankel.imaging.operators.data import Data, LocalData
from rascil_hankel.imaging.operators.models import Model
from rascil_hankel.imaging.operators.spread import SpreadData
from rascil_hankel.imaging.operators.stitched import StitchedData
from rascil_hankel.imaging.options.definitions import DataOptions, GriddingOptions
from rascil_hankel.imaging.products.corrections import Corrections
from rascil_hankel.imaging.products.making import Interim, Outcome, products_of
from rascil_hankel.imaging.products.means import Means
from rascil_hankel.imaging.products.product import Product
from rascil_hankel.imaging.products.run import Run
from rascil_hankel.imaging.products.transforms import transforms
from rascil_hankel.imaging.reading import inputs
from rascil_hankel.imaging.reading.batches import Batch, in_runs, read_batches
from rascil_hankel.imaging.reading.parts import Part, divided
from rascil_hankel.imaging.runners.connecting import connect
from rascil_hankel.imaging.runners.local import Local, Runner
from rascil_hankel.imaging.runners.progress import progress_bar
from rascil_hankel.imaging.solving import memory, solver
from rascil_hankel.imaging.solving.masks import mask_for
from rascil_hankel.imaging.solving.reports import Ended, Imaged, Listener
from rascil_hankel.imaging.solving.solver import Task
from rascil_hankel.imaging.weighting import factors

#: From the sets' chosen fields, and the paths as they were given.
ModelOpener = Callable[[list[MeasurementSet], list[Path]], Model]


def make_images(
    paths: list[Path],
    options: GriddingOptions,
    layout: Layout,
    client: Any = None,
    listener: Listener | None = None,
) -> Run:
    """Image the files, and clean them if the options ask for that. The layout gets the products."""
    if options.shape:
        memory.require_for_images(options, options.shape)
    if options.updates_model:
        inputs.recover_sets(paths)
    source = inputs.Input(paths, options)
    with connect(options, client) as runner, serial_blas(), kept_threads():
        job = source.job(runner)
        memory.require_for(job, options)
        if options.updates_model:
            column.check_update(inputs.open_sets(paths, options), job, options)
        run = Run(source, job, listener)
        image = run.planes.described()
        task = Task(job, options, mask_for(options, job, image), layout.earlier(run), run.began)
        parts = divided(job, source.timeline, source.edges, runner.workers)
        parts = factors.across_parts(job, parts, runner)
        with layout.writing(run), closing(_outcomes(task, parts, runner)) as outcomes:
            _deliver(outcomes, run, layout)
        if options.updates_model:
            column.write(inputs.open_sets(paths, options), layout.model(), options, runner)
    return run


def predict(
    paths: list[Path], open_model: ModelOpener, options: DataOptions, client: Any = None
) -> int:
    """Write a model's visibilities into the sets. Returns the number of samples written."""
    column.check_precision(options.settings)
    inputs.recover_sets(paths)
    sets = inputs.open_sets(paths, options)
    model = open_model(sets, paths)
    with connect(options, client) as runner, serial_blas(), kept_threads():
        return column.write(sets, model, options, runner)


def _outcomes(task: Task, parts: list[Part], runner: Runner) -> Generator[Outcome, None, None]:
    """Every group's outcomes, in order. Workers take whole parts or, if those are few, rows."""
    if not runner.workers:
        yield from _outcomes_here(task, parts)
    elif len(parts) >= max(runner.workers, 2):
        assignments = ((task.for_planes(part.planes), part) for part in parts)
        yield from chain.from_iterable(runner.map(_outcomes_of_assignment, assignments))
    else:
        for part in parts:
            weighted = factors.of_part(task.job, part, runner)
            yield from _solved(task, SpreadData(task.job, weighted, runner), Event())


def _outcomes_of_assignment(assignment: tuple[Task, Part]) -> list[Outcome]:
    task, part = assignment
    return list(_outcomes_here(task, [part]))


def _outcomes_here(task: Task, parts: list[Part]) -> Iterator[Outcome]:
    """The outcomes in this process. Groups go side by side if every part fits in memory."""
    stop = Event()
    if not all(part.fits for part in parts):
        for part in parts:
            weighted = part if part.fits else factors.of_part(task.job, part, Local())
            yield from _solved(task, LocalData(task.job, weighted), stop)
        return
    groups = sum(len(part.planes) for part in parts) // task.job.group_size
    at_once, job = task.job.side_by_side(groups)
    task = task._replace(job=job)
    with closing(read_batches(job, parts)) as batches:
        runs = in_runs(factors.in_memory(job, parts, batches), job.group_size)
        if at_once == 1:
            for run in runs:
                yield from _solved(task, LocalData(job, run), stop)
        else:
            for outcomes in mapped(partial(_listed, task, stop), runs, at_once, stop.set):
                yield from outcomes


def _listed(task: Task, stop: Event, batches: list[Batch]) -> list[Outcome]:
    return list(_solved(task, LocalData(task.job, batches), stop))


def _solved(task: Task, data: Data, stop: Event) -> Iterator[Outcome]:
    return products_of(task, solver.solve(task, StitchedData(task.job, data), stop))


def _deliver(outcomes: Iterator[Outcome], run: Run, layout: Layout) -> None:
    means = Means(run.job, run.options, layout.mean_kinds)
    corrections = Corrections(run.job, run.options)
    with progress_bar(None, "planes", total=run.job.selection.planes) as bar:
        for outcome in outcomes:
            if isinstance(outcome, Imaged):
                run.note_imaged(outcome)
                bar.update(len(outcome.facts))
            elif isinstance(outcome, Interim):
                layout.save_interim(outcome)
                run.tell(outcome.cycle)
            elif isinstance(outcome, Ended):
                run.note_ending(outcome)
            elif isinstance(outcome, Product):
                for made in chain(corrections.of(outcome), [outcome]):
                    for product in chain([made], means.add(made), transforms(made, run)):
                        run.planes.note(product)
                        layout.put(product)
                    del made, product
            else:
                layout.put_sources(outcome)
            del outcome  # or its pixels would stay while the next are made
    run.warn_of_ending()
