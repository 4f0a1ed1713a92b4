"""Finding the installed framework's dispatching functions."""

import importlib
import inspect
from importlib import util
from typing import Any

_SDP, _RASCIL = (
    "ska_sdp_func_python.imaging.imaging",
    "rascil.processing_components.imaging.imaging",
)
_SKYMODEL = "rascil.workflows.rsexecute.skymodel.skymodel_rsexecute"
_PIPELINE = "rascil.workflows.rsexecute.pipelines.pipeline_skymodel_rsexecute"

#: For each module, its functions and their handlers in `contexts`. Two workflows are given a
#: context and do not hand it to a third, which then makes every residual image with "ng".
HANDLERS = {
    _SDP: {"invert_visibility": "invert", "predict_visibility": "predict"},
    _RASCIL: {"invert_blockvisibility": "invert", "predict_blockvisibility": "predict"},
    _SKYMODEL: {
        "residual_skymodel_list_rsexecute_workflow": "remember_context",
        "invert_skymodel_list_rsexecute_workflow": "recall_context",
    },
    _PIPELINE: {"ical_skymodel_list_rsexecute_workflow": "remember_context"},
}
_PARAMETERS = {
    "invert": ("vis", "im", "dopsf", "normalise", "context", "kwargs"),
    "predict": ("vis", "model", "context", "kwargs"),
    "remember_context": ("context", "kwargs"),
    "recall_context": ("kwargs",),
}


def find_framework() -> dict[Any, str]:
    """Its functions, with their handlers. Raises RuntimeError if it is of an unknown shape."""
    require_framework()
    modules = [module for module in HANDLERS if _exists(module)]
    if not {_SDP, _RASCIL} & set(modules):
        raise _unknown(f"it has neither {_SDP} nor {_RASCIL}")
    return {
        known_function(importlib.import_module(module), name): handler
        for module in modules
        for name, handler in HANDLERS[module].items()
    }


def require_framework() -> None:
    if not any(_exists(module.partition(".")[0]) for module in HANDLERS):
        raise ImportError(
            f"there is no framework to register with ({versions()}): install the extra 'rascil' "
            "from the SKA's package index"
        )


def versions() -> str:
    from importlib import metadata  # slow to import, and every swapped process imports this file

    def version(package: str) -> str:
        try:
            return metadata.version(package.replace("_", "-"))
        except metadata.PackageNotFoundError:
            return "of unknown version" if util.find_spec(package) else "not installed"

    packages = "rascil", "ska_sdp_func_python", "ska_sdp_datamodels"
    return ", ".join(f"{package} {version(package)}" for package in packages)


def _exists(module: str) -> bool:
    try:
        return util.find_spec(module) is not None
    except ImportError as error:
        if f"{module}.".startswith(f"{error.name}.") and isinstance(error, ModuleNotFoundError):
            return False
        raise ImportError(f"the framework fails to import ({versions()}): {error}") from error


def known_function(module: Any, name: str) -> Any:
    function = inspect.unwrap(getattr(module, name, len))
    if not inspect.isfunction(function) or function.__closure__:
        raise _unknown(f"{module.__name__} has no plain function {name}")
    found, handler = inspect.signature(function).parameters, HANDLERS.get(module.__name__, {})
    if not set(_PARAMETERS.get(handler.get(name, ""), ())) <= set(found):
        raise _unknown(f"{name} takes ({', '.join(found)})")
    return function


def _unknown(reason: str) -> RuntimeError:
    return RuntimeError(
        f"this framework's dispatch is not one that we know: {reason} ({versions()})"
    )
