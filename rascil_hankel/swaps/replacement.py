"""Switching swaps on here, in child processes and on Dask workers."""

import os
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from rascil_hankel.swaps import switches
from rascil_hankel.swaps.switches import SWAPS

_STARTUP = str(Path(__file__).with_name("startup"))


@dataclass(frozen=True)
class Replacement:
    """What `replace` did. As a context manager it undoes that on leaving."""

    names: tuple[str, ...]

    def undo(self) -> None:
        """Give the other packages their functions back. A child that is running keeps ours."""
        for name in self.names:
            _set(name, False)

    def __enter__(self) -> "Replacement":
        return self

    def __exit__(self, *_: object) -> None:
        self.undo()


def replace(*names: str) -> Replacement:
    """Put our functions in place of others', whether they are imported before or after.

    Child processes and the workers of this process's Dask clients follow. The names are:

    - "ducc0": `ducc0.wgridder` and its `experimental`, even if ducc0 is not installed.
    - "awprojection": RASCIL's maker of w-projection kernels, and its two GridData loops.
    - "weighting": RASCIL's uniform and robust weighting.
    """
    unknown = [name for name in names if not isinstance(name, str) or name not in SWAPS]
    if unknown or not names:
        given = repr(unknown[0]) if unknown else "nothing"
        raise ValueError(f"we can replace {', '.join(SWAPS)}; not {given}")
    new = tuple(name for name in dict.fromkeys(names) if name not in switches.active)
    for name in new:
        SWAPS[name].check()
    for name in new:
        _set(name, True)
    if new:
        print("rascil-hankel:", "; ".join(SWAPS[name].message for name in new), file=sys.stderr)
    return Replacement(new)


def _set(name: str, on: bool) -> None:
    if on == (name in switches.active):
        return
    switches.switch(name, on)
    _tell_children()
    if on:
        switches.when_imported("distributed", name, lambda _: _tell_workers(name, True))
    elif "distributed" in sys.modules:
        _tell_workers(name, False)


def _tell_children() -> None:
    others = [
        part for part in os.environ.get("PYTHONPATH", "").split(os.pathsep) if part != _STARTUP
    ]
    path = os.pathsep.join([_STARTUP] * bool(switches.active) + (others if any(others) else []))
    for variable, value in (
        ("PYTHONPATH", path),
        (switches.VARIABLE, ",".join(sorted(switches.active))),
    ):
        if value:
            os.environ[variable] = value
        else:
            os.environ.pop(variable, None)


def _tell_workers(name: str, on: bool) -> None:
    if hasattr(sys.modules["distributed"], "WorkerPlugin"):  # and not another of that name
        from rascil_hankel.distributed import travel

        switch = partial(switches.switch, name)
        travel.announce(
            f"replace-{name}", partial(switch, True) if on else None, partial(switch, False)
        )
