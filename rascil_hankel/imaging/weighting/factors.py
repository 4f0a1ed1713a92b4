"""The factors of uniform and Briggs weights, which count all the samples of a weighting grid.

A batch that is its grid's only one counts itself, as it is weighed. Bands that share a grid are
counted in memory if they are there together. Any others need a first pass over the file.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.observation import Block
from rascil_hankel.imaging.reading.batches import Batch, in_runs, read_samples
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.reading.parts import Part, blocks_of
from rascil_hankel.imaging.reading.selection import Samples
from rascil_hankel.imaging.reading.tally import Tally
from rascil_hankel.imaging.runners.local import Runner
from rascil_hankel.imaging.weighting.grid import WeightGrid, taper


def across_parts(job: Job, parts: list[Part], runner: Runner) -> list[Part]:
    """The parts, with their factors if bands that share a grid are not in memory together."""
    bands = job.selection.bands
    are_together = all(part.fits and len(part.planes) >= bands for part in parts)
    if are_together or not job.weighting.joins_bands:
        return parts
    factors = _first_pass(job, blocks_of(job.selection.windows, bands), runner)

    def own(part: Part) -> dict[int, Array]:
        grids = {job.weighting.grid_of(plane, bands) for plane in part.planes}
        return {grid: factors[grid] for grid in grids & factors.keys()}

    return [part._replace(factors=own(part)) for part in parts]


def of_part(job: Job, part: Part, runner: Runner) -> Part:
    """The part with its factors, for when no batch will have all of its plane."""
    if part.factors is not None:
        return part
    return part._replace(factors=_first_pass(job, part.blocks, runner))


def in_memory(job: Job, parts: list[Part], batches: Iterator[Batch]) -> Iterator[Batch]:
    """These parts' whole planes, with the factors of any grid that their bands share."""
    shares_grids = job.weighting.joins_bands and job.weighting.counts_samples
    if not shares_grids or parts[0].factors is not None:
        yield from batches
        return
    for run in in_runs(batches, job.selection.bands):
        lists = (listed for batch in run for listed in batch.windows.values())
        factors = _counted(job, chain.from_iterable(lists))
        while run:
            yield run.pop(0)._replace(factors=factors)


def weigh(job: Job, windows: list[Samples], factors: Array | None) -> Tally:
    """Turn the samples' weights into imaging weights, in place. Returns what became of them."""
    selected = gridded = _count(windows)
    if job.weighting.counts_samples and selected:
        factors = _counted(job, windows) if factors is None else factors
        for samples in windows:
            WeightGrid(job).apply(factors, samples)
        gridded = _count(windows)
    imaged = gridded
    if job.weighting.has_taper:
        for samples in windows:
            taper(job.weighting, samples)
        imaged = _count(windows)
    dropped = {"beyond the weighting grid": selected - gridded, "tapered away": gridded - imaged}
    return Tally(imaged, Counter(dropped))


def _count(windows: list[Samples]) -> int:
    return sum(int(np.count_nonzero(samples.weights > 0)) for samples in windows)


def _counted(job: Job, all_samples: Iterable[Samples]) -> Array:
    grid = WeightGrid(job)
    density = grid.empty()
    for samples in all_samples:
        grid.add(density, samples)
    return grid.to_factors(density)


def _first_pass(job: Job, blocks: list[Block], runner: Runner) -> dict[int, Array]:
    if not (job.weighting.counts_samples and blocks):
        return {}
    stage = partial(_densities, job)
    densities = runner.map_reduce(job.selection.observation, "weighting", stage, added, blocks)
    return {number: WeightGrid(job).to_factors(density) for number, density in densities.items()}


def _densities(job: Job, blocks: Iterable[Block]) -> dict[int, Array]:
    grid = WeightGrid(job)
    densities = {}
    for plane, _, samples in read_samples(job, blocks, Tally()):
        if (number := job.weighting.grid_of(plane, job.selection.bands)) not in densities:
            densities[number] = grid.empty()
        grid.add(densities[number], samples)
    return densities


def added(first: dict[int, Any], second: dict[int, Any]) -> dict[int, Any]:
    """The sums of two mappings' values, key by key."""
    return first | second | {key: first[key] + second[key] for key in first.keys() & second}
