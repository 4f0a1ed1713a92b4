"""The steps of Algorithm 2 that come before the kernels."""

import numpy as np

from rascil_hankel.core.arrays import Array


def sort_by_absolute_w(w: Array) -> Array:
    return np.argsort(np.abs(w), kind="stable")


def divide_into_planes(samples: int, num_wplanes: int) -> list[slice]:
    """Ranges of the sorted samples, equal in number and none empty."""
    planes = min(num_wplanes, samples)
    return [slice(samples * i // planes, samples * (i + 1) // planes) for i in range(planes)]


def compute_plane_w(sorted_w: Array, planes: list[slice], median: bool) -> Array:
    average = np.median if median else np.mean
    return np.array([average(np.abs(sorted_w[plane])) for plane in planes])
