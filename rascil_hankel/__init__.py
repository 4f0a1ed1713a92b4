"""Fast, accurate wide-field gridding by Hankel w-projection."""

import importlib
from typing import TYPE_CHECKING, Any

from rascil_hankel.core.version import __version__

if TYPE_CHECKING:
    from rascil_hankel import distributed, imaging, simulate, wgridder
    from rascil_hankel.core.settings import Settings
    from rascil_hankel.framework.convolution import HankelGcfCf, create_hankel_convolutionfunction
    from rascil_hankel.framework.griddata import (
        degrid_visibility_from_griddata,
        grid_visibility_to_griddata,
    )
    from rascil_hankel.framework.gridder import HankelWProjection
    from rascil_hankel.framework.registration import Registration, register, unregister
    from rascil_hankel.methods import make_plan
    from rascil_hankel.paper.plan import PaperPlan, SupportWarning
    from rascil_hankel.sources.predict import predict_sources
    from rascil_hankel.swaps.replacement import Replacement, replace
    from rascil_hankel.tuned.plan import Plan

__all__ = [
    "HankelGcfCf",
    "HankelWProjection",
    "PaperPlan",
    "Plan",
    "Registration",
    "Replacement",
    "Settings",
    "SupportWarning",
    "__version__",
    "create_hankel_convolutionfunction",
    "degrid_visibility_from_griddata",
    "distributed",
    "grid_visibility_to_griddata",
    "imaging",
    "make_plan",
    "predict_sources",
    "register",
    "replace",
    "simulate",
    "unregister",
    "wgridder",
]

# Imported on first use, so that the command line can answer before Numba has loaded.
_MODULES = ("distributed", "imaging", "simulate", "wgridder")
_HOMES = {
    "HankelGcfCf": "framework.convolution",
    "HankelWProjection": "framework.gridder",
    "PaperPlan": "paper.plan",
    "Plan": "tuned.plan",
    "Registration": "framework.registration",
    "Replacement": "swaps.replacement",
    "Settings": "core.settings",
    "SupportWarning": "paper.plan",
    "create_hankel_convolutionfunction": "framework.convolution",
    "degrid_visibility_from_griddata": "framework.griddata",
    "grid_visibility_to_griddata": "framework.griddata",
    "make_plan": "methods",
    "predict_sources": "sources.predict",
    "register": "framework.registration",
    "replace": "swaps.replacement",
    "unregister": "framework.registration",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
