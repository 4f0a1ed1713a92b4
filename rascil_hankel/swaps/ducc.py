"""This gridder wherever a program looks for `ducc0.wgridder`. The rest of ducc0 is untouched."""

import importlib
import sys
from importlib import machinery, util
from types import ModuleType
from typing import Any

from rascil_hankel.core.variables import given_to_run
from rascil_hankel.swaps import holders

NAME = "ducc0"
_FUNCTIONS = {
    "wgridder": ("dirty2ms", "dirty2vis", "ms2dirty", "vis2dirty"),
    "wgridder.experimental": ("dirty2vis", "dirty2vis_bda", "vis2dirty", "vis2dirty_bda"),
}
_VERSION = "0.42.0"  # whose interface we offer
#: ducc0's own functions, while ours stand in for them.
_originals: dict[tuple[str, str], Any] = {}
#: The modules that we have supplied, for want of ducc0's.
_made: list[str] = []


class _StandIn:
    """Ours for those who want the swap, and ducc0's for others, wherever it has been stored."""

    def __init__(self, module: str, name: str) -> None:
        self.place = module, name
        self.__module__, self.__name__, self.__qualname__ = f"ducc0.{module}", name, name

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        module, name = self.place
        if not holders.is_wanted_here(NAME):
            return self._original()(*args, **kwargs)
        function = getattr(importlib.import_module(f"rascil_hankel.{module}"), name)
        if epsilon := _settings().get("epsilon"):
            from rascil_hankel.wgridder.overriding import call_with

            return call_with(epsilon, function, *args, **kwargs)
        return function(*args, **kwargs)

    def _original(self) -> Any:
        module, name = self.place
        function = getattr(importlib.import_module(f"ducc0.{module}"), name)
        return _originals.get(self.place, function) or _absent(name)

    def __reduce__(self) -> Any:
        return _StandIn, self.place


class _WhereAbsent:
    """An importer of last resort: a program that needs only the gridder runs without ducc0."""

    def find_spec(self, name: str, *_: Any) -> machinery.ModuleSpec | None:
        if name != "ducc0":
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        specs = (finder.find_spec(name, None) for finder in later)
        return next(filter(None, specs), machinery.ModuleSpec(name, self, is_package=True))  # type: ignore[arg-type]

    def create_module(self, spec: machinery.ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(__version__=_VERSION, __getattr__=_absent)
        _made.append(module.__name__)


class DuccSwap:
    modules: tuple[str, ...] = ("ducc0",)
    _importer = _WhereAbsent()

    def settings(self) -> dict[str, Any]:
        return given_to_run()

    def check(self) -> None:
        """It needs no ducc0."""

    def begin(self) -> None:
        sys.meta_path.append(self._importer)

    def apply(self, module: Any) -> None:
        if _originals:
            return
        stand_ins = {}
        for path, names in _FUNCTIONS.items():
            holder = sys.modules.get(f"ducc0.{path}") or _make(f"ducc0.{path}")
            for name in names:
                original = _originals[path, name] = getattr(holder, name, None)
                setattr(holder, name, stand_in := _StandIn(path, name))
                if original is not None:
                    stand_ins[id(original)] = stand_in
        _rebind(stand_ins)
        epsilon = _settings().get("epsilon")
        accuracy = f", with epsilon = {epsilon:g} in place of the caller's" if epsilon else ""
        holders.report(NAME, f"ducc0.wgridder is replaced{accuracy}")

    def end(self) -> None:
        sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not self._importer]
        for (path, name), original in _originals.items():
            holder = sys.modules[f"ducc0.{path}"]
            if original is None:
                delattr(holder, name)
            else:
                _rebind({id(getattr(holder, name)): original})
        _originals.clear()
        while _made:
            parent, _, leaf = (name := _made.pop()).rpartition(".")
            del sys.modules[name]
            if parent:
                delattr(sys.modules[parent], leaf)


def _settings() -> dict[str, Any]:
    """Those of `run`, for the program whose code this thread runs."""
    of_client = holders.settings_of_client(NAME)
    return given_to_run() if of_client is None else of_client


def _make(name: str) -> ModuleType:
    module = util.module_from_spec(machinery.ModuleSpec(name, None, is_package=True))
    parent, _, leaf = name.rpartition(".")
    sys.modules[name] = module
    setattr(sys.modules[parent], leaf, module)
    _made.append(name)
    return module


def _absent(name: str) -> Any:
    raise AttributeError(
        f"ducc0 is not installed: rascil-hankel stands in for its wgridder, not for {name}"
    )


def _rebind(replacements: dict[int, Any]) -> None:
    """In every module that has imported one of these objects by name."""
    for module in list(sys.modules.values()):
        names = (
            object.__getattribute__(module, "__dict__")
            if issubclass(type(module), ModuleType)
            else {}
        )
        for name, value in list(names.items()):
            if id(value) in replacements:
                names[name] = replacements[id(value)]
