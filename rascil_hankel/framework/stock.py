"""Handlers that answer calls to the framework's own functions, for `replace`."""

import logging
import warnings
from collections.abc import Callable
from contextlib import suppress
from inspect import BoundArguments
from typing import Any

import numpy as np

from rascil_hankel.framework import datasets, griddata, weighting
from rascil_hankel.framework.convolution import create_hankel_convolutionfunction

_TRIAL_BASELINES = 100
#: Whether ours gave the numbers of each of the framework's functions, in each kind of weighting.
_agrees: dict[tuple[Any, Any], bool] = {}


def make_kernels(original: Any, call: BoundArguments) -> Any:
    call.apply_defaults()
    return create_hankel_convolutionfunction(**call.arguments)


def grid(original: Any, call: BoundArguments) -> Any:
    return griddata.grid_visibility_to_griddata(**call.arguments)


def degrid(original: Any, call: BoundArguments) -> Any:
    return griddata.degrid_visibility_from_griddata(**call.arguments)


def grid_weights(original: Any, call: BoundArguments) -> Any:
    def ours(vis: Any, grid: Any) -> Any:
        return weighting.grid_weights(vis, grid, _is_sdp(original))

    return _if_it_agrees(
        ours, original, call, lambda result: [result[0]["pixels"].values, result[1]]
    )


def reweight(original: Any, call: BoundArguments) -> Any:
    call.apply_defaults()
    given = call.arguments
    if given["weighting"] not in ("uniform", "robust"):
        return original(*call.args, **call.kwargs)

    def ours(vis: Any, grid: Any) -> Any:
        robustness = given["robustness"] if given["weighting"] == "robust" else None
        return weighting.reweight(vis, grid, robustness, given.get("sumwt"), _is_sdp(original))

    return _if_it_agrees(ours, original, call, lambda vis: [datasets.imaging_weight(vis)])


def _is_sdp(function: Any) -> bool:
    return not function.__module__.startswith("rascil.")


def _if_it_agrees(
    ours: Callable[[Any, Any], Any],
    original: Any,
    call: BoundArguments,
    numbers: Callable[[Any], list[Any]],
) -> Any:
    """Releases have changed their formulae, so the first call tries both on a few samples."""
    vis, grid, *rest = call.args
    key = original.__code__, call.arguments.get("weighting")

    def trial(function: Callable[..., Any], *rest: Any) -> list[Any]:
        copy = datasets.copy_with(grid, "pixels", grid["pixels"].values.copy())
        return numbers(function(_sample(vis), copy, *rest))

    with suppress(ValueError, AssertionError):  # the framework answers these in its own way
        if key not in _agrees:
            pairs = zip(trial(ours), trial(original, *rest), strict=True)
            _agrees[key] = all(_close(*pair) for pair in pairs)
            if not _agrees[key]:
                message = (
                    f"{original.__name__} weights by rules that we do not know, and is not replaced"
                )
                logging.getLogger("rascil_hankel").warning(message)
        if _agrees[key]:
            return ours(vis, grid)
    return original(*call.args, **call.kwargs)


def _close(ours: Any, theirs: Any) -> bool:
    differ = ours != theirs  # few do, and a whole grid is slow to compare more closely
    return bool(np.allclose(ours[differ], theirs[differ], 1e-5, 0, equal_nan=True))


def _sample(vis: Any) -> Any:
    """With weights and flags that tell every formula apart."""
    time, baseline = vis["vis"].dims[:2]
    few = datasets.plain(vis).isel(vis, {time: slice(1), baseline: slice(_TRIAL_BASELINES)})
    rng, shape = np.random.default_rng(0), few["vis"].shape
    few = datasets.copy_with(few, "weight", rng.uniform(1, 2, shape))
    few["flags"].data[...] = rng.random(shape) < 0.1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        few.imaging_weight.data[...] = rng.uniform(1, 2, shape)
    return few
