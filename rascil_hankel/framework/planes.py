"""The planes of an Image or a GridData, each with its channels and their plan."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from rascil_hankel.compiled.bounded_cache import PLANS, digest
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.settings import Settings
from rascil_hankel.framework import datasets
from rascil_hankel.framework.datasets import Visibilities
from rascil_hankel.methods import make_plan

#: Of one plane's samples and pixels. Below it, threads do better with a plane each.
_SMALL_PLANE = 1 << 19
_SMALL_PLANE_THREADS = 4  # more would wait for Python's lock


def _planner(
    data: Visibilities, geometry: tuple[Any, Any], settings: Settings
) -> Callable[[Array], Any]:
    junk = data.junk_rows(Geometry.checked(*geometry), settings.do_wstacking)
    coordinates = settings.cache_mb and (digest(data.uvw_m), digest(junk))
    usable = np.ones((len(data.uvw_m), 1), bool)
    usable[junk] = False
    uvw_m = cache(data.plan_uvw)

    def plan_for(channels: Array) -> Any:
        freq_hz = data.freq_hz[channels]
        mask = np.broadcast_to(usable, (len(usable), len(channels))) if len(junk) else None

        def make() -> Any:
            return make_plan(uvw_m(), freq_hz, *geometry, settings, mask=mask)

        key = coordinates, digest(freq_hz), geometry, settings
        return PLANS.get(key, make, settings.cache_mb << 20)

    return plan_for


def plans(
    data: Visibilities, cube: Any, geometry: tuple[Any, Any], settings: Settings
) -> Iterator[tuple[int, Array, Any]]:
    """Each plane that has channels."""
    plan_for = _planner(data, geometry, settings)
    for plane, channels in datasets.channels_by_plane(data.freq_hz, cube).items():
        yield plane, channels, plan_for(channels)


def each_plane(
    work: Callable[[int, Array, Any], None],
    data: Visibilities,
    cube: Any,
    geometry: tuple[Any, Any],
    settings: Settings,
) -> None:
    """Call `work` for each of `plans`: side by side, if they are many and small."""
    planes = datasets.channels_by_plane(data.freq_hz, cube)
    size = math.prod(data.vis.shape[:2]) // max(len(planes), 1) + math.prod(geometry[0])
    threads = min(settings.threads or 1, _SMALL_PLANE_THREADS)
    together = size < _SMALL_PLANE and len(planes) >= threads > 1
    plan_for = _planner(data, geometry, replace(settings, threads=1) if together else settings)
    with Team(threads if together else 0) as team:
        team.map(lambda plane: work(plane, planes[plane], plan_for(planes[plane])), planes)
