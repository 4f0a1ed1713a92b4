"""One image of a run."""

from typing import NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.solving.reports import PlaneFacts


class Product(NamedTuple):
    #: "dirty", "psf", "cell-psfs", "model", "residual", or "image", which is the restored one; or
    #: one of those that `corrections` and `transforms` make.
    kind: str
    interval: int
    band: int | None  # None for the weighted mean of the interval's bands
    pixels: Array | None  # [polarisation, y, x]; zero in a blank one, and None if all are blank
    facts: PlaneFacts

    @property
    def is_model(self) -> bool:
        return self.kind.startswith("model")

    def with_blanks(self) -> Array | None:
        """The pixels, with NaN for a polarisation without data. A model stays zero there."""
        is_live = self.facts.weights > 0
        if self.pixels is None or self.is_model or is_live.all():
            return self.pixels
        return np.where(is_live[:, None, None], self.pixels, np.nan)
