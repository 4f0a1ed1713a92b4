"""The functions of `ducc0.wgridder.experimental`."""

from typing import Any

import numpy as np

from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.windows import Windows
from rascil_hankel.wgridder.calls import Call
from rascil_hankel.wgridder.functions import dirty2vis, vis2dirty

__all__ = ["dirty2vis", "dirty2vis_bda", "vis2dirty", "vis2dirty_bda"]


def vis2dirty_bda(
    *,
    uvw: Any,
    freqlist_id: Any,
    freqlist_nfreqs: Any,
    freqlist_freqs: Any,
    vis: Any,
    wgt: Any = None,
    npix_x: int = 0,
    npix_y: int = 0,
    pixsize_x: float,
    pixsize_y: float,
    epsilon: float,
    do_wgridding: bool = False,
    nthreads: int = 1,
    verbosity: int = 0,
    mask: Any = None,
    flip_u: bool = False,
    flip_v: bool = False,
    flip_w: bool = False,
    divide_by_n: bool = True,
    dirty: Array | None = None,
    sigma_min: float = 1.1,
    sigma_max: float = 2.6,
    center_x: float = 0.0,
    center_y: float = 0.0,
    allow_nshift: bool = True,
    double_precision_accumulation: bool = False,
) -> Array:
    """`vis2dirty` for rows with different lists of channels.

    `vis`, `wgt` and `mask` are flat: the first row's channels, then the second's.
    """
    call = Call(
        uvw=uvw,
        freq=None,
        windows=_windows(uvw, freqlist_id, freqlist_nfreqs, freqlist_freqs),
        wgt=wgt,
        mask=mask,
        pixsize=(pixsize_x, pixsize_y),
        center=(center_x, center_y),
        flips=(flip_u, flip_v, flip_w),
        epsilon=epsilon,
        do_wgridding=do_wgridding,
        divide_by_n=divide_by_n,
        nthreads=nthreads,
        verbosity=verbosity,
    )
    return call.invert(vis, (npix_x, npix_y), dirty)


def dirty2vis_bda(
    *,
    uvw: Any,
    freqlist_id: Any,
    freqlist_nfreqs: Any,
    freqlist_freqs: Any,
    dirty: Any,
    wgt: Any = None,
    pixsize_x: float,
    pixsize_y: float,
    epsilon: float,
    do_wgridding: bool = False,
    nthreads: int = 1,
    verbosity: int = 0,
    mask: Any = None,
    flip_u: bool = False,
    flip_v: bool = False,
    flip_w: bool = False,
    divide_by_n: bool = True,
    vis: Array | None = None,
    sigma_min: float = 1.1,
    sigma_max: float = 2.6,
    center_x: float = 0.0,
    center_y: float = 0.0,
    allow_nshift: bool = True,
) -> Array:
    """The adjoint of `vis2dirty_bda`."""
    call = Call(
        uvw=uvw,
        freq=None,
        windows=_windows(uvw, freqlist_id, freqlist_nfreqs, freqlist_freqs),
        wgt=wgt,
        mask=mask,
        pixsize=(pixsize_x, pixsize_y),
        center=(center_x, center_y),
        flips=(flip_u, flip_v, flip_w),
        epsilon=epsilon,
        do_wgridding=do_wgridding,
        divide_by_n=divide_by_n,
        nthreads=nthreads,
        verbosity=verbosity,
    )
    return call.predict(dirty, vis)


def _windows(uvw: Any, of_row: Any, lengths: Any, freqs: Any) -> Windows:
    checks.uvw_shape(np.shape(uvw))
    lengths = checks.numbers("freqlist_nfreqs", lengths, "iu").astype(np.int64)
    freqs = checks.numbers("freqlist_freqs", freqs, "fiu")
    if lengths.ndim != 1 or (lengths < 0).any() or freqs.shape != (lengths.sum(),):
        raise ValueError(
            f"freqlist_nfreqs must count the frequencies in freqlist_freqs, of shape {freqs.shape}"
        )
    return Windows.of_flat(of_row, freqs, lengths, len(uvw))
