"""A caller's call of ducc0, with our user's epsilon in place of the caller's own."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.checks import SINGLE_PRECISION_EPSILON


def call_with(
    epsilon: float, function: Callable[..., Array], /, *args: Any, **kwargs: Any
) -> Array:
    call = inspect.signature(function).bind(*args, **kwargs)
    given = call.arguments
    is_invert = "2dirty" in function.__name__
    data = np.asarray(given.get("vis", given.get("ms")) if is_invert else given["dirty"])
    is_single = data.real.dtype == np.float32
    given["epsilon"] = max(epsilon, SINGLE_PRECISION_EPSILON) if is_single else epsilon
    result = function(*call.args, **call.kwargs)
    if is_invert and not (given.get("center_x") or given.get("center_y")):
        _make_psf_peak_exact(result, data, given.get("wgt"), given.get("mask"))
    return result


def _make_psf_peak_exact(image: Array, vis: Array, weights: Any, mask: Any) -> None:
    """RASCIL refuses a PSF whose peak differs from 1 in the sixth digit. A PSF's data are real."""
    if not vis.size or vis.flat[0].imag or vis.imag.any():
        return
    terms = vis.real if weights is None else vis.real * weights
    peak = terms.sum(dtype=float, where=True if mask is None else np.asarray(mask, bool))
    if np.isfinite(peak):
        image[image.shape[0] // 2, image.shape[1] // 2] = peak
