"""How a run's samples are weighted. Lengths are in wavelengths."""

import math
from typing import NamedTuple


class Tapers(NamedTuple):
    gaussian_rad: float = 0.0  # the full width of the Gaussian that the PSF is convolved with
    shortest: float = 0.0
    inner_width: float = 0.0  # over which the weights rise from the shortest baseline
    longest: float = math.inf
    outer_width: float = 0.0  # over which they fall towards the longest
    edge: float = 0.0  # the margin that stays empty within the uv plane that the pixels hold
    edge_width: float = 0.0  # over which they rise from that margin

    @property
    def are_smooth(self) -> bool:
        """Whether they do more than cut at the shortest and the longest baseline."""
        return self._replace(shortest=0.0, longest=math.inf) != Tapers()


class Weighting(NamedTuple):
    scheme: str
    robust: float
    joins_bands: bool  # on one grid
    padding: float  # the grid's cells are one over the side of a field so much wider
    super_weight: float  # and are so much larger again
    rank_limit: float  # on a cell's factor, over the mean of its neighbours'; below 1 for none
    rank_window: int  # cells along the side of that neighbourhood
    tapers: Tapers
    tapers_cells: bool  # whole cells of the grid, and not each sample at its own place

    @property
    def counts_samples(self) -> bool:
        return self.scheme != "natural" or self.tapers_cells

    def grid_of(self, plane: int, bands: int) -> int:
        """The number of the grid on which a plane is weighted: its own, or its interval's."""
        return plane // bands if self.joins_bands else plane
