"""The four functions of `ducc0.wgridder`, with its signatures and conventions.

    dirty[x, y] = Re sum wgt vis exp(+2 pi i (u l + v m - w (n - 1))) / n

at l = center_x + (x - npix_x // 2) pixsize_x, and likewise m. Without w-gridding, n = 1.
`sigma_min`, `sigma_max`, `allow_nshift`, `double_precision_accumulation`, `nu` and `nv` tune
ducc0 without changing what it computes. They are accepted, and the plan makes its own choices.
"""

from typing import Any

import numpy as np

from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.tuned.plan import Plan

__all__ = ["dirty2ms", "dirty2vis", "ms2dirty", "vis2dirty"]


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
) -> Array:
    """The dirty image of `vis[row, channel]`, written into `dirty` if that is given."""
    shape = (npix_x, npix_y) if npix_x or npix_y or dirty is None else np.shape(dirty)
    _check_output("dirty", dirty, shape, "f")
    _check_two_axes("vis", vis)
    plan = _plan(
        (uvw, freq, wgt, mask),
        (shape, (pixsize_x, pixsize_y), (center_x, center_y)),
        (flip_u, flip_v, flip_w),
        nthreads,
        epsilon=epsilon,
        w_term=do_wgridding,
        divide_by_n=divide_by_n,
    )
    return _deliver(plan.invert(vis, wgt), dirty, plan, verbosity)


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
) -> Array:
    """The visibilities of `dirty[x, y]`, written into `vis` if that is given."""
    _check_two_axes("dirty", dirty)
    _check_output("vis", vis, (*np.shape(uvw)[:1], np.size(freq)), "c")
    plan = _plan(
        (uvw, freq, wgt, mask),
        (np.shape(dirty), (pixsize_x, pixsize_y), (center_x, center_y)),
        (flip_u, flip_v, flip_w),
        nthreads,
        epsilon=epsilon,
        w_term=do_wgridding,
        divide_by_n=divide_by_n,
    )
    return _deliver(plan.predict(dirty, wgt), vis, plan, verbosity)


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


def _plan(
    samples: tuple[Any, Any, Any, Any],
    image: tuple[Any, Any, tuple[float, float]],
    flips: tuple[bool, bool, bool],
    nthreads: int,
    **options: Any,
) -> Plan:
    (uvw, freq, wgt, mask), (shape, cell, centre) = samples, image
    uvw = checks.baselines(uvw)
    signs = np.where(flips, -1.0, 1.0)
    for column in np.flatnonzero(signs * (1, 1, -1) < 0):
        uvw[:, column] *= -1
    data_shape = len(uvw), np.size(freq)
    if wgt is not None:  # as in ducc0, a sample without weight does not widen the plan
        weighted = checks.weights_for(wgt, data_shape, np.float32)[..., 0] != 0
        mask = weighted if mask is None else weighted & checks.selection(mask, data_shape)
    centre = (centre[0] * signs[0], centre[1] * signs[1])
    return Plan(
        uvw.view(checks.Spare),
        freq,
        shape,
        cell,
        centre=centre,
        mask=mask,
        threads=nthreads or None,
        **options,
    )


def _check_two_axes(name: str, array: Any) -> None:
    if np.ndim(array) != 2:
        raise ValueError(f"{name} must have two axes, not shape {np.shape(array)}")


def _check_output(name: str, out: Any, shape: tuple[int, ...], kind: str) -> None:
    if out is None:
        return
    if not (isinstance(out, np.ndarray) and out.flags.writeable and out.dtype.kind == kind):
        wanted = "complex" if kind == "c" else "real"
        raise ValueError(f"{name} receives the result, so it must be a writable {wanted} array")
    if out.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {out.shape}")


def _deliver(result: Array, out: Array | None, plan: Plan, verbosity: int) -> Array:
    if verbosity:
        print(plan)
    if out is None:
        return result
    checks.precision_holds(out.dtype, plan.epsilon)
    out[...] = result
    return out
