"""What every model of a primary beam offers."""

from typing import Protocol

from rascil_hankel.core.arrays import Array


class UnknownBeamError(ValueError):
    """There is no model here of this telescope's beam, or none of this name."""


class BeamModel(Protocol):
    """It holds no open handle, so it travels to Dask workers."""

    elements: int  # of its Jones matrices, as in `formats.jones`
    steady_s: float  # a time over which its mean is its value in the middle; it may be infinite

    def detail_rad(self, freq_hz: float) -> float:
        """A spacing of directions between which it can be interpolated."""

    def jones(self, times_s: Array, freq_hz: Array, directions: Array) -> Array:
        """The matrices [time, frequency, antenna, direction, element], for linear feeds.

        `directions` are [direction, (RA, Dec)]. Antennas that are all alike have one entry.
        """
