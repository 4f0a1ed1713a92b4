"""Making `context="hankel"` work in the framework."""

from dataclasses import dataclass
from functools import partial
from importlib import util

from rascil_hankel.framework import contexts
from rascil_hankel.framework.gridder import HankelWProjection

_FRAMEWORK_CONTEXTS = ("ng", "2d", "wg", "awprojection")


@dataclass(frozen=True)
class Registration:
    """What `register` did. As a context manager it undoes that on leaving."""

    name: str
    gridder: HankelWProjection
    _previous: HankelWProjection | None

    def undo(self) -> None:
        """Give the name back what it had before."""
        _assign(self.name, self._previous)

    def __enter__(self) -> "Registration":
        return self

    def __exit__(self, *_: object) -> None:
        self.undo()


def register(gridder: HankelWProjection | None = None, name: str = "hankel") -> Registration:
    """Make `context=name` use `gridder`, here and on the Dask workers of this process's clients.

    The default gridder is `HankelWProjection.from_config()`. Raises ImportError if no framework
    is installed, and RuntimeError if its dispatch is not one that we know.
    """
    gridder = HankelWProjection.from_config() if gridder is None else gridder
    if not isinstance(gridder, HankelWProjection):
        raise TypeError(f"gridder must be a HankelWProjection, not {gridder!r}")
    if not isinstance(name, str) or not name or name in _FRAMEWORK_CONTEXTS:
        raise ValueError(f"name must be a new context, not {name!r}: the framework's own stay its")
    registration = Registration(name, gridder, contexts.GRIDDERS.get(name))
    _assign(name, gridder)
    return registration


def unregister(name: str = "hankel") -> None:
    """Remove a context, if it is registered."""
    _assign(name, None)


def _assign(name: str, gridder: HankelWProjection | None) -> None:
    if gridder is None and name not in contexts.GRIDDERS:
        return
    contexts.assign(name, gridder)
    if util.find_spec("distributed"):
        import distributed  # noqa: F401 (first, since a swap that waits for it imports `travel`)

        from rascil_hankel.distributed import travel

        change = travel.Change(partial(_abroad, name, gridder), partial(_abroad, name, None))
        travel.announce(name, change if gridder else None)


def _abroad(name: str, gridder: HankelWProjection | None, client: str) -> None:
    contexts.assign(name, gridder)
