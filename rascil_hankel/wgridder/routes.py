"""The way that a call takes: the dense route, or else a plan that is kept for later calls."""

from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.base_plan import BasePlan
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.windows import Windows
from rascil_hankel.tuned.dense import choice
from rascil_hankel.tuned.dense.plan import DensePlan
from rascil_hankel.tuned.plan import Plan
from rascil_hankel.tuned.planning.field import field_of
from rascil_hankel.wgridder.kept_plans import kept_plan

_MOST_COUNTED = 1 << 21  # a larger mask is not worth a pass, for the few that are nearly empty


class Coordinates(NamedTuple):
    """Of a call's samples. `uvw_m` and `mask` are private copies."""

    uvw_m: Array
    freq_hz: Any
    per_metre: Array
    windows: Windows | None
    mask: Array | None
    slots: int  # the samples, with those that the mask leaves out


class PlanOptions(NamedTuple):
    """As `Plan` takes them."""

    epsilon: float
    w_term: bool
    divide_by_n: bool
    threads: int
    precision: str


def plan_for(coordinates: Coordinates, geometry: Geometry, options: PlanOptions) -> BasePlan:
    return _dense(coordinates, geometry, options) or _kept(coordinates, geometry, options)


def _dense(coordinates: Coordinates, geometry: Geometry, options: PlanOptions) -> DensePlan | None:
    uvw_m, freq_hz, per_metre, windows, mask, samples = coordinates
    if mask is not None and mask.size < _MOST_COUNTED:
        samples = int(np.count_nonzero(mask))
    field, epsilon = field_of(geometry, options.w_term), options.epsilon
    if not choice.is_promising(field, uvw_m, per_metre, samples, epsilon, options.threads):
        return None
    spare_m = uvw_m.view(checks.Spare)
    plan = DensePlan(spare_m, freq_hz, field, epsilon, options.divide_by_n, mask, windows)
    return plan if plan.is_possible else None


def _kept(coordinates: Coordinates, geometry: Geometry, options: PlanOptions) -> Plan:
    uvw_m, freq_hz, per_metre, windows, mask, _ = coordinates
    arrays = [uvw_m, per_metre]
    arrays += [windows.of_row, windows.edges] if windows else []
    arrays += [] if mask is None else [mask]

    def make() -> Plan:
        return Plan(
            uvw_m.view(checks.Spare),
            freq_hz,
            geometry.shape,
            geometry.cell_rad,
            centre=geometry.centre,
            mask=mask,
            windows=windows,
            **options._asdict(),
        )

    return kept_plan((geometry, options, windows is None, mask is None), arrays, make)
