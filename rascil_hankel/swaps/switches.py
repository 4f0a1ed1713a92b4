"""Which swaps are on in this process. Nothing heavy is imported before the program does so."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from wrapt import register_post_import_hook

from rascil_hankel.swaps.ducc import DuccSwap
from rascil_hankel.swaps.rascil import AWPROJECTION, WEIGHTING, FrameworkSwap

VARIABLE = "RASCIL_HANKEL_REPLACE"


class Swap(Protocol):
    message: str
    modules: tuple[str, ...]  # that hold what it replaces

    def check(self) -> None:
        """Raises ImportError if there is nothing to replace."""

    def begin(self) -> None: ...

    def apply(self, module: Any) -> None:
        """Once each of `modules` is imported. It may be called again."""

    def end(self) -> None: ...


SWAPS: dict[str, Swap] = {
    "ducc0": DuccSwap(),
    "awprojection": FrameworkSwap("w-projection", AWPROJECTION),
    "weighting": FrameworkSwap("weighting", WEIGHTING),
}
active: set[str] = set()


def switch(name: str, on: bool) -> None:
    if on == (name in active):
        return
    swap = SWAPS[name]
    if not on:
        active.remove(name)
        swap.end()
        return
    active.add(name)
    swap.begin()
    for module in swap.modules:
        when_imported(module, name, swap.apply)


def when_imported(module: str, name: str, action: Callable[[Any], None]) -> None:
    """Now or later, if the swap is then still on."""
    register_post_import_hook(partial(_if_active, name, action), module)


def _if_active(name: str, action: Callable[[Any], None], module: Any) -> None:
    if name in active:
        action(module)


def inherit() -> None:
    """Switch on what the parent process had."""
    for name in SWAPS.keys() & os.environ.get(VARIABLE, "").split(","):
        switch(name, True)
