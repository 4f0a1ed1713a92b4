"""From settings to a plan."""

from dataclasses import replace
from typing import Any

from rascil_hankel.core.machine import free_cores
from rascil_hankel.core.settings import Settings
from rascil_hankel.paper.plan import PaperPlan
from rascil_hankel.tuned.plan import Plan


def make_plan(
    uvw_m: Any,
    freq_hz: Any,
    shape: int | tuple[int, int],
    cell_rad: float | tuple[float, float],
    settings: Settings,
    *,
    centre: tuple[float, float] = (0.0, 0.0),
    mask: Any = None,
    baselines: Any = None,
    times: Any = None,
    windows: Any = None,
) -> Plan | PaperPlan:
    """The plan of the method that `settings` names. The other arguments are those of `Plan`."""
    settings = replace(settings, threads=settings.threads or free_cores())
    if settings.method != "auto":
        if any(centre):
            raise ValueError(
                f"method {settings.method} needs an image on the phase centre: use auto"
            )
        if windows is not None:
            raise ValueError(f"method {settings.method} takes no windows: use auto")
        return PaperPlan(uvw_m, freq_hz, shape, cell_rad, settings, mask=mask)
    return Plan(
        uvw_m,
        freq_hz,
        shape,
        cell_rad,
        epsilon=settings.epsilon,
        centre=centre,
        mask=mask,
        w_term=settings.do_wstacking,
        divide_by_n=settings.divide_by_n,
        threads=settings.threads,
        baselines=baselines,
        times=times,
        windows=windows,
        precision=settings.precision,
    )
