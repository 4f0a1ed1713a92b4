"""The handler that applies RASCIL 0.7's scalar gains, over whose baselines it loops in Python."""

from contextlib import suppress
from inspect import BoundArguments
from typing import Any

import numpy as np

from rascil_hankel.framework import datasets, guard

_PARAMETERS = {"vis", "gt", "inverse", "kwargs"}
_TRIAL_BASELINES = 100


def apply_gains(original: Any, call: BoundArguments) -> Any:
    """`apply_gaintable`, which changes the visibilities in place."""
    vis, table = call.args[:2]
    is_inverse = bool(call.arguments.get("inverse"))
    with suppress(*guard.FAULTS):
        is_scalar = vis["vis"].shape[3] == 1 and table["gain"].shape[3:] == (1, 1)
        has_channels = table["gain"].shape[2] == vis["vis"].shape[2]
        is_usual = is_scalar and has_channels and not call.kwargs.get("use_flags")
        if (
            is_usual
            and guard.takes_only(original, set(call.arguments), _PARAMETERS)
            and guard.passes(original, is_inverse, lambda: _agree(original, vis, table, is_inverse))
        ):
            return _applied(vis, table, is_inverse)
    return original(*call.args, **call.kwargs)


def _applied(vis: Any, table: Any, is_inverse: bool) -> Any:
    """A sample's weight becomes that of its gains, or zero if one of them is zero."""
    gains = table["gain"].data[..., 0, 0]
    if is_inverse:
        gains = np.divide(1, gains, out=np.zeros_like(gains), where=np.abs(gains) > 0)
    first, second = np.transpose(vis["baselines"].data.tolist())
    offsets = np.abs(vis["time"].data - table["time"].data[:, None])
    are_covered = offsets < table["interval"].data[:, None] / 2
    # All that can fail comes before the first change, so that the framework may still take over.
    factors = gains[:, first] * gains[:, second].conj()
    of_antennas = table["weight"].data[..., 0, 0]
    weights = of_antennas[:, first] * of_antennas[:, second]
    values = vis["vis"].data[..., 0]
    vis_weights = vis["weight"].data[..., 0]
    for times, factor, weight in zip(are_covered, factors, weights, strict=True):
        is_live = np.abs(factor) > 0
        values[times] = np.where(is_live, values[times] * factor, 0)
        vis_weights[times] = np.where(is_live, weight, 0)
    return vis


def _agree(original: Any, vis: Any, table: Any, is_inverse: bool) -> bool:
    rng = np.random.default_rng(0)
    shape = table["gain"].shape
    gains = np.exp(rng.normal(size=shape) + 1j * rng.normal(size=shape)) * (rng.random(shape) > 0.1)
    table = datasets.copy_with(table, "gain", gains)
    table["weight"].data[...] = rng.uniform(1, 2, shape)
    few = datasets.plain(vis).isel(vis, {vis["vis"].dims[1]: slice(_TRIAL_BASELINES)})
    values = np.exp(1j * rng.normal(size=few["vis"].shape))
    ours = _applied(datasets.copy_with(few, "vis", values.copy()), table, is_inverse)
    with np.errstate(divide="ignore", invalid="ignore"):
        theirs = original(datasets.copy_with(few, "vis", values), table, inverse=is_inverse)
    return all(
        np.allclose(ours[name].data, theirs[name].data, 1e-12, 0) for name in ("vis", "weight")
    )
