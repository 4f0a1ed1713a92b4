"""What a run tells of its progress."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from rascil_hankel.core.arrays import Array

if TYPE_CHECKING:  # they are slow to import, and the command line needs none to show its help
    from rascil_hankel.cleaners.minor.verdict import Verdict
    from rascil_hankel.formats.fits.image import Beam
    from rascil_hankel.imaging.effects.response import Response
    from rascil_hankel.imaging.reading.tally import Tally


@dataclass(frozen=True)
class Summary:
    """What was imaged."""

    shape: tuple[int, int]  #: the width and the height
    scale_rad: float
    chosen: tuple[str, ...]  #: of "size" and "scale", those that were chosen from the data
    polarisations: tuple[str, ...]
    samples: int
    column: str
    weights: str  #: the columns that they came from
    dropped: str  #: the samples that were left out, by cause

    def __str__(self) -> str:
        chosen = f" ({' and '.join(self.chosen)} chosen from the data)" if self.chosen else ""
        return (
            f"{self.shape[0]} x {self.shape[1]} pixels of "
            f"{math.degrees(self.scale_rad) * 3600:.6g} arcsec{chosen}\n"
            f"{','.join(self.polarisations)} from {self.samples:,} samples of {self.column} with "
            f"{self.weights}; dropped: {self.dropped}"
        )


@dataclass(frozen=True)
class Cycle:
    """A clean after one major cycle. The figures are in Jy, of the first polarisation."""

    number: int
    band: int | None  #: None where the bands are cleaned together
    iterations: int
    peak: float
    noise: float
    flux: float
    seconds: float  #: since the run began
    interval: int | None = None  #: None unless there are several

    def __str__(self) -> str:
        interval = "" if self.interval is None else f"interval {self.interval}, "
        band = "" if self.band is None else f"band {self.band}, "
        return (
            f"{interval}{band}cycle {self.number}: peak {self.peak:.4g} Jy, noise {self.noise:.4g} "
            f"Jy, flux {self.flux:.5g} Jy, {self.iterations:,} iterations, {self.seconds:.1f} s"
        )


Listener = Callable[[Summary | Cycle], Any]


class PlaneFacts(NamedTuple):
    """What is known of one plane, beside its pixels."""

    weights: Array  # [polarisation]: the sum of imaging weights, which is zero if it is blank
    freq_moment: float  # the sum of weight x frequency
    tally: "Tally"
    is_zero: bool  # its dirty images
    beams: dict[int, "Beam"]  # by polarisation, if there is a PSF
    noise: Array | None = None  # [polarisation], once it is cleaned
    response: "Response | None" = None  # to a source, through the gains and the primary beam

    @property
    def freq_hz(self) -> float:
        return float(self.freq_moment / self.weights.sum())


class Imaged(NamedTuple):
    """A group's planes have their dirty images."""

    facts: dict[int, PlaneFacts]


class Ended(NamedTuple):
    """A group's clean has ended. The verdict's band is the number of a plane."""

    verdict: "Verdict"
    history: list[Cycle]
