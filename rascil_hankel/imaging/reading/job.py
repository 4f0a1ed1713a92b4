"""What is to be imaged. An image's planes are its bands, for one interval after another."""

import math
from dataclasses import dataclass, replace

from rascil_hankel.core.costs import planes_at_once
from rascil_hankel.core.machine import allowed_bytes, free_cores
from rascil_hankel.core.pixel_grid import PixelGrid
from rascil_hankel.core.settings import Settings
from rascil_hankel.formats.observation import Window
from rascil_hankel.imaging.effects.placing import Effects
from rascil_hankel.imaging.options.weighting import Weighting
from rascil_hankel.imaging.reading.selection import Selection

SINGLE_PRECISION_EPSILON = 1e-6
ROW_BYTES = 100  # of coordinates and labels, with a plan's own
_USUAL_BYTES = 2 << 30
_PIXEL_BYTES = 24
_CLEAN_SHARE = 1 / 6  # of the machine's memory
_BATCHES_HELD = 4  # one is read, one is gridded, and a plan and its nodes take up to two
_SAMPLE_BYTES = 12  # a value and its weight
_READING_BYTES = 1 << 26
_MOST_READERS = 4
_CLEAN_IMAGES = 3  # a clean's memory, over that of a dirty image and its PSF


@dataclass(frozen=True)
class Job:
    selection: Selection
    settings: Settings
    weighting: Weighting
    has_psf: bool
    is_cleaned: bool
    group_size: int  # the planes that are solved together
    memory_mb: int | None
    effects: Effects

    @property
    def grid(self) -> PixelGrid:
        return self.effects.grid

    @property
    def shape(self) -> tuple[int, int]:
        """The width and the height."""
        return self.grid.shape

    @property
    def cell_rad(self) -> float:
        return self.grid.cell_rad[0]

    @property
    def centre(self) -> tuple[float, float]:
        return self.grid.centre

    @property
    def threads(self) -> int:
        return self.settings.threads or free_cores()

    @property
    def reading_threads(self) -> int:
        """The threads that turn blocks into samples. Each holds one, and a few are enough."""
        return max(min(self.threads, self.batch_bytes // _READING_BYTES, _MOST_READERS), 1)

    @property
    def is_one_group(self) -> bool:
        return self.group_size == self.selection.planes

    @property
    def batch_bytes(self) -> int:
        return batch_bytes(self.memory_mb, self.shape)

    @property
    def memory_bytes(self) -> int:
        return _BATCHES_HELD * self.batch_bytes

    @property
    def pixels(self) -> int:
        """The number in the images of one plane."""
        images = len(self.selection.polarisations) * (2 if self.has_psf else 1)
        mosaic = self.effects.facets.mosaic.size if self.effects.facets else 0
        return images * math.prod(self.shape) + len(self.selection.polarisations) * mosaic

    def sample_bytes(self, windows: list[Window]) -> int:
        """The memory of these windows' values, weights and coordinates, once they are read."""
        cell_bytes = len(self.selection.sampled) * _SAMPLE_BYTES
        if self.selection.double:
            cell_bytes *= 2
        return sum(w.row_count * (cell_bytes * len(w.freq_hz) + ROW_BYTES) for w in windows)

    def side_by_side(self, groups: int) -> tuple[int, "Job"]:
        """How many of so many groups to solve at once, and the job with each one's threads."""
        plane_bytes = self.sample_bytes(self.selection.windows) // self.selection.planes
        samples = min(plane_bytes, self.batch_bytes) // _SAMPLE_BYTES
        pixels = self.pixels * (_CLEAN_IMAGES if self.is_cleaned else 1)
        size = self.group_size * (pixels + samples)
        at_once = planes_at_once(groups, self.threads, size, self.memory_bytes)
        settings = replace(self.settings, threads=self.threads // at_once)
        return at_once, replace(self, settings=settings)


def batch_bytes(budget_mb: int | None, shape: tuple[int, int]) -> int:
    """A batch's share of the memory for samples."""
    return (budget_mb << 20 if budget_mb else _usual_bytes(shape)) // _BATCHES_HELD


def clean_budget_mb(shape: tuple[int, int]) -> int:
    """The default memory for a clean's samples, without Dask. Fewer batches speed every cycle."""
    return math.ceil(max(_usual_bytes(shape), _CLEAN_SHARE * allowed_bytes()) / 2**20)


def _usual_bytes(shape: tuple[int, int]) -> int:
    """The default memory for samples. Gridding then outweighs the FFTs of each batch."""
    return min(max(_USUAL_BYTES, _PIXEL_BYTES * math.prod(shape)), allowed_bytes() // 3)


def needs_double(settings: Settings) -> bool:
    """Whether the samples must travel in double precision. Sums over batches add to rounding."""
    return settings.method == "auto" and (
        settings.epsilon < 10 * SINGLE_PRECISION_EPSILON or settings.precision == "double"
    )
