"""The measurement operator: what it is told of its samples, and what it offers."""

from typing import Any, NamedTuple, Protocol

from rascil_hankel.core.arrays import Array


class Coordinates(NamedTuple):
    """All that is known of some samples, but for their values and weights."""

    uvw_m: Array  # [row, 3], as stored
    antennas: Array  # [row, 2]: their numbers
    times: Array  # [row], as MJDs in seconds
    freq_hz: Any  # [channel]; with windows, one such list for each
    correlations: tuple[str, ...]  # along the samples' last axis: correlations or Stokes parameters
    mask: Array  # [row, channel]: the samples that count
    windows: Array | None = None  # [row], in rising order: then the samples lie along one axis


class Operator(Protocol):
    """Images are [polarisation, y, x], and samples [row, channel, correlation]."""

    @property
    def nbytes(self) -> int:
        """The memory that it keeps."""

    def forward(self, model: Array, factors: Array | None = None) -> Array:
        """The samples of a model, each times its factor."""

    def adjoint(self, values: Array, weights: Array, out: Array) -> None:
        """Write the image of the weighted samples into `out`."""

    def psf(self, weights: Array, out: Array) -> None:
        """Write the image of a source of 1 Jy on the middle pixel into `out`."""

    def normal(self, model: Array, weights: Array) -> Array:
        """`adjoint(forward(model), weights)`, without storing the samples."""
