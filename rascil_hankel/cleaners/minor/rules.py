"""What a clean is asked to do, the ways in which it can end, and the components that it finds."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array


@dataclass(frozen=True)
class CleanRules:
    """With WSClean's names and meanings. The threshold is in the images' unit."""

    niter: int = 1_000_000
    nmiter: int = 50
    gain: float = 0.1
    mgain: float = 0.8
    threshold: float = 0.0
    auto_threshold: float | None = None
    auto_mask: float | None = None
    auto_mask_nmiter: int | None = None
    local_rms: bool = False
    local_rms_window: float = 25.0
    local_rms_strength: float = 1.0
    multiscale: bool = False
    multiscale_scales: tuple[float, ...] | None = None
    multiscale_scale_bias: float = 0.6
    multiscale_max_scales: int | None = None
    fit_spectral_pol: int | None = None
    fit_spectral_log_pol: int | None = None
    join_polarizations: bool = False
    squared_channel_joining: bool = False
    negative: bool = True
    stop_negative: bool = False


class Ending(Enum):
    """Why a clean has stopped, from the best reason to the worst. Values are templates."""

    CONVERGED = "it has converged"
    PLANE_LEFT = "the joined planes have reached their threshold"
    FIT_LEFT = "the fitted spectra have reached their threshold"
    NOISE_REACHED = "it has reached the noise, which lies above the threshold"
    MASK_REACHED = "all within the automatic mask is cleaned"
    SCALES_REACHED = "all that its scales can take is cleaned"
    NEGATIVE_LEFT = "all that is positive is cleaned"
    NEGATIVE_FOUND = "a negative component was found"
    STALLED = "the peak no longer falls"
    MASK_CYCLES = "{auto_mask_nmiter} is reached"
    NITER = "{niter} is reached"
    NMITER = "{nmiter} is reached"
    DIVERGED = "it has diverged"


class Components(NamedTuple):
    """Round Gaussians of unit sum, and points."""

    sigmas: Array  # [component]; zero for a point
    places: Array  # [component, (y, x)]
    fluxes: Array  # [component, plane]

    @classmethod
    def merged(cls, lists: Sequence["Components"]) -> "Components":
        """With one entry for each size and place."""
        sigmas, places, fluxes = (np.concatenate(column) for column in zip(*lists, strict=True))
        keys, owners = np.unique(np.column_stack([sigmas, places]), axis=0, return_inverse=True)
        sums = np.zeros((len(keys), fluxes.shape[1]))
        np.add.at(sums, owners.ravel(), fluxes)
        return cls(keys[:, 0].copy(), keys[:, 1:].astype(np.int64), sums)
