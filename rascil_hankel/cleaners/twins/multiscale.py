"""Multi-scale CLEAN (Cornwell 2008), and its form with Taylor terms (Rau & Cornwell 2011)."""

from collections.abc import Sequence

import numpy as np

from rascil_hankel.cleaners.twins import greedy
from rascil_hankel.cleaners.twins.scales import Scales
from rascil_hankel.cleaners.twins.tiles import PsfPatches, Rules, padded_patches
from rascil_hankel.core.arrays import Array


def msclean(
    dirty: Array,
    psf: Array,
    window: Array | None,
    sensitivity: Array | None,
    gain: float,
    thresh: float,
    niter: int,
    scales: Sequence[float],
    fracthresh: float,
) -> tuple[Array, Array]:
    """Returns the model, and the residual smoothed by the first scale.

    Within a scale a pixel counts by the square of its sensitivity, and between scales by the
    sensitivity itself. It stops at a peak below 90% of the threshold.
    """
    greedy.require_images(2, dirty, window, sensitivity, like=dirty)
    greedy.require_images(2, psf)
    greedy.require_settings(gain, niter)
    shapes, psf_peak = Scales(scales, dirty.shape, psf.shape), _positive_peak(psf)
    smoothed = shapes.smoothed(dirty[None] / psf_peak)
    patches, pairs = shapes.of_pairs(psf[None] / psf_peak)
    couplings = np.array([patches[pair].max() for pair in pairs.diagonal()])
    windows = shapes.windows(window)
    if not couplings.all() or not any(inside is None or inside.any() for inside in windows):
        raise ValueError("no component can be placed")
    threshold = max(thresh, fracthresh * np.abs(smoothed[0, 0]).max())
    rules = Rules(
        solver=1 / couplings[:, None, None],
        gain=gain,
        rank_divisor=np.zeros((0, 0))
        if sensitivity is None
        else np.ascontiguousarray(sensitivity, float),
        stop_before=0.9 * threshold / np.abs(couplings),
        stop_after=0.0,
    )
    view = _weighted(windows, None if sensitivity is None else np.square(sensitivity, dtype=float))
    psfs = PsfPatches(padded_patches(patches), pairs, terms=np.zeros((1, 1), np.int64))
    found, residual = greedy.run(smoothed, psfs, rules.solver, [view], rules, niter)
    residual *= psf_peak
    return shapes.paint(found, (1, *dirty.shape), psf.shape)[0], residual[0]


def msmfsclean(
    dirty: Array,
    psf: Array,
    window: Array | None,
    sensitivity: Array | None,
    gain: float,
    thresh: float,
    niter: int,
    scales: Sequence[float],
    fracthresh: float,
    findpeak: str = "RASCIL",
) -> tuple[Array, Array]:
    """Returns the model and the residual, as [moment, y, x]. The PSF has twice the moments.

    The window and the sensitivity choose the scale, and not the place within it. It stops at a
    peak whose first Taylor term is below the threshold.
    """
    greedy.require_images(3, dirty, psf)
    greedy.require_images(2, window, like=dirty)
    greedy.require_settings(gain, niter)
    if sensitivity is not None:  # the framework takes the best of any planes that it is given
        greedy.require_images(3 if np.ndim(sensitivity) == 3 else 2, sensitivity, like=dirty)
        sensitivity = np.abs(sensitivity, dtype=float).reshape(-1, *dirty.shape[1:]).max(0)
    if len(psf) not in ((1, 2) if len(dirty) == 1 else (2 * len(dirty),)):
        raise ValueError("the PSF must have twice the moments of the image")
    shapes, psf_peak = Scales(scales, dirty.shape, psf.shape), _positive_peak(psf)
    smoothed = shapes.smoothed(dirty / psf_peak)
    terms = np.add.outer(np.arange(len(dirty)), np.arange(len(dirty)))
    patches, pairs = shapes.of_pairs(psf[: terms.max() + 1] / psf_peak)
    centres = patches[:, :, psf.shape[1] // 2, psf.shape[2] // 2]
    hessians = centres[pairs.diagonal()][:, terms]
    solver = np.ascontiguousarray(np.linalg.inv(hessians).transpose(0, 2, 1))
    weights = _weighted(shapes.windows(window), sensitivity)
    metric: Array = solver[:, :1]
    if findpeak == "CASA":  # the fall in chi-squared, r H^-1 r, is the square of this metric
        metric = np.linalg.inv(np.linalg.cholesky(hessians))
        weights = [None if plane is None else np.sqrt(plane, dtype=float) for plane in weights]
    views: list[greedy.View] = [[None] * len(scales)]
    if weights[0] is not None:
        views.append(weights)
    threshold = max(thresh, fracthresh * np.abs(smoothed[0, 0]).max())
    rules = Rules(
        solver=solver,
        gain=gain,
        rank_divisor=np.zeros((0, 0)),
        stop_before=np.full(len(scales), float(threshold)),
        stop_after=0.0,
    )
    psfs = PsfPatches(padded_patches(patches), pairs, terms)
    found, residual = greedy.run(smoothed, psfs, metric, views, rules, niter)
    residual *= psf_peak
    return shapes.paint(found, dirty.shape, psf.shape[1:]), residual


def _positive_peak(psf: Array) -> float:
    if not (peak := psf.max()) > 0:
        raise ValueError("the PSF has no positive peak")
    return peak


def _weighted(windows: list[Array | None], weights: Array | None) -> list[Array | None]:
    if weights is None:
        return windows
    return [weights if window is None else window * weights for window in windows]
