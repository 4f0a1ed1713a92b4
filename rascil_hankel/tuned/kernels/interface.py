"""What the rest of the tuned path knows of a kernel.

A kernel's folder offers `propose(job, rival)`, which designs and costs it, and a record of
`Stamps`, which spreads and collects it.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.planning.axes import Axis
from rascil_hankel.tuned.planning.job import Job
from rascil_hankel.tuned.planning.stacks import Division
from rascil_hankel.tuned.stages.batch import Stamps
from rascil_hankel.tuned.stages.correction import Correction


class StackDesigns(NamedTuple):
    """A stack is the samples that share one grid, one FFT and one phase screen. All are [stack]."""

    w: Array  # of the screen, in wavelengths
    first_bin: Array  # of w, whose samples it takes
    end_bin: Array
    origin: Array  # as in a `StackFrame`
    reach: Any
    support: Any  # the widest kernel's, in cells


class Kernel(ABC):
    """A design for one job. Its tables are made only if it is chosen. Plans may share it."""

    name: str
    job: Job
    dtype: type
    axes: tuple[Axis, Axis]
    cost_ns: float
    stacks_ns: float  # the part of that which is for the FFTs and the screens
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
    def stacks(self, occupied_bins: Array) -> StackDesigns: ...

    @property
    @abstractmethod
    def stamps(self) -> Stamps: ...

    @abstractmethod
    def correction(self) -> Correction: ...

    @abstractmethod
    def supports(self) -> tuple[int, ...]:
        """The widths in use, in cells."""


class DividedKernel(Kernel):
    """One that bridges the w between its stacks, so that each sample lies in one."""

    def __init__(self, job: Job, axes: tuple[Axis, Axis], dtype: type, division: Division) -> None:
        self.job, self.axes, self.dtype, self.division = job, axes, dtype, division
        self.w_step, self.cost_ns, self.stacks_ns = (
            division.w_step,
            division.cost_ns,
            division.stacks_ns,
        )
        self.longest_reach = int(division.reaches.max())

    @abstractmethod
    def support_of_step(self) -> Array:
        """The width in each step of |dw|."""

    def bin_of_step(self) -> Array:
        return self.division.stack_of_step

    def stacks(self, occupied_bins: Array) -> StackDesigns:
        centres, reaches = (
            self.division.centres[occupied_bins],
            self.division.reaches[occupied_bins],
        )
        return StackDesigns(
            w=self.job.extent.w_least + centres * self.w_step,
            first_bin=occupied_bins,
            end_bin=occupied_bins + 1,
            origin=centres,
            reach=reaches,
            support=np.maximum.accumulate(self.support_of_step())[reaches - 1],
        )

    def supports(self) -> tuple[int, ...]:
        return tuple(sorted({*self.support_of_step()[: self.longest_reach].tolist()}))
