"""Which swaps are on in this process. Nothing heavy is imported before the program does so."""

import sys
from collections.abc import Callable, Iterable
from importlib import util
from itertools import chain
from typing import Any, Protocol

from rascil_hankel.swaps.ducc import DuccSwap
from rascil_hankel.swaps.holders import holders
from rascil_hankel.swaps.rascil import (
    AWPROJECTION,
    CLEAN,
    CONTEXT,
    DFT,
    GAINS,
    READING,
    SUMMARIES,
    WEIGHTING,
    ContextSwap,
    FrameworkSwap,
)


class Swap(Protocol):
    modules: tuple[str, ...]  # that hold what it replaces

    def settings(self) -> dict[str, Any]:
        """Those of this program that the swap needs on a Dask worker."""

    def check(self) -> None:
        """Raises ImportError if there is nothing to replace."""

    def begin(self) -> None: ...

    def apply(self, module: Any) -> None:
        """Once each of `modules` is imported, or again."""

    def end(self) -> None: ...


#: What a user can replace.
SWAPS: dict[str, Swap] = {
    "ducc0": DuccSwap(),
    "awprojection": FrameworkSwap("awprojection", "w-projection", AWPROJECTION),
    "weighting": FrameworkSwap("weighting", "weighting", WEIGHTING),
    "dft": FrameworkSwap("dft", "component DFT", DFT),
    "clean": FrameworkSwap("clean", "cleaning", CLEAN, home="cleaning"),
    "reading": FrameworkSwap("reading", "Measurement Set reader", READING, home="reading"),
    "gains": FrameworkSwap("gains", "applying of scalar gains", GAINS, home="gains"),
    "summaries": FrameworkSwap("summaries", "summing up of images", SUMMARIES, home="summaries"),
}
#: The name that stands for every swap whose target is installed.
EVERYTHING = "all"
ALL_SWAPS: dict[str, Swap] = {**SWAPS, CONTEXT: ContextSwap()}


def expanded(names: Iterable[str]) -> list[str]:
    """The names, each once, with "all" replaced by the swaps that apply here."""
    swaps = [_applicable() if name == EVERYTHING else [name] for name in names]
    return list(dict.fromkeys(chain.from_iterable(swaps)))


def _applicable() -> list[str]:
    """The framework's swaps wait for its import. That of ducc0 would stand in for all of it."""
    has_ducc = sys.modules.get("ducc0") or util.find_spec("ducc0")
    return [name for name in SWAPS if name != "ducc0" or has_ducc]


def hold(name: str, holder: str, settings: dict[str, Any] | None = None) -> None:
    """For a whole program or, with a client's settings, for the tasks of that client."""
    was_on = name in holders
    holders.setdefault(name, {})[holder] = settings
    if not was_on:
        ALL_SWAPS[name].begin()
        for module in ALL_SWAPS[name].modules:
            when_imported(module, name, ALL_SWAPS[name].apply)


def release(name: str, *leaving: str) -> None:
    """The last holder to leave ends the swap."""
    if name in holders:
        for holder in leaving:
            holders[name].pop(holder, None)
        if not holders[name]:
            del holders[name]
            ALL_SWAPS[name].end()


def when_imported(module: str, name: str, action: Callable[[Any], Any]) -> None:
    """Now or later, if the swap is then still on."""
    from wrapt import register_post_import_hook  # slow to import, and most commands swap nothing

    register_post_import_hook(lambda found: name in holders and action(found), module)
