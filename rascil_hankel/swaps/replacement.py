"""Switching swaps on here, in child processes and on Dask workers."""

import os
import sys
from collections.abc import Iterable, MutableMapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from rascil_hankel.swaps import switches
from rascil_hankel.swaps.holders import REPORTED_VARIABLE, holders
from rascil_hankel.swaps.switches import ALL_SWAPS, EVERYTHING, SWAPS

_VARIABLE = "RASCIL_HANKEL_REPLACE"
#: Tells a program's own workers, which follow its `undo`, from those of a standing cluster.
_PROGRAM_VARIABLE = "RASCIL_HANKEL_PROGRAM"
_STARTUP = os.path.join(os.path.dirname(__file__), "startup")

_program = os.environ.get(_PROGRAM_VARIABLE) or os.urandom(8).hex()


@dataclass(frozen=True)
class Replacement:
    """What `replace` did. As a context manager it undoes that on leaving."""

    names: tuple[str, ...]

    def undo(self) -> None:
        """Give the other packages their functions back. A child that is running keeps ours."""
        _switch_to(own_swaps() - set(self.names))

    def __enter__(self) -> "Replacement":
        return self

    def __exit__(self, *_: object) -> None:
        self.undo()


def replace(*names: str) -> Replacement:
    """Put our functions in place of others', whether they are imported before or after.

    Child processes and the tasks of this process's Dask clients follow. The names are:

    - "ducc0": `ducc0.wgridder` and its `experimental`, even if ducc0 is not installed.
    - "awprojection": RASCIL's maker of w-projection kernels, and its two GridData loops.
    - "weighting": RASCIL's uniform and robust weighting.
    - "dft": RASCIL's `dft_skycomponent_visibility`.
    - "clean": RASCIL's minor cycles, and the convolution with which it restores.
    - "reading": RASCIL's Measurement Set reader.
    - "gains": RASCIL 0.7's `apply_gaintable`, for one polarisation.
    - "summaries": RASCIL 0.7's `image_gather_channels`, `qa_image` and `get_size`.
    - "all": each of these whose package is installed.
    """
    import multiprocessing

    known = [*SWAPS, EVERYTHING]
    unknown = [name for name in names if not isinstance(name, str) or name not in known]
    if unknown or not names:
        given = repr(unknown[0]) if unknown else "nothing"
        raise ValueError(f"we can replace {', '.join(known)}; not {given}")
    new = tuple(name for name in switches.expanded(names) if name not in own_swaps())
    for name in set(new) & set(names):
        SWAPS[name].check()
    _switch_to(own_swaps() | set(new))
    getattr(multiprocessing.current_process(), "_config", {})[__name__] = _Heirloom()
    return Replacement(new)


def inherit() -> None:
    """Switch on what the variable names. Python calls this as it starts."""
    names = set(switches.expanded(os.environ.get(_VARIABLE, "").replace(",", " ").split()))
    if unknown := names - ALL_SWAPS.keys():
        problem = f"{_VARIABLE} can name {', '.join(ALL_SWAPS)}; not {min(unknown)}"
        print("rascil-hankel:", problem, file=sys.stderr)
    _switch_to(names - unknown)


def own_swaps() -> set[str]:
    return {name for name in holders if _program in holders[name]}


def hand_down(names: Iterable[str], environment: MutableMapping[str, str]) -> None:
    """Make an environment switch on these swaps, and no others, in the Pythons that get it."""
    wanted, path = sorted(names), environment.get("PYTHONPATH", "").split(os.pathsep)
    others = [folder for folder in path if folder != _STARTUP]
    reported = set(environment.get(REPORTED_VARIABLE, "").split())
    for variable, value in {
        "PYTHONPATH": os.pathsep.join([_STARTUP] * bool(wanted) + others * any(others)),
        _VARIABLE: ",".join(wanted),
        _PROGRAM_VARIABLE: _program * bool(wanted),
        REPORTED_VARIABLE: " ".join(name for name in wanted if name in reported),
    }.items():
        if value:
            environment[variable] = value
        else:
            environment.pop(variable, None)


def _switch_to(names: set[str]) -> None:
    before = own_swaps()
    for name in before - names:
        switches.release(name, _program)
        if "distributed" in sys.modules:
            _tell_workers(name)
    for name in sorted(names - before):
        switches.hold(name, _program)
        switches.when_imported("distributed", name, partial(_tell_workers, name))
    hand_down(names, os.environ)


def _tell_workers(name: str, *_: Any) -> None:
    if not hasattr(sys.modules["distributed"], "WorkerPlugin"):  # another module of that name
        return
    from rascil_hankel.distributed import travel

    if name in own_swaps():
        hold = partial(switches.hold, name, settings=ALL_SWAPS[name].settings())
        release = partial(switches.release, name, _program)
        travel.announce(f"replace-{name}", travel.Change(hold, release, outlives_client=False))
    else:
        travel.announce(f"replace-{name}", None)


class _Heirloom:
    """Travels to each child of multiprocessing, whose fork server has a stale environment."""

    def __reduce__(self) -> Any:
        return _receive, (own_swaps(), _program, os.environ.get(REPORTED_VARIABLE, ""))


def _receive(names: set[str], program: str, reported: str) -> _Heirloom:
    global _program
    if program != _program:
        _switch_to(set())
    _program, os.environ[REPORTED_VARIABLE] = program, reported
    _switch_to(names)
    return _Heirloom()
