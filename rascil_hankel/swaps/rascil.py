"""Our functions in place of the framework's, from when it imports each of its modules."""

import importlib
import inspect
import sys
from functools import partial
from importlib import util
from typing import Any

from rascil_hankel.framework import generations
from rascil_hankel.framework.detour import Detour, Rebinding
from rascil_hankel.swaps import holders

CONTEXT = "hankel"
_KERNELS = "rascil.processing_components.griddata.kernels"
_GRIDDING = "rascil.processing_components.griddata.gridding"
_SDP_GRIDDING = "ska_sdp_func_python.grid_data.gridding"

#: For each module, its functions and the names of their handlers.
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
DFT = {
    "rascil.processing_components.imaging.dft": {"dft_skycomponent_visibility": "dft"},
    "ska_sdp_func_python.imaging.dft": {"dft_skycomponent_visibility": "dft"},
}
_CLEANERS = {name: name for name in ("hogbom", "hogbom_complex", "msclean", "msmfsclean")}
CLEAN = {
    "rascil.processing_components.arrays.cleaners": _CLEANERS,
    "rascil.processing_components.image.deconvolution": {"convolve_fft": "convolve_fft"},
    "ska_sdp_func_python.image.cleaners": _CLEANERS,
    "ska_sdp_func_python.image.deconvolution": {"convolve_fft": "convolve_fft"},
}
READING = {
    "rascil.processing_components.visibility.base": {"create_blockvisibility_from_ms": "read"},
    "ska_sdp_datamodels.visibility.vis_io_ms": {"create_visibility_from_ms": "read"},
}
GAINS = {"rascil.processing_components.calibration.operations": {"apply_gaintable": "apply_gains"}}
SUMMARIES = {
    "rascil.processing_components.image.gather_scatter": {
        "image_gather_channels": "gather_channels"
    },
    "rascil.processing_components.image.operations": {"qa_image": "assess"},
    "rascil.processing_components.util.sizeof": {"get_size": "pickled_size"},
}
#: Functions of other packages, which are replaced only within the framework's module.
_BORROWED = {"convolve_fft"}


class FrameworkSwap:
    """The handlers are in the module `home` of `framework`, which is imported on first use."""

    def __init__(
        self, name: str, what: str, handlers: dict[str, dict[str, str]], home: str = "stock"
    ) -> None:
        self._name = name
        self._what = what
        self._handlers = handlers
        self.modules = tuple(handlers)
        self._home = f"rascil_hankel.framework.{home}"
        self._detours: dict[Any, Detour | Rebinding] = {}

    def settings(self) -> dict[str, Any]:
        return {}

    def check(self) -> None:
        if not any(util.find_spec(module.partition(".")[0]) for module in self.modules):
            raise ImportError("there is no RASCIL to replace: install our extra 'rascil'")

    def begin(self) -> None:
        """Everything waits for the framework's modules."""

    def apply(self, module: Any) -> None:
        self._divert(module)
        if self._detours:
            holders.report(self._name, f"RASCIL's {self._what} is replaced")

    def _divert(self, module: Any) -> None:
        for name, handler in self._handlers[module.__name__].items():
            if name in _BORROWED:
                if hasattr(module, name) and (module, name) not in self._detours:
                    handle = partial(self._handle, handler)
                    self._detours[module, name] = Rebinding(module, name, handle)
                continue
            try:
                function = generations.known_function(module, name)
            except RuntimeError as error:
                print(f"rascil-hankel: {name} is not replaced: {error}", file=sys.stderr)
                continue
            if function not in self._detours:
                self._detours[function] = Detour(function, partial(self._handle, handler))

    def end(self) -> None:
        while self._detours:
            self._detours.popitem()[1].undo()

    def _handle(self, handler: str, original: Any, call: inspect.BoundArguments) -> Any:
        if not holders.is_wanted_here(self._name):
            return original(*call.args, **call.kwargs)
        return getattr(importlib.import_module(self._home), handler)(original, call)


class ContextSwap(FrameworkSwap):
    """`register()`, put off until the framework is called: it imports NumPy and Numba."""

    def __init__(self) -> None:
        super().__init__(CONTEXT, "dispatch", generations.HANDLERS)

    def settings(self) -> dict[str, Any]:
        from rascil_hankel.core.config import read_config

        return read_config()

    def check(self) -> None:
        generations.require_framework()

    def apply(self, module: Any) -> None:
        """It is reported only once a call asks for it."""
        self._divert(module)

    def _handle(self, handler: str, original: Any, call: inspect.BoundArguments) -> Any:
        from rascil_hankel.framework import contexts

        with contexts.offering(CONTEXT, self._gridder):
            return getattr(contexts, handler)(original, call)

    def _gridder(self) -> Any:
        from rascil_hankel.framework.gridder import HankelWProjection

        settings = holders.settings_of_client(CONTEXT)
        gridder = HankelWProjection(**self.settings() if settings is None else settings)
        holders.report(CONTEXT, f'context "{CONTEXT}" is active: {gridder!r}')
        return gridder
