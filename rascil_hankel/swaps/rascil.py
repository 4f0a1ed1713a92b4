"""Our functions in place of the framework's, from when it imports each of its modules."""

import importlib
import inspect
import sys
from functools import partial
from importlib import util
from typing import Any

from rascil_hankel.framework import generations
from rascil_hankel.framework.detour import Detour, Rebinding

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
#: Functions of other packages, which are replaced only within the framework's module.
_BORROWED = {"convolve_fft"}


class FrameworkSwap:
    """The handlers are in the module `home` of `framework`, which is imported on first use."""

    def __init__(self, what: str, handlers: dict[str, dict[str, str]], home: str = "stock") -> None:
        self._what, self._handlers, self.modules = what, handlers, tuple(handlers)
        self._home = f"rascil_hankel.framework.{home}"
        self._detours: dict[Any, Detour | Rebinding] = {}

    @property
    def message(self) -> str:
        return f"RASCIL's {self._what} is replaced"

    def check(self) -> None:
        if not any(util.find_spec(module.partition(".")[0]) for module in self.modules):
            raise ImportError("there is no RASCIL to replace: install our extra 'rascil'")

    def begin(self) -> None:
        """Everything waits for the framework's modules."""

    def apply(self, module: Any) -> bool:
        before = len(self._detours)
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
        return len(self._detours) > before

    def end(self) -> None:
        while self._detours:
            self._detours.popitem()[1].undo()

    def _handle(self, handler: str, original: Any, call: inspect.BoundArguments) -> Any:
        return getattr(importlib.import_module(self._home), handler)(original, call)


class ContextSwap(FrameworkSwap):
    """`register()`, put off until the framework is called: it imports NumPy and Numba."""

    def __init__(self) -> None:
        super().__init__("dispatch", generations.HANDLERS)
        self._offered = False

    @property
    def message(self) -> str:
        from rascil_hankel.core.config import read_config
        from rascil_hankel.core.settings import Settings

        settings = repr(Settings(**read_config())).removeprefix("Settings")
        return f'context "{CONTEXT}" is active: HankelWProjection{settings}'

    def check(self) -> None:
        generations.require_framework()

    def apply(self, module: Any) -> bool:
        applied = super().apply(module)
        self.announce()
        return applied

    def announce(self) -> None:
        """To Dask workers, once the program has imported both the framework and Dask."""
        if self._detours and (travel := sys.modules.get("rascil_hankel.distributed.travel")):
            from rascil_hankel.core.config import read_config

            if CONTEXT not in travel.changes:
                assign = partial(_assign, read_config()), partial(_assign, None)
                travel.announce(CONTEXT, travel.Change(*assign))

    def _handle(self, handler: str, original: Any, call: inspect.BoundArguments) -> Any:
        from rascil_hankel.framework import contexts

        if not self._offered:
            contexts.offer(CONTEXT)
            self._offered = True
        return getattr(contexts, handler)(original, call)


def _assign(settings: dict[str, Any] | None, client: str) -> None:
    from rascil_hankel.framework import contexts
    from rascil_hankel.framework.gridder import HankelWProjection

    contexts.assign(CONTEXT, None if settings is None else HankelWProjection(**settings))
