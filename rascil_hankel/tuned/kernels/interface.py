"""What the rest of the tuned path knows of a kernel.

A kernel's folder offers `propose(job, rival)`, which designs and costs it, and a record of
`Stamps`, which spreads and collects it.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from rascil_hankel.core.arrays import Array, Range
from rascil_hankel.tuned.planning.axes import Axis
from rascil_hankel.tuned.planning.job import Job
from rascil_hankel.tuned.stages.batch import Stamps
from rascil_hankel.tuned.stages.correction import Correction


class Stack(NamedTuple):
    """The samples that share one grid, one FFT and one phase screen."""

    w: float  # of the screen, in wavelengths
    bins: Range  # of w, whose samples it takes
    stamps: Stamps


class Kernel(ABC):
    """A design for one job. Its tables are made only if it is chosen. Plans may share it."""

    name: str
    job: Job
    dtype: type
    axes: tuple[Axis, Axis]
    cost_ns: float
    w_step: float  # in wavelengths; zero if w is ignored. Step 0 begins at the job's least |w|
    depth_shift: float = 0.0  # the part of n - 1 that is applied to the visibilities
    stacks_overlap: bool = False  # whether a sample lies in several
    preference: float = 1.0  # how many times as cheap another must be to take its place

    def beats(self, rival: "Kernel | None") -> bool:
        return not rival or self.cost_ns / self.preference < rival.cost_ns / rival.preference

    @abstractmethod
    def bin_of_step(self) -> Array:
        """Steps that no stack tells apart share a bin."""

    @abstractmethod
    def stacks(self, occupied_bins: Array) -> Iterator[Stack]: ...

    @abstractmethod
    def correction(self) -> Correction: ...

    @abstractmethod
    def supports(self) -> tuple[int, ...]:
        """The widths in use, in cells."""
