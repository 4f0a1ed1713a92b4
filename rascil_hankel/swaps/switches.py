"""Which swaps are on in this process. Nothing heavy is imported before the program does so."""

import os
import sys
from collections.abc import Callable, Iterable
from functools import partial
from importlib import util
from itertools import chain
from typing import Any, Protocol

from rascil_hankel.swaps.ducc import DuccSwap
from rascil_hankel.swaps.rascil import (
    AWPROJECTION,
    CLEAN,
    CONTEXT,
    DFT,
    READING,
    WEIGHTING,
    ContextSwap,
    FrameworkSwap,
)

#: The swaps that this process or a parent has reported, so that workers do not repeat them.
REPORTED_VARIABLE = "RASCIL_HANKEL_REPORTED"


class Swap(Protocol):
    modules: tuple[str, ...]  # that hold what it replaces

    @property
    def message(self) -> str: ...

    def check(self) -> None:
        """Raises ImportError if there is nothing to replace."""

    def begin(self) -> None: ...

    def apply(self, module: Any) -> bool:
        """Once each of `modules` is imported, or again. Returns whether it replaced anything."""

    def end(self) -> None: ...


#: What a user can replace.
SWAPS: dict[str, Swap] = {
    "ducc0": DuccSwap(),
    "awprojection": FrameworkSwap("w-projection", AWPROJECTION),
    "weighting": FrameworkSwap("weighting", WEIGHTING),
    "dft": FrameworkSwap("component DFT", DFT),
    "clean": FrameworkSwap("cleaning", CLEAN, home="cleaning"),
    "reading": FrameworkSwap("Measurement Set reader", READING, home="reading"),
}
#: The name that stands for every swap whose target is installed.
EVERYTHING = "all"
ALL_SWAPS: dict[str, Swap] = {**SWAPS, CONTEXT: ContextSwap()}
#: For each swap that is on, who wants it: programs, and the Dask clients that use this worker.
holders: dict[str, set[str]] = {}


def expanded(names: Iterable[str]) -> list[str]:
    """The names, each once, with "all" replaced by the swaps that apply here."""
    swaps = [_applicable() if name == EVERYTHING else [name] for name in names]
    return list(dict.fromkeys(chain.from_iterable(swaps)))


def _applicable() -> list[str]:
    """The framework's swaps wait for its import. That of ducc0 would stand in for all of it."""
    has_ducc = sys.modules.get("ducc0") or util.find_spec("ducc0")
    return [name for name in SWAPS if name != "ducc0" or has_ducc]


def hold(name: str, holder: str) -> None:
    was_on = name in holders
    holders.setdefault(name, set()).add(holder)
    if not was_on:
        ALL_SWAPS[name].begin()
        for module in ALL_SWAPS[name].modules:
            when_imported(module, name, partial(_apply, name))


def release(name: str, *leaving: str) -> None:
    """The last holder to leave ends the swap."""
    if name in holders:
        holders[name] -= set(leaving)
        if not holders[name]:
            del holders[name]
            ALL_SWAPS[name].end()


def when_imported(module: str, name: str, action: Callable[[Any], Any]) -> None:
    """Now or later, if the swap is then still on."""
    from wrapt import register_post_import_hook  # slow to import, and most commands swap nothing

    register_post_import_hook(lambda found: name in holders and action(found), module)


def _apply(name: str, module: Any) -> None:
    reported = os.environ.get(REPORTED_VARIABLE, "").split()
    if ALL_SWAPS[name].apply(module) and name not in reported:
        os.environ[REPORTED_VARIABLE] = " ".join([*reported, name])
        if sys.stderr:
            print("rascil-hankel:", ALL_SWAPS[name].message, file=sys.stderr)
