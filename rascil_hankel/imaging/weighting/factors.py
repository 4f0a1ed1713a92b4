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

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.observation import Block
from rascil_hankel.imaging.options.weighting import Tapers
from rascil_hankel.imaging.reading.batches import Batch, in_runs, read_samples
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.reading.parts import Part, blocks_of
from rascil_hankel.imaging.reading.selection import Samples
from rascil_hankel.imaging.reading.tally import Tally
from rascil_hankel.imaging.runners.local import Runner
from rascil_hankel.imaging.weighting.grid import WeightGrid
from rascil_hankel.imaging.weighting.sums import WeightSums, weight_sums
from rascil_hankel.imaging.weighting.tapers import taper_factors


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
        with Team(job.threads) as team:
            factors = _counted(job, list(chain.from_iterable(lists)), team)
        run[:] = [batch._replace(factors=factors) for batch in run]
        del factors  # so that they go with the last batch
        while run:
            yield run.pop(0)


def weigh(
    job: Job, pieces: list[Samples], factors: Array | None, team: Team
) -> tuple[WeightSums, Tally]:
    """Turn the samples' weights into imaging weights, in place. Returns their sums and fates."""
    weighting = job.weighting
    pols = len(job.selection.polarisations)
    natural = sums = weight_sums(pieces, pols, team)
    causes = []
    if weighting.counts_samples and natural.samples:
        factors = _counted(job, pieces, team) if factors is None else factors
        team.map(partial(WeightGrid(job).apply, factors), pieces)
        causes.append("beyond the weighting grid")
    if weighting.tapers.are_smooth and not weighting.tapers_cells:
        team.map(partial(_taper, job), pieces)
    if weighting.tapers.are_smooth or (weighting.tapers_cells and weighting.tapers != Tapers()):
        causes.append("tapered away")
    if causes:
        sums = weight_sums(pieces, pols, team)
    tally = Tally(
        imaged=sums.samples,
        dropped=Counter({" or ".join(causes): natural.samples - sums.samples}),
        natural_weight=float(natural.weights.sum()),
        heaviest=sums.heaviest,
        longest=sums.longest,
    )
    return sums, tally


def _taper(job: Job, samples: Samples) -> None:
    u, v = (
        np.outer(np.nan_to_num(along_m).clip(-1e15, 1e15), samples.per_metre)
        for along_m in samples.uvw_m.T[:2]
    )
    factors = taper_factors(job.weighting.tapers, u, v, job.cell_rad)
    np.multiply(samples.weights, factors[..., None], out=samples.weights)


def _counted(job: Job, listed: list[Samples], team: Team) -> Array:
    grid = WeightGrid(job)
    density = grid.empty()
    grid.add(density, listed, team)
    return grid.to_factors(density, team)


def _first_pass(job: Job, blocks: list[Block], runner: Runner) -> dict[int, Array]:
    if not (job.weighting.counts_samples and blocks):
        return {}
    stage = partial(_densities, job)
    densities = runner.map_reduce(job.selection.observation, "weighting", stage, added, blocks)
    return {
        number: WeightGrid(job).to_factors(density, Team()) for number, density in densities.items()
    }


def _densities(job: Job, blocks: Iterable[Block]) -> dict[int, Array]:
    grid = WeightGrid(job)
    densities = {}
    for plane, samples in read_samples(job.selection, blocks, Tally(), job.reading_threads):
        if (number := job.weighting.grid_of(plane, job.selection.bands)) not in densities:
            densities[number] = grid.empty()
        grid.add(densities[number], [samples], Team())
    return densities


def added(first: dict[int, Any], second: dict[int, Any]) -> dict[int, Any]:
    """The sums of two mappings' values, key by key."""
    return first | second | {key: first[key] + second[key] for key in first.keys() & second}
