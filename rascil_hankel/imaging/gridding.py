"""One batch's way to its images: its weights, its plan, and the sums that it gives."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rascil_hankel.compiled.phase import rotate
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S, n_minus_one
from rascil_hankel.imaging.batches import Batch, joined
from rascil_hankel.imaging.job import Job, plan_centre, plan_uvw
from rascil_hankel.imaging.selection import Samples, Tally
from rascil_hankel.methods import make_plan


@dataclass
class Sum:
    """Of some samples of one plane."""

    weights: Array  # [polarisation]
    freq_moment: float = 0.0  # the sum of weight x frequency
    #: The polarisations and then their PSFs, each over its own sum of weights.
    images: Array | None = None
    tally: Tally = field(default_factory=Tally)

    def __add__(self, other: "Sum") -> "Sum":
        weights, images = self.weights + other.weights, self.images
        if images is None or other.images is None:
            images = other.images if images is None else images
        else:
            shares = other.weights / np.where(weights > 0, weights, 1)
            images = other.images - images
            images *= np.resize(shares, len(images))[:, None, None]
            images += self.images
        return Sum(weights, self.freq_moment + other.freq_moment, images, self.tally + other.tally)


class Gridding:
    """It empties the batch."""

    def __init__(self, job: Job, batch: Batch) -> None:
        self.plane, self.is_last, self._plan = batch.plane, batch.is_last, None
        windows = [joined(parts) for parts in batch.windows.values()]
        self._sum = _weigh(job, windows, batch.factors)
        if not self._sum.tally.imaged:
            return
        for number, samples in enumerate(windows):
            samples = samples._replace(uvw_m=plan_uvw(samples.uvw_m))
            windows[number] = _with_psf(job, samples) if job.psf else samples
        del samples
        whole, layout = _as_one(windows, job.settings.method == "auto")
        mask = whole.weights[..., 0] > 0 if whole.weights.shape[-1] == 1 else whole.weights.any(-1)
        geometry = job.shape[::-1], job.cell_rad, job.settings
        self._plan = make_plan(
            whole.uvw_m,
            whole.freq_hz,
            *geometry,
            centre=plan_centre(job.centre),
            mask=mask,
            **layout,
        )
        self._values, self._weights = whole.values, whole.weights

    @property
    def nbytes(self) -> int:
        """Once the values have been imaged."""
        return self._plan.nbytes + self._weights.nbytes if self._plan else 0

    def invert(self) -> Sum:
        """Once: it lets the values go."""
        if not self._plan:
            return self._sum
        weights = self._weights
        if (planes := self._values.shape[-1]) > weights.shape[-1] > 1:
            weights = np.concatenate([weights] * 2, -1)
        weights = np.broadcast_to(weights, (*weights.shape[:-1], planes))
        return replace(self._sum, images=self._plan.invert(vars(self).pop("_values"), weights))

    def normal(self, model: Array) -> Sum:
        """The images of the model's own visibilities."""
        vars(self).pop("_values", None)
        images = self._plan.normal(model, self._weights) if self._plan else None
        return replace(self._sum, images=images)


def _weigh(job: Job, windows: list[Samples], factors: Array | None) -> Sum:
    """In place. The weights come to sum to one, which keeps the image within single precision."""
    grid, pols = job.weight_grid, len(job.selection.polarisations)
    imaged = selected = _count(windows)
    if job.scheme != "natural" and selected:
        if factors is None:
            density = grid.empty(pols)
            for samples in windows:
                grid.add(density, samples)
            factors = grid.to_factors(density)
        for samples in windows:
            grid.apply(factors, samples)
        imaged = _count(windows)
    dropped = Counter({"beyond the weighting grid": selected - imaged})
    total = Sum(np.zeros(pols), tally=Tally(imaged, dropped))
    for samples in windows:
        by_channel = samples.weights.sum(0, float)
        total.weights += by_channel.sum(0)
        total.freq_moment += samples.freq_hz @ by_channel.sum(1)
    divisors = np.where(total.weights > 0, total.weights, 1)
    for samples in windows:
        np.divide(samples.weights, divisors, out=samples.weights)
    return total


def _count(windows: list[Samples]) -> int:
    return sum(int(np.count_nonzero(samples.weights > 0)) for samples in windows)


def _with_psf(job: Job, samples: Samples) -> Samples:
    """More planes, of a source of 1 Jy at the image's centre."""
    ones = np.ones_like(samples.values)
    if any(job.centre):
        depth = float(n_minus_one(np.dot(job.centre, job.centre))) * job.settings.do_wstacking
        ones *= 1 + depth * job.settings.divide_by_n
        rotate(
            ones,
            samples.uvw_m,
            samples.per_metre,
            -np.array([*plan_centre(job.centre), depth]),
            ones,
            Team(),
        )
    return samples._replace(values=np.dstack([samples.values, ones]))


def _as_one(windows: list[Samples], tuned: bool) -> tuple[Samples, dict[str, Any]]:
    """For one plan, with its other arguments. Empties the list."""
    if len(windows) == 1:
        return windows[0], {"baselines": windows[0].baselines, "times": windows.pop().times}
    if not tuned:  # the paper's plans take no windows, so each sample becomes a row
        windows[:] = map(_in_wavelengths, windows)
        return joined(windows), {}
    lists: Any = [samples.freq_hz for samples in windows]
    numbers = np.arange(len(windows)).repeat([len(samples.uvw_m) for samples in windows])
    windows[:] = (s._replace(values=_flat(s.values), weights=_flat(s.weights)) for s in windows)
    whole = joined(windows)._replace(freq_hz=lists)
    return whole, {"baselines": whole.baselines, "times": whole.times, "windows": numbers}


def _flat(cells: Array) -> Array:
    return cells.reshape(-1, cells.shape[2])


def _in_wavelengths(samples: Samples) -> Samples:
    rows, channels = np.nonzero(samples.weights.any(2))
    uvw, at = samples.uvw_m[rows] * samples.per_metre[channels, None], (rows, channels, None)
    return Samples(
        uvw, rows, rows, np.array([SPEED_OF_LIGHT_M_S]), samples.values[at], samples.weights[at]
    )
