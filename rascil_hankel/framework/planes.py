"""The planes of an Image or a GridData, each with its channels and their plan."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.compiled.buffers import limit_idle_memory
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.bounded_cache import PLANS, digest
from rascil_hankel.core.costs import planes_at_once
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.machine import allowed_bytes
from rascil_hankel.core.settings import Settings
from rascil_hankel.framework import datasets
from rascil_hankel.framework.datasets import Visibilities
from rascil_hankel.methods import make_plan

_SMALL_PLANE = 1 << 19  # its samples and pixels
_SPARE_BYTES = 2 << 30  # for planes that are made side by side
#: A plan costs about as much as gridding this many zeros for each plane.
_GROUP_VALUES, _GROUP_PLANES = 12_000, 8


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
        limit_idle_memory(settings.cache_mb << 20)
        return PLANS.get(key, make, settings.cache_mb << 20)

    return plan_for


def plans(
    data: Visibilities, cube: Any, geometry: tuple[Any, Any], settings: Settings
) -> Iterator[tuple[int, Array, Any]]:
    """Each plane that has channels."""
    plan_for = _planner(data, geometry, settings)
    for plane, channels in datasets.channels_by_plane(data.freq_hz, cube).items():
        yield plane, channels, plan_for(channels)


class Group(NamedTuple):
    """Planes that share a plan. Each sees the others' channels as zeros."""

    channels: dict[int, Array]  # of each plane
    plan: Any

    def invert(self, values: list[Array]) -> list[Array]:
        """Each plane's images [pol, y, x] of its own `values[row, channel, pol]`."""
        if len(values) == 1:
            return [self.plan.invert(values[0])]
        rows, _, pols = values[0].shape
        channels = sum(map(len, self.channels.values()))
        together = np.zeros((rows, channels, len(values) * pols), values[0].dtype)
        for block, block_values in zip(self._blocks(together), values, strict=True):
            block[...] = block_values
        return np.split(self.plan.invert(together), len(values))

    def predict(self, pixels: Array, real: Any) -> list[Array]:
        """The transpose, from the whole cube's `pixels[plane, pol, y, x]`."""
        models = [pixels[plane] for plane in self.channels]
        images = np.concatenate(models) if len(models) > 1 else models[0]
        return self._blocks(self.plan.predict(np.asarray(images, real)))

    def _blocks(self, values: Array) -> list[Array]:
        ends = np.cumsum([len(channels) for channels in self.channels.values()])
        parts = np.split(values, ends[:-1], 1)
        return [np.split(part, len(parts), 2)[number] for number, part in enumerate(parts)]


def each_group(
    work: Callable[[Group], None],
    data: Visibilities,
    cube: Any,
    geometry: tuple[Any, Any],
    settings: Settings,
) -> None:
    """Call `work` for every plane that has channels: side by side, if they are many."""
    planes = list(datasets.channels_by_plane(data.freq_hz, cube).items())
    samples = math.prod(data.vis.shape[:2]) // max(len(planes), 1)
    plane_size = samples + math.prod(geometry[0])
    size = _group_size(samples * data.vis.shape[2], settings) if plane_size < _SMALL_PLANE else 1
    groups = [dict(planes[first : first + size]) for first in range(0, len(planes), size)]
    threads, spare = (
        settings.threads or 1,
        min(_SPARE_BYTES, allowed_bytes() // 4) if len(groups) > 3 else 0,
    )
    at_once = planes_at_once(len(groups), threads, plane_size * data.vis.shape[2], spare)
    plan_for = _planner(data, geometry, replace(settings, threads=threads // at_once))

    def run(group: dict[int, Array]) -> None:
        work(Group(group, plan_for(np.concatenate(list(group.values())))))

    with Team(at_once) as team:
        team.map(run, groups)


def _group_size(values_in_a_plane: int, settings: Settings) -> int:
    if settings.method != "auto":  # the paper's planes of w would depend on the group
        return 1
    affordable = _GROUP_VALUES // (1 if settings.epsilon >= 1e-5 else 3)
    return min(max(affordable // max(values_in_a_plane, 1), 1), _GROUP_PLANES)
