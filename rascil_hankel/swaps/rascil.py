"""Our functions in place of the framework's, from when it imports each of its modules."""

import importlib
import inspect
import logging
from functools import partial
from importlib import util
from typing import Any

from rascil_hankel.framework.detour import Detour

_KERNELS = "rascil.processing_components.griddata.kernels"
_GRIDDING = "rascil.processing_components.griddata.gridding"
_SDP_GRIDDING = "ska_sdp_func_python.grid_data.gridding"

#: For each module, its functions and their handlers in `framework.stock`.
AWPROJECTION = {
    _KERNELS: {"create_awterm_convolutionfunction": "make_kernels"},
    _GRIDDING: {
        "grid_blockvisibility_to_griddata": "grid",
        "degrid_blockvisibility_from_griddata": "degrid",
    },
    _SDP_GRIDDING: {
        "grid_visibility_to_griddata": "grid",
        "degrid_visibility_from_griddata": "degrid",
    },
}
WEIGHTING = {
    _GRIDDING: {
        "grid_blockvisibility_weight_to_griddata": "grid_weights",
        "griddata_blockvisibility_reweight": "reweight",
    },
    _SDP_GRIDDING: {
        "grid_visibility_weight_to_griddata": "grid_weights",
        "griddata_visibility_reweight": "reweight",
    },
}


class FrameworkSwap:
    def __init__(self, what: str, handlers: dict[str, dict[str, str]]) -> None:
        self.message, self.modules = f"RASCIL's {what} is replaced", tuple(handlers)
        self._handlers = handlers
        self._detours: dict[Any, Detour] = {}

    def check(self) -> None:
        if not any(util.find_spec(module.partition(".")[0]) for module in self.modules):
            raise ImportError("there is no RASCIL to replace: install our extra 'rascil'")

    def begin(self) -> None:
        """Everything waits for the framework's modules."""

    def apply(self, module: Any) -> None:
        for name, handler in self._handlers[module.__name__].items():
            function = inspect.unwrap(getattr(module, name, len))
            if not inspect.isfunction(function) or function.__closure__:
                logging.getLogger("rascil_hankel").warning(
                    "%s has no plain function %s to replace", module.__name__, name
                )
            elif function not in self._detours:
                self._detours[function] = Detour(function, partial(_handle, handler))

    def end(self) -> None:
        while self._detours:
            self._detours.popitem()[1].undo()


def _handle(handler: str, original: Any, call: inspect.BoundArguments) -> Any:
    return getattr(importlib.import_module("rascil_hankel.framework.stock"), handler)(
        original, call
    )
