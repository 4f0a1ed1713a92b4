"""Finding the installed framework's dispatching functions."""

import importlib
import inspect
from dataclasses import dataclass, field
from importlib import metadata, util
from typing import Any

_DISPATCHERS = {
    "ska_sdp_func_python.imaging.imaging": ("invert_visibility", "predict_visibility"),
    "rascil.processing_components.imaging.imaging": (
        "invert_blockvisibility",
        "predict_blockvisibility",
    ),
}
_INVERT, _PREDICT = ("vis", "im", "dopsf", "normalise", "context"), ("vis", "model", "context")
_SKYMODEL = "rascil.workflows.rsexecute.skymodel.skymodel_rsexecute"
_PIPELINE = "rascil.workflows.rsexecute.pipelines.pipeline_skymodel_rsexecute"


@dataclass
class Framework:
    inverts: list[Any] = field(default_factory=list)
    predicts: list[Any] = field(default_factory=list)
    #: Workflows that are given a context, but do not hand it to...
    forgetful: list[Any] = field(default_factory=list)
    #: ...these, which then make every residual image with "ng".
    forgotten: list[Any] = field(default_factory=list)


def find_framework() -> Framework:
    """Raises ImportError if there is none, and RuntimeError if it is of an unknown shape."""
    found = Framework()
    for module, (invert, predict) in _DISPATCHERS.items():
        if _exists(module):
            found.inverts.append(_function(module, invert, _INVERT))
            found.predicts.append(_function(module, predict, _PREDICT))
    if not found.inverts:
        if any(_exists(module.partition(".")[0]) for module in _DISPATCHERS):
            raise _unknown("it has neither " + " nor ".join(_DISPATCHERS))
        raise ImportError(
            f"there is no framework to register with ({versions()}): install the extra 'rascil' "
            "from the SKA's package index"
        )
    if _exists(_SKYMODEL):
        found.forgetful = [
            _function(_SKYMODEL, "residual_skymodel_list_rsexecute_workflow", ("context",)),
            _function(_PIPELINE, "ical_skymodel_list_rsexecute_workflow", ("context",)),
        ]
        found.forgotten = [_function(_SKYMODEL, "invert_skymodel_list_rsexecute_workflow", ())]
    return found


def versions() -> str:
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


def _function(module: str, name: str, parameters: tuple[str, ...]) -> Any:
    function = inspect.unwrap(getattr(importlib.import_module(module), name, lambda: None))
    if not inspect.isfunction(function) or function.__closure__ or function.__name__ != name:
        raise _unknown(f"{module} has no plain function {name}")
    found = inspect.signature(function).parameters
    if any(parameter not in found for parameter in (*parameters, "kwargs")):
        raise _unknown(f"{name} takes ({', '.join(found)})")
    return function


def _unknown(reason: str) -> RuntimeError:
    return RuntimeError(
        f"this framework's dispatch is not one that we know: {reason} ({versions()})"
    )
