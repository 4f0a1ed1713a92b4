"""A kernel's stacks, each with the samples and the strips that it holds."""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.kernels.interface import Kernel
from rascil_hankel.tuned.stages.batch import Stamps
from rascil_hankel.tuned.stages.index import Index, Work
from rascil_hankel.tuned.stages.samples import Channels, Samples
from rascil_hankel.tuned.stages.strips import Panel, Strips, find_panels, find_strips

_PANEL_CELLS = 1 << 20  # of tiles, for each thread: they stay in cache


class FilledStack(NamedTuple):
    w: float
    stamps: Stamps
    work: Work
    strips: Strips
    panels: list[Panel]

    @property
    def ring(self) -> int:
        """The most tiles that are in use at once."""
        return max(panel.begun[1] - panel.finished[0] for panel in self.panels)


def place_samples(uvw_m: Array, channels: Channels, kernel: Kernel) -> Samples:
    x, y = kernel.axes
    steps_per_w = 1 / kernel.w_step if kernel.w_step else 0.0
    return Samples(
        uvw_m,
        channels,
        fold_axis=2 if kernel.w_step else 0,  # with no w to fold on, u >= 0 halves the strips
        cells_per_u=float(x.padded_side),
        cells_per_v=float(y.padded_side),
        size_u=x.size,
        size_v=y.size,
        steps_per_w=steps_per_w,
        w_origin=float(kernel.job.extent.w_least * steps_per_w),
    )


def fill_stacks(samples: Samples, mask: Array, kernel: Kernel, team: Team) -> list[FilledStack]:
    index, filled = Index(samples, mask, kernel.bin_of_step(), team), []
    for w, bins, stamps in kernel.stacks(np.unique(index.bins)):
        work = index.work(*bins)
        strips = find_strips(work, stamps, samples.size_u, samples.size_v)
        panels = find_panels(strips, team.size * _PANEL_CELLS // stamps.side**2)
        filled.append(FilledStack(w, stamps, work, strips, panels))
    return filled
