"""Högbom's CLEAN (1974), of one image or of Q + iU."""

import numpy as np

from rascil_hankel.cleaners.twins import greedy
from rascil_hankel.cleaners.twins.tiles import NO_TERM, PsfPatches, Rules, padded_patches
from rascil_hankel.core.arrays import Array

_UNIT_PEAK = 1e-7  # within this, the framework too takes a PSF's peak for one


def hogbom(
    dirty: Array,
    psf: Array,
    window: Array | None,
    gain: float,
    thresh: float,
    niter: int,
    fracthresh: float,
) -> tuple[Array, Array]:
    """Returns the model and the residual.

    It stops once a subtraction leaves its own pixel below 90% of the threshold.
    """
    greedy.require_images(2, dirty, psf)
    if dirty.dtype.kind != "f" or abs(psf.max() - 1) > _UNIT_PEAK:
        raise ValueError("the image must be of floats, and the PSF must have a peak of one")
    threshold = max(thresh, fracthresh * max(dirty.max(), -dirty.min()))
    model, residual = _clean(dirty[None], psf, window, gain, 0.9 * threshold, niter)
    return model[0], residual[0].astype(dirty.dtype, copy=False)


def hogbom_complex(
    dirty_q: Array,
    dirty_u: Array,
    psf_q: Array,
    psf_u: Array,
    window: Array | None,
    gain: float,
    thresh: float,
    niter: int,
    fracthresh: float,
) -> tuple[Array, Array, Array, Array]:
    """Returns the models of Q and U, and then their residuals.

    It stops once a subtraction leaves its own pixel below the threshold.
    """
    greedy.require_images(2, dirty_q, dirty_u, like=dirty_q)
    greedy.require_images(2, psf_q)
    dirty = np.stack([dirty_q, dirty_u])
    if dirty.dtype.kind != "f" or not np.array_equal(psf_q, psf_u) or psf_q.max() <= 0:
        raise ValueError("Q and U must be of floats, and share a PSF with a positive peak")
    threshold = max(thresh, fracthresh * np.sqrt(np.einsum("tyx,tyx->yx", dirty, dirty).max()))
    model, residual = _clean(dirty, psf_q, window, gain, threshold, niter)
    residual = residual.astype(dirty.dtype, copy=False)
    return model[0], model[1], residual[0], residual[1]


def _clean(
    dirty: Array, psf: Array, window: Array | None, gain: float, stop_after: float, niter: int
) -> tuple[Array, Array]:
    """The images of `dirty[image, y, x]` share their peaks, and do not affect each other."""
    greedy.require_images(2, window, like=dirty)
    greedy.require_settings(gain, niter)
    identity = np.eye(len(dirty))
    psfs = PsfPatches(
        patches=padded_patches(psf)[None, None],
        pairs=np.zeros((1, 1), np.int64),
        terms=np.where(identity, 0, NO_TERM),
    )
    rules = Rules(
        solver=identity[None] / float(psf.max()),
        gain=gain,
        rank_divisor=np.zeros((0, 0)),
        stop_before=np.zeros(1),
        stop_after=stop_after,
    )
    found, residual = greedy.run(dirty[None], psfs, identity[None], [[window]], rules, niter)
    model = np.zeros(dirty.shape)
    model[:, found.places[:, 1], found.places[:, 2]] = found.amplitudes.T
    return model, residual
