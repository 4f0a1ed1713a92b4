"""Handlers for the steps with which RASCIL 0.7 gathers and describes its results."""

import math
import pickle
from contextlib import suppress
from inspect import BoundArguments
from types import SimpleNamespace
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.framework import datasets, guard

_PROBES = 1 << 14
_BRACKET_SIGMAS = 5


def gather_channels(original: Any, call: BoundArguments) -> Any:
    """`image_gather_channels`, in one pass.

    The framework first joins its own class of images, which fails at the end, and then plain ones.
    """
    images, *rest = call.args

    def joined(listed: list[Any]) -> Any:
        return original([each.to_native_dataset() for each in listed], *rest, **call.kwargs)

    def trial() -> bool:
        corners = [datasets.plain(each).isel(each, x=slice(1), y=slice(1)) for each in images]
        ours, theirs = joined(corners), original(corners, *rest, **call.kwargs)
        return type(ours) is type(theirs) and ours["pixels"].equals(theirs["pixels"])

    is_usual = isinstance(images, list) and all(hasattr(i, "to_native_dataset") for i in images)
    if is_usual and images and guard.passes(original, None, trial):
        return joined(images)
    return original(*call.args, **call.kwargs)


class _Image(dict[str, Any]):
    """As much of an image as the framework's statistics read."""

    def __init__(self, pixels: Array, nbytes: int) -> None:
        super().__init__(pixels=SimpleNamespace(data=pixels))
        self.nbytes = nbytes


def assess(original: Any, call: BoundArguments) -> Any:
    """`qa_image`. The framework makes its record from a few pixels, and we put in the figures."""
    image, *rest = call.args
    few = np.random.default_rng(0).normal(0.3, 1, (2, 1, 3, 4))

    def record() -> Any:
        return original(_Image(few, image.nbytes), *rest, **call.kwargs)

    def trial() -> bool:
        return bool(record().data == _statistics(few) | {"size": image.nbytes})

    with suppress(*guard.FAULTS):
        pixels = image["pixels"].data
        is_usual = isinstance(pixels, np.ndarray) and pixels.dtype.kind == "f"
        if is_usual and np.isfinite(pixels.sum()) and guard.passes(original, None, trial):
            assessment = record()
            assessment.data.update(_statistics(pixels))
            return assessment
    return original(*call.args, **call.kwargs)


def _statistics(pixels: Array) -> dict[str, Any]:
    values = pixels.ravel()
    median = _median(values)
    sizes = np.abs(values)
    figures = {"max": values.max(), "min": values.min(), "maxabs": sizes.max()}
    figures |= {"rms": pixels.std(), "sum": pixels.sum(), "medianabs": _median(sizes)}
    np.abs(np.subtract(values, median, out=sizes), out=sizes)
    return figures | {
        "medianabsdevmedian": _median(sizes),
        "median": median,
        "shape": str(pixels.shape),
    }


def _median(values: Array) -> Any:
    """`np.median`, but quicker: a random sample brackets it, and only that bracket is ordered."""
    probes = np.sort(values[np.random.default_rng(0).integers(len(values), size=_PROBES)])
    reach = _BRACKET_SIGMAS * math.isqrt(_PROBES) // 2
    low, high = probes[_PROBES // 2 - reach], probes[_PROBES // 2 + reach]
    is_below = values < low
    ranks = np.array([len(values) - 1, len(values)]) // 2 - np.count_nonzero(is_below)
    is_within = (values <= high) ^ is_below
    if ranks[0] < 0 or ranks[1] >= np.count_nonzero(is_within):
        return np.median(values)
    return low if low == high else np.partition(values[is_within], ranks)[ranks].mean()


class _Counter:
    size = 0

    def write(self, data: bytes | pickle.PickleBuffer) -> None:
        if isinstance(data, bytes) and b"__main__" in data:
            raise pickle.PicklingError("Dask pickles a script's own objects in another way")
        self.size += memoryview(data).nbytes


def pickled_size(original: Any, call: BoundArguments) -> Any:
    """`get_size`, the length of an object's pickle. Its bytes are counted, and not kept."""

    def size_of(value: Any) -> int:
        counter = _Counter()
        pickle.dump(value, counter, pickle.HIGHEST_PROTOCOL)
        return counter.size

    def trial() -> bool:
        probe = {"large": np.zeros(1 << 14), "small": [np.ones(3)] * 2}
        return bool(size_of(probe) == original(probe))

    with suppress(Exception):  # Dask has a second way for whatever fails here
        if len(call.args) == 1 and guard.passes(original, None, trial):
            return size_of(*call.args)
    return original(*call.args, **call.kwargs)
