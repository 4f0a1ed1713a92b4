"""This gridder wherever a program looks for `ducc0.wgridder`. The rest of ducc0 is untouched."""

import importlib
import sys
from importlib import machinery, util
from types import ModuleType
from typing import Any

_FUNCTIONS = {
    "wgridder": ("dirty2ms", "dirty2vis", "ms2dirty", "vis2dirty"),
    "wgridder.experimental": ("dirty2vis", "dirty2vis_bda", "vis2dirty", "vis2dirty_bda"),
}
_VERSION = "0.42.0"  # whose interface we offer
#: ducc0's own functions, while ours stand in for them.
_originals: dict[tuple[str, str], Any] = {}


class _StandIn:
    """Ours while the swap is on, and ducc0's again after it, wherever it has been stored."""

    on = False

    def __init__(self, module: str, name: str) -> None:
        self.place = module, name
        self.__module__, self.__name__, self.__qualname__ = f"ducc0.{module}", name, name

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        module, name = self.place
        if self.on:
            function = getattr(importlib.import_module(f"rascil_hankel.{module}"), name)
        else:
            function = getattr(importlib.import_module(f"ducc0.{module}"), name)
        return function(*args, **kwargs)

    def __reduce__(self) -> Any:
        return _StandIn, self.place


class DuccSwap:
    message = "ducc0.wgridder is replaced"
    modules: tuple[str, ...] = ("ducc0",)

    def __init__(self) -> None:
        self._made: list[str] = []

    def check(self) -> None:
        """A program that needs only the gridder runs without ducc0."""

    def begin(self) -> None:
        _StandIn.on = True
        if "ducc0" not in sys.modules and not util.find_spec("ducc0"):
            self._make("ducc0").__dict__.update(__version__=_VERSION, __getattr__=_absent)

    def apply(self, module: Any) -> None:
        if _originals:
            return
        stand_ins = {}
        for path, names in _FUNCTIONS.items():
            holder = sys.modules.get(f"ducc0.{path}") or self._make(f"ducc0.{path}")
            for name in names:
                original = _originals[path, name] = getattr(holder, name, None)
                setattr(holder, name, stand_in := _StandIn(path, name))
                if original is not None:
                    stand_ins[id(original)] = stand_in
        _rebind(stand_ins)

    def end(self) -> None:
        _StandIn.on = False
        for (path, name), original in _originals.items():
            holder = sys.modules[f"ducc0.{path}"]
            if original is None:
                delattr(holder, name)
            else:
                _rebind({id(getattr(holder, name)): original})
        _originals.clear()
        while self._made:
            parent, _, own = (name := self._made.pop()).rpartition(".")
            del sys.modules[name]
            if parent:
                delattr(sys.modules[parent], own)

    def _make(self, name: str) -> ModuleType:
        module = sys.modules[name] = util.module_from_spec(
            machinery.ModuleSpec(name, None, is_package=True)
        )
        parent, _, own = name.rpartition(".")
        if parent:
            setattr(sys.modules[parent], own, module)
        self._made.append(name)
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
