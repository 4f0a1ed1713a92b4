"""The record of a run: what it has imaged, how it has ended, and what the user is told of that."""

import time

import numpy as np

from rascil_hankel.cleaners.minor.rules import Ending
from rascil_hankel.cleaners.minor.verdict import Verdict, worst
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.stokes import label
from rascil_hankel.imaging.products.planes import Planes
from rascil_hankel.imaging.reading.combining import NOT_FINITE
from rascil_hankel.imaging.reading.inputs import Input
from rascil_hankel.imaging.reading.job import Job
from rascil_hankel.imaging.solving.reports import Cycle, Ended, Imaged, Listener, Summary

_AMBIGUOUS_SIDELOBE = 0.8
#: Those that may be taken for a finished clean.
_DECEPTIVE_ENDINGS = Ending.PLANE_LEFT, Ending.FIT_LEFT, Ending.NOISE_REACHED, Ending.STALLED


class Run:
    def __init__(self, source: Input, job: Job, listener: Listener | None) -> None:
        self.began = time.time()
        self.source = source
        self.options = source.options
        self.job = job
        self.planes = Planes(job, source.intervals_s)
        self.history: list[Cycle] = []
        self._verdicts: list[Verdict] = []
        self._listener = listener

    def tell(self, report: Summary | Cycle) -> None:
        if self._listener:
            self._listener(report)

    def note_imaged(self, imaged: Imaged) -> None:
        self.planes.facts |= imaged.facts
        if len(self.planes.facts) == self.job.selection.planes:
            self._summarise()

    def note_ending(self, ended: Ended) -> None:
        """Note how a group has ended. Of many groups, only the last cycle of each is told."""
        self._verdicts.append(ended.verdict)
        self.history += ended.history
        self.planes.ending = self.verdict.ending.name
        if ended.history and not self.job.is_one_group:
            self.tell(ended.history[-1])

    @property
    def verdict(self) -> Verdict:
        return worst(self._verdicts)

    @property
    def ending(self) -> Message:
        """Why the clean stopped and, unless it converged, what is left and what would help."""
        verdict = self.verdict
        reason = Message(verdict.ending.value)
        if verdict.ending is Ending.CONVERGED:
            return reason
        selection = self.job.selection
        interval, band = divmod(verdict.band, selection.bands)
        plane = label(selection.polarisations[verdict.polarisation])
        if selection.bands > 1:
            plane += f" of band {band} ({self.planes.facts[verdict.band].freq_hz / 1e6:.7g} MHz)"
        if selection.intervals > 1:
            plane += f" in interval {interval}"
        template = "{}, with {:.3g} Jy left in {}: {}"
        return Message(template, reason, verdict.peak, plane, verdict.remedy)

    def warn_of_ending(self) -> None:
        if not self._verdicts:
            return
        if (sidelobe := max(each.sidelobe for each in self._verdicts)) > _AMBIGUOUS_SIDELOBE:
            template = (
                "the PSF has sidelobes of {:.0%} of its peak, so other skies may fit the data as "
                "well as this one: give a {fits_mask}, if you know where the sources are"
            )
            warn(Message(template, sidelobe))
        if self.verdict.ending is Ending.DIVERGED:
            warn(Message("the clean diverges, so its best model is kept: lower {mgain} or {gain}"))
        elif self.verdict.ending in _DECEPTIVE_ENDINGS:
            warn(Message("the clean has not converged: {}", self.ending))

    def _summarise(self) -> None:
        """Sum up the data, once every plane has its dirty image. A run without any is refused."""
        image = self.planes.described()
        tally = self.planes.tally
        column = self.job.selection.observation.column
        assert image.weights is not None
        if not image.weights.any():
            if not self.options.keeps_blanks:
                raise tally.nothing_left()
            warn(Message("{}", tally.nothing_left()))
        if count := tally.dropped[NOT_FINITE]:
            warn("dropped %d unflagged NaN or infinite samples", count)
        if image.weights.any() and all(facts.is_zero for facts in self.planes.facts.values()):
            template = "the image is zero: if {} has not been filled, choose another {data_column}"
            warn(Message(template, column))
        if self.job.is_cleaned and (blanks := np.count_nonzero(image.weights == 0)):
            warn("%d of the %d planes have no data, and are blank", blanks, image.weights.size)
        chosen = tuple(name for name in ("size", "scale") if getattr(self.options, name) is None)
        self.tell(
            Summary(
                shape=self.job.shape,
                scale_rad=self.job.cell_rad,
                chosen=chosen,
                polarisations=image.polarisations,
                samples=tally.imaged,
                column=column,
                weights=tally.weights,
                dropped=tally.causes,
            )
        )
