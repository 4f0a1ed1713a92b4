"""Handlers that answer the framework's calls for kernels, gridding, weighting and components."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from inspect import BoundArguments
from typing import Any

import numpy as np

from rascil_hankel.core.config import read_config
from rascil_hankel.framework import components, datasets, griddata, guard, weighting
from rascil_hankel.framework.convolution import create_hankel_convolutionfunction

_TRIAL_BASELINES = 100
_DFT_EPSILON = 1e-9  # pipelines count on it to take out their brightest sources
_DFT_PARAMETERS = {"vis", "sc", "dft_compute_kernel", "kwargs"}
_REWEIGHT_PARAMETERS = {"vis", "griddata", "weighting", "robustness", "sumwt"}
#: Which of our twins gave the numbers of each of the framework's functions, in each weighting.
_agreeing: dict[tuple[Any, Any], int | None] = {}


def make_kernels(original: Any, call: BoundArguments) -> Any:
    call.apply_defaults()
    return _if_it_takes(create_hankel_convolutionfunction, original, call)


def grid(original: Any, call: BoundArguments) -> Any:
    return _if_it_takes(griddata.grid_visibility_to_griddata, original, call)


def degrid(original: Any, call: BoundArguments) -> Any:
    return _if_it_takes(griddata.degrid_visibility_from_griddata, original, call)


def dft(original: Any, call: BoundArguments) -> Any:
    """In place, as the framework's is."""
    vis, listed = call.args[0], components.listed(call.args[1])
    if guard.takes_only(original, set(call.arguments), _DFT_PARAMETERS) and listed:
        settings = read_config()
        accuracy = settings.get("epsilon", _DFT_EPSILON), settings.get("threads")
        with suppress(*guard.FAULTS):
            vis["vis"].data = components.predict_components(vis, listed, *accuracy)
            return vis
    return original(*call.args, **call.kwargs)


def _if_it_takes(ours: Callable[..., Any], original: Any, call: BoundArguments) -> Any:
    if guard.takes_only(original, set(call.arguments), set(inspect.signature(ours).parameters)):
        with suppress(*guard.FAULTS):
            return ours(**call.arguments)
    return original(*call.args, **call.kwargs)


def grid_weights(original: Any, call: BoundArguments) -> Any:
    twins = [
        partial(weighting.grid_weights, mirrored=_is_sdp(original), sums_mirrors=sums_mirrors)
        for sums_mirrors in (False, True)
    ]
    return _if_one_agrees(
        twins, original, call, lambda result: [result[0]["pixels"].values, result[1]]
    )


def reweight(original: Any, call: BoundArguments) -> Any:
    call.apply_defaults()
    given = call.arguments
    if given.get("weighting") not in ("uniform", "robust") or set(given) - _REWEIGHT_PARAMETERS:
        return original(*call.args, **call.kwargs)

    def ours(vis: Any, grid: Any) -> Any:
        robustness = given["robustness"] if given["weighting"] == "robust" else None
        return weighting.reweight(vis, grid, robustness, given.get("sumwt"), _is_sdp(original))

    return _if_one_agrees([ours], original, call, lambda vis: [datasets.imaging_weight(vis)])


def _is_sdp(function: Any) -> bool:
    return not function.__module__.startswith("rascil.")


def _if_one_agrees(
    twins: Sequence[Callable[[Any, Any], Any]],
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

    with suppress(*guard.FAULTS):
        if key not in _agreeing:
            try:
                theirs = trial(original, *rest)
                matches = [all(map(_close, trial(twin), theirs)) for twin in twins]
            except (AttributeError, LookupError, TypeError):  # data models that we do not know
                matches = []
            _agreeing[key] = matches.index(True) if any(matches) else None
            if not any(matches):
                guard.step_aside(original, "weights by rules that we do not know")
        if (number := _agreeing[key]) is not None:
            return twins[number](vis, grid)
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
    datasets.set_imaging_weight(few, rng.uniform(1, 2, shape))
    return few
