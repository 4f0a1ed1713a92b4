"""ducc0's signatures. `calls.py` does the work."""

from typing import Any

from rascil_hankel.core.arrays import Array
from rascil_hankel.wgridder.calls import Call


def vis2dirty(
    *,
    uvw: Any,
    freq: Any,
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
    gpu: bool = False,
) -> Array:
    """The dirty image of `vis[row, channel]`, written into `dirty` if that is given."""
    call = Call(
        uvw=uvw,
        freq=freq,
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
        gpu=gpu,
    )
    return call.invert(vis, (npix_x, npix_y), dirty)


def dirty2vis(
    *,
    uvw: Any,
    freq: Any,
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
    gpu: bool = False,
) -> Array:
    """The visibilities of `dirty[x, y]`, written into `vis` if that is given."""
    call = Call(
        uvw=uvw,
        freq=freq,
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
        gpu=gpu,
    )
    return call.predict(dirty, vis)


def ms2dirty(
    uvw: Any,
    freq: Any,
    ms: Any,
    wgt: Any = None,
    npix_x: int = 0,
    npix_y: int = 0,
    pixsize_x: float = 0.0,
    pixsize_y: float = 0.0,
    nu: int = 0,
    nv: int = 0,
    epsilon: float = 1e-4,
    do_wstacking: bool = False,
    nthreads: int = 1,
    verbosity: int = 0,
    mask: Any = None,
    double_precision_accumulation: bool = False,
) -> Array:
    """The older spelling of `vis2dirty`."""
    return vis2dirty(
        uvw=uvw,
        freq=freq,
        vis=ms,
        wgt=wgt,
        npix_x=npix_x,
        npix_y=npix_y,
        pixsize_x=pixsize_x,
        pixsize_y=pixsize_y,
        epsilon=epsilon,
        do_wgridding=do_wstacking,
        nthreads=nthreads,
        verbosity=verbosity,
        mask=mask,
    )


def dirty2ms(
    uvw: Any,
    freq: Any,
    dirty: Any,
    wgt: Any = None,
    pixsize_x: float = 0.0,
    pixsize_y: float = 0.0,
    nu: int = 0,
    nv: int = 0,
    epsilon: float = 1e-4,
    do_wstacking: bool = False,
    nthreads: int = 1,
    verbosity: int = 0,
    mask: Any = None,
) -> Array:
    """The older spelling of `dirty2vis`."""
    return dirty2vis(
        uvw=uvw,
        freq=freq,
        dirty=dirty,
        wgt=wgt,
        pixsize_x=pixsize_x,
        pixsize_y=pixsize_y,
        epsilon=epsilon,
        do_wgridding=do_wstacking,
        nthreads=nthreads,
        verbosity=verbosity,
        mask=mask,
    )
